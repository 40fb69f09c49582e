"""What is published for Home Assistant. `make test-home-assistant` runs the real one."""

import json
import re
import signal
import time
from pathlib import Path

import jinja2
import pytest

from tests.support.rig import wait_for

CONFIGS = "homeassistant/+/+/+/config"


def rendered(template, state):
    return jinja2.Template(template).render(value_json=state)


@pytest.mark.parametrize(("root", "prefix"), [("freshgate", "homeassistant"), ("site/roof", "other")])
def test_a_listener_has_three_sensors_and_a_button(rig, root, prefix):
    rig.broker()
    home, states = rig.peer(f"{prefix}/+/+/+/config"), rig.peer(f"{root}/sensor/+/state")
    rig.daemon("sensor", "--root", root, "--harvest-rate", 1).says("connected")
    rig.gateway("--root", root, "--harvest-rate", 1, "--home-assistant", "--discovery-prefix", prefix)
    announced = [home.heard.get(timeout=60) for _ in range(4)]
    assert all(re.fullmatch(rf"{prefix}/(sensor|button)/[\w-]+/[\w-]+/config", topic) for topic, _ in announced)
    value, age, battery, button = configs = [json.loads(payload) for _, payload in announced]
    assert len({config["unique_id"] for config in configs}) == 4
    assert len({config["device"]["identifiers"][0] for config in configs}) == 1
    assert [(c["device_class"], c["unit_of_measurement"]) for c in (age, battery)] == [
        ("duration", "s"),
        ("battery", "%"),
    ]
    gateway_status, is_alive = value["availability"]
    assert rig.peer(gateway_status["topic"]).next() == "online"
    assert rendered(is_alive["value_template"], states.next()) == "offline"

    def pressed():
        home.send(button["command_topic"], button["payload_press"].encode())
        return next((state for _, payload in states.drain() if (state := json.loads(payload))["value"]), None)

    state = wait_for(pressed)
    reading, seconds, percent = (float(rendered(config["value_template"], state)) for config in (value, age, battery))
    assert (15 < reading < 27, 0 <= seconds < 5, 0 <= percent <= 100) == (True, True, True)
    assert rendered(is_alive["value_template"], state) == "online"
    assert home.next("value/config")["state_class"] == "measurement"  # now that it is known to be a number
    home.next("refresh/config")

    home.send("homeassistant/status", b"online")
    assert home.next("value/config")["unique_id"] == value["unique_id"]


def test_a_sleeper_has_a_unit_a_next_report_and_goes_unavailable_when_it_dies(rig):
    Path("site.toml").write_text('[[sensor]]\nid = "shed"\nmode = "sleep"\nunit = "°C"')
    rig.broker()
    home, states = rig.peer(CONFIGS), rig.peer("freshgate/sensor/shed/state")
    rig.gateway("--config", "site.toml", "--home-assistant")
    value = home.next("value/config")
    assert [value[key] for key in ("unit_of_measurement", "device_class", "state_class")] == [
        "°C",
        "temperature",
        "measurement",
    ]
    assert home.next("next_report/config")["device_class"] == "timestamp"
    home.send("freshgate/sensor/shed/update", {"v": 1, "value": 4.2, "battery": 2})
    assert states.next(where=lambda state: state["available"])["next_report"].endswith("+00:00")
    assert states.next(where=lambda state: not state["available"])["problem"] == "overdue"


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_removed_sensor_loses_its_entities(rig, how):
    Path("site.toml").write_text("sensors = 2")
    rig.broker()
    home, flags = rig.peer(CONFIGS), ("--config", "site.toml", "--home-assistant")
    gateway = rig.gateway(*flags)
    home.next("sensor-2_refresh/config")
    Path("site.toml").write_text("sensors = 1")
    if how == "reload":
        gateway.signal(signal.SIGHUP)
    else:
        gateway.signal().ends()
        rig.gateway(*flags)
    home.next("sensor-2_refresh/config", lambda config: config == "")
    kept = rig.peer(CONFIGS)
    assert {kept.heard.get(timeout=60)[0].split("/")[3].split("_")[0] for _ in range(4)} == {"sensor-1"}


def test_announcements_are_paced(rig):
    rig.broker()
    times = []
    rig.peer(CONFIGS, "freshgate/sensor/+/state", handle=lambda _: times.append(time.monotonic()))
    began = time.monotonic()
    rig.gateway("--sensors", 30, "--home-assistant")
    wait_for(lambda: len(times) >= 150)
    assert times[149] - began > 150 / 50 - 0.5


def test_a_sensor_that_was_removed_while_the_gateway_was_stopped_loses_its_state(rig):
    rig.mosquitto()
    states = rig.peer("freshgate/sensor/sensor-2/state")
    gateway = rig.gateway("--sensors", 2, "--publish-state")
    states.next()
    gateway.signal().ends()
    rig.gateway("--sensors", 1, "--publish-state")
    assert states.next(where=lambda state: state == "") == ""
