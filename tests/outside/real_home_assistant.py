"""The gateway's entities in the real Home Assistant core: make test-home-assistant"""

import json
import signal
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from shared.config.presets import preset_names
from tests.support.rig import ROOT, wait_for

PYTHON = ROOT / ".venv/home-assistant/bin/python"
ROOF = '[[sensor]]\nid = "roof"\nharvest_rate = 1\n'
SHED = '[[sensor]]\nid = "shed"\nmode = "sleep"\nunit = "°C"\nbattery = 4\n'


class Home:
    def __init__(self, rig):
        rig.broker()
        script = Path(__file__).with_name("run_home_assistant.py")
        self.process = rig.run(PYTHON, script, rig.folder, rig.port).says("Home Assistant is running")
        Path("site.toml").write_text(ROOF + SHED)
        self.gateway = rig.gateway("--config", "site.toml", "--home-assistant", "--slot-length", "100ms")

    def states(self):
        return json.loads(Path("states.json").read_text())

    def entity(self, name, where=lambda state: state not in ("unavailable", "unknown")):
        def found():
            entity = self.states().get(name)
            return entity and where(entity["state"]) and entity

        return wait_for(found, lambda: f"{name} in {self.states()}\n{self.process.output()}", 30)


@pytest.fixture
def home(rig):
    home = Home(rig)
    yield home
    assert "Traceback" not in home.process.output()


def test_a_sleeper_from_before_its_first_reading_to_its_removal(rig, home):
    home.entity("sensor.shed_value", lambda state: state == "unavailable")
    home.entity("sensor.shed_age", lambda state: state == "unknown")
    assert all(entity["state"] != "None" for entity in home.states().values())

    rig.peer().send("freshgate/sensor/shed/update", {"v": 1, "value": 4.2, "battery": 3})
    value = home.entity("sensor.shed_value")
    classes = [value[key] for key in ("state", "unit_of_measurement", "device_class", "state_class")]
    assert classes == ["4.2", "°C", "temperature", "measurement"]
    assert home.entity("sensor.shed_battery")["state"] == "75"
    next_report = datetime.fromisoformat(home.entity("sensor.shed_next_report")["state"])
    assert abs((next_report - datetime.now(UTC)).total_seconds()) < 10

    home.entity("sensor.shed_value", lambda state: state == "unavailable")  # it never reports again
    assert float(home.entity("sensor.shed_age")["state"]) > 1

    Path("site.toml").write_text(ROOF)
    home.gateway.signal(signal.SIGHUP)
    wait_for(lambda: not any("shed" in name for name in home.states()))
    assert "button.roof_refresh" in home.states()


def test_the_button_fetches_a_reading_and_a_stopped_gateway_is_unavailable(rig, home):
    rig.daemon("sensor", "--config", "site.toml", "--id", "roof").says("connected")
    home.entity("button.roof_refresh", lambda state: state != "unavailable")

    def pressed():
        Path("press").write_text("button.roof_refresh")
        return home.states()["sensor.roof_value"].get("state_class")

    assert wait_for(pressed) == "measurement"
    assert 15 < float(home.entity("sensor.roof_value")["state"]) < 27
    home.gateway.kill()
    home.entity("sensor.roof_value", lambda state: state == "unavailable")


@pytest.mark.parametrize("family", preset_names())
def test_each_familys_example_becomes_entities_with_its_emulator(rig, home, family):
    example = ROOT / f"examples/devices/{family}.toml"
    (table,) = tomllib.loads(example.read_text())["sensor"]
    home.gateway.signal().ends()
    rig.gateway("--config", example, "--home-assistant")
    rig.daemon("sensor", "--device", family, "--address", table["address"], "--hurry", "2s")
    name = table["id"].replace("-", "_")
    value = home.entity(f"sensor.{name}_{'temperature' if 'reading' in table else 'value'}")
    assert (-30 < float(value["state"]) < 40, value["device_class"]) == (True, "temperature")
    assert 0 < float(home.entity(f"sensor.{name}_battery")["state"]) <= 100
    if family in ("tasmota", "esphome"):
        home.entity(f"switch.{name}_stay_awake", lambda state: state == "off")
        for expected in ("on", "off"):
            Path("press").write_text(f"switch.{name}_stay_awake")
            home.entity(f"switch.{name}_stay_awake", lambda state, expected=expected: state == expected)
            home.entity(f"binary_sensor.{name}_awake", lambda state, expected=expected: state == expected)
