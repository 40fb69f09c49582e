"""`freshgate discover` beside the emulated firmware."""

import json
import tomllib
from pathlib import Path

from tests.support.rig import wait_for


def test_it_finds_the_emulated_devices_in_a_config_that_works(rig, cli):
    rig.broker()
    announced = rig.peer("homeassistant/#", "tasmota/discovery/#")
    rig.daemon("sensor", "--device", "tasmota", "--id", "shed", "--hurry", "200ms")
    rig.daemon("sensor", "--device", "esphome", "--id", "pond", "--discovery", "--hurry", "200ms")
    topics = set()
    while len(topics) < 4:
        topics.add(announced.heard.get(timeout=60)[0])
    flags = ("discover", "--wait", "100ms", "--broker", rig.url)
    devices = json.loads(cli(*flags, "--json").stdout)["devices"]
    assert [(found["name"], found["battery"]) for found in devices] == [("pond", "volts"), ("Shed", "percent")]

    text = cli(*flags).stdout
    assert [table["mode"] for table in tomllib.loads(text)["sensor"]] == ["push", "push"]
    assert '# command_topic = "cmnd/shed/DeepSleepTime"' in text
    Path("site.toml").write_text(text)
    states, commands = rig.peer("freshgate/sensor/+/state"), rig.peer("cmnd/shed/DeepSleepTime", "pond/sleep")
    rig.freshgate("gateway", "--config", "site.toml", "--publish-state").says("serving")
    for name in ("shed", "pond"):
        wait_for(lambda name=name: states.next(f"{name}/state", lambda state: state["battery"] and state["value"]))
    assert commands.heard.empty()


def test_it_says_when_there_is_nothing(rig, cli):
    rig.broker()
    assert "sensor" not in tomllib.loads(cli("discover", "--wait", "10ms", "--broker", rig.url).stdout)
    assert "--wait" in cli.error("discover", "--wait", "soon")
