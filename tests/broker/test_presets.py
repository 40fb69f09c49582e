"""Each preset against a stand-in for its family, the example configs, and `listen`."""

import json
import tomllib
from pathlib import Path

import pytest

import freshgate
from tests.support import stand_ins
from tests.support.rig import ROOT, wait_for

FAMILIES = {
    "esphome": (stand_ins.Esphome, 'address = "shed"'),
    "tasmota": (
        stand_ins.Tasmota,
        'address = "shed"\nbattery_template = "{{ value_json | find(\'Vcc\') }}"\nbattery_scale = "volts:3.0:4.2"',
    ),
    "zigbee2mqtt": (stand_ins.Zigbee2Mqtt, 'address = "garden/soil"'),
    "chirpstack": (stand_ins.ChirpStack, 'address = "app-1/0011223344556677"'),
    "things-stack": (stand_ins.ThingsStack, 'address = "orchard@ttn/field-4"'),
    "shelly-gen2": (stand_ins.Shelly, 'address = "shelly-1"'),
}
SLEEP_S = {100: 600, 50: 2100, 10: 3300}  # by the battery's percentage, under the interval below


class Site:
    def __init__(self, rig, family, mode):
        make, keys = FAMILIES[family]
        Path("site.toml").write_text(f'[[sensor]]\nid = "it"\ndevice = "{family}"\nmode = "{mode}"\n{keys}')
        rig.broker()
        flags = ("--config", "site.toml", "--battery", 100, "--policy", "interval", "--interval", "10:60")
        self.gateway = rig.gateway(*flags, "--slot-length", "1min", "--publish-state")
        self.states, self.device = rig.peer("freshgate/sensor/it/state"), make(rig)

    def shows(self, value, percent):
        return self.states.next(where=lambda state: (state["value"], state["battery"]) == (value, percent))


@pytest.mark.parametrize("family", ["esphome", "tasmota", "zigbee2mqtt"])
def test_a_sleeper_is_read_and_told_its_sleep(rig, family):
    site = Site(rig, family, "sleep")
    for value, percent in ((4.2, 100), (-1.5, 50), (0, 10)):
        site.device.wake(value, percent)
        assert site.shows(value, percent)["available"]
        assert site.device.sleep_s == SLEEP_S[percent]
    assert site.gateway.signal().result()["rejected"] == {}


def test_a_tasmota_device_that_a_retained_sleep_has_silenced_reports_again(rig):
    rig.broker()
    owner, device = rig.peer("cmnd/shed/DeepSleepTime"), stand_ins.Tasmota(rig)
    owner.send("cmnd/shed/DeepSleepTime", b"480", retain=True, qos=1).wait_for_publish()
    device.wake(1, 100)
    assert device.reports == 0
    Path("site.toml").write_text('[[sensor]]\nid = "shed"\ndevice = "tasmota"\nmode = "sleep"')
    cleared = []
    rig.peer("cmnd/shed/DeepSleepTime", handle=cleared.append)
    rig.gateway("--config", "site.toml")
    wait_for(lambda: b"" in cleared)
    device.wake(2, 100)
    assert device.reports == 1


def test_a_retained_instruction_that_was_missed_applies_at_the_next_waking(rig):
    site = Site(rig, "esphome", "sleep")
    site.device.wake(1, 100)
    site.device.wake(2, 10, stays_for_answer=False)
    site.shows(2, 10)
    assert site.device.sleep_s == SLEEP_S[100]
    site.device.wake(3, 10, stays_for_answer=False)
    assert site.device.sleep_s == SLEEP_S[10]


@pytest.mark.parametrize("family", ["chirpstack", "things-stack"])
def test_a_class_a_node_gets_few_downlinks_each_one_report_late(rig, family):
    site, in_force = Site(rig, family, "sleep"), []
    for value, (percent, downlinks) in enumerate([(100, 1), (99, 1), (10, 2), (11, 2)]):
        site.device.wake(value, percent)
        site.shows(value, percent)
        wait_for(lambda downlinks=downlinks: site.device.instructions == downlinks)
        in_force.append(site.device.sleep_s)
    assert in_force == [None, SLEEP_S[100], SLEEP_S[100], SLEEP_S[10]]
    assert site.device.queue == []


def test_a_shelly_pushes_and_is_told_nothing(rig):
    site = Site(rig, "shelly-gen2", "push")
    for value, percent in ((4.2, 85), (4.4, 84)):
        site.device.wake(value, percent)
        assert site.shows(value, percent)["available"]
    assert (site.device.instructions, site.gateway.signal().result()["rejected"]) == (0, {})


@pytest.mark.parametrize("family", ["tasmota", "zigbee2mqtt", "shelly-gen2"])
def test_a_device_that_stays_awake_is_asked(rig, family):
    make, keys = FAMILIES[family]
    Path("site.toml").write_text(f'[[sensor]]\nid = "it"\ndevice = "{family}"\nmode = "listen"\nbattery = 10\n{keys}')
    rig.broker()
    make(rig).stay_awake(4.2, 50)
    rig.gateway("--config", "site.toml", "--slot-length", "1min")
    with freshgate.Client(rig.url, timeout=20) as client:
        reading = client.get("it")
        assert (reading.value, reading.fresh, client.status()["sensors"][0]["battery_percent"]) == (4.2, True, 50)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_an_example_that_starts(rig, family):
    rig.broker()
    config = ROOT / f"examples/devices/{family}.toml"
    assert rig.gateway("--config", config, "--slot-length", "1min").signal().result()["sensor_count"] >= 1


def test_listen_prints_a_table_that_works_and_sends_nothing(rig, cli):
    rig.broker()
    device = rig.peer("#")
    listener = rig.freshgate("listen", "tele/+/SENSOR", "--count", 1, "--broker", rig.url).says("listening to")
    message = json.dumps({"BME": {'x"}}{{\x1b': 1, "Temperature": 4.2}, "Battery": 80}).encode()
    device.send("tele/shed/SENSOR", message)
    output = listener.ends()
    assert "reads       value 4.2, battery 80" in output
    table = output[output.index("[[sensor]]") :]
    assert tomllib.loads(table)["sensor"][0]["id"] == "shed"

    Path("site.toml").write_text(table.replace('"push"', '"sleep"') + '\ncommand_topic = "cmnd/shed/DeepSleepTime"')
    listener = rig.daemon("listen", "shed", "--config", "site.toml", "--count", 1).says("listening to")
    device.send("tele/shed/SENSOR", message)
    assert listener.result()["would_send"] == [{"topic": "cmnd/shed/DeepSleepTime", "payload": "1200", "retain": False}]
    device.send("end", b"")
    assert [device.heard.get(timeout=60)[0] for _ in range(3)] == ["tele/shed/SENSOR", "tele/shed/SENSOR", "end"]
    assert "nothing came" in cli.error("listen", "quiet", "--timeout", "100ms", "--broker", rig.url, code=1)
