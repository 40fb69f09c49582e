"""What Tasmota announces of itself, after xdrv_12_discovery.ino at commit 080cdb4, for a board with no relay."""

VERSION = "14.4.1"  # as it calls itself; the files that it follows are of several commits
NAMES, RELAYS, SWITCHES, BUTTONS = 8, 32, 28, 32  # the lengths of its lists
OPTIONS = (4, 11, 13, 17, 20, 30, 68, 73, 82, 114, 117)  # the SetOptions that it lists, all off
IP = "192.0.2.17"  # from the range for documentation


def announcement(topic: str, mac: str, *, sleeps: bool) -> dict[str, object]:
    name = topic.capitalize()
    return {
        "ip": IP,
        "dn": name,
        "fn": [name, *[None] * (NAMES - 1)],
        "hn": f"{topic}-{int(mac, 16) & 0x1FFF:04}",
        "mac": mac,
        "md": "Generic",
        "ty": 0,
        "if": 0,
        "ofln": "Offline",
        "onln": "Online",
        "state": ["OFF", "ON", "TOGGLE", "HOLD"],
        "sw": VERSION,
        "t": topic,
        "ft": "%prefix%/%topic%/",
        "tp": ["cmnd", "stat", "tele"],
        "rl": [0] * RELAYS,
        "swc": [-1] * SWITCHES,
        "swn": [None] * SWITCHES,
        "btn": [0] * BUTTONS,
        "so": {str(option): 0 for option in OPTIONS},
        "lk": 0,
        "lt_st": 0,
        "bat": 1,  # a rule feeds its BatteryPercentage
        "dslp": int(sleeps),
        "sho": [],
        "sht": [],
        "ver": 1,
    }
