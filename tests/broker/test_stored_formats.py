"""Files that earlier releases wrote. Never regenerate them: a new version gets a new folder in fixtures/."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import freshgate
from tests.support.rig import FIXTURES


@pytest.fixture(autouse=True)
def stored(alone):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)


def test_a_policy_file(cli):
    assert cli.json("simulate", "--policy-file", "policy.json", "--slots", 10)["theory"] == pytest.approx(1.3677179)


def test_a_config(cli):
    summary = cli.json("simulate", "--config", "config.toml")
    assert (summary["slots"], summary["sensor_count"], summary["max_commands_per_slot"]) == (60, 3, 1)
    assert summary["settings"]["sensor"][0] == {"id": "roof", "harvest_rate": 0.4, "weight": 2}


def test_a_run_folder(cli):
    assert "<dd>33.272</dd>" in Path(cli("report", "run").stdout.strip()).read_text()
    assert len(cli("trace", "run").stdout.splitlines()) == 1 + 3 * 60
    cli("simulate", "--config", "run/summary.json", "--out", "again")
    assert pd.read_csv("again/gateway.csv").requests.equals(pd.read_csv("run/gateway.csv").requests)
    assert pd.read_csv("again/sensor.csv").harvested.equals(pd.read_csv("run/sensor.csv").harvested)


@pytest.mark.parametrize(
    ("name", "flags", "value", "slot", "p_empty"),
    [
        ("optimal", (), 24.21, 58, [0, 0.4096, 0]),
        ("adaptive", ("--policy", "adaptive"), 24.57, 2, [0.2261, 0.247, 0]),
        ("lossy", ("--update-loss", 0.2), 24.13, 56, [0.3926, 0.1342, 0]),
    ],
)
def test_a_gateways_state(rig, name, flags, value, slot, p_empty):
    """The expected beliefs are those of the same runs when they were not stopped."""
    rig.broker()
    gateway = rig.daemon("gateway", "--config", "config.toml", "--lockstep", "--state", f"gateway-{name}.db", *flags)
    gateway.says("serving")
    with freshgate.Client(rig.url) as client:
        status = client.status()
    roof = status["sensors"][0]
    assert (status["slot"], roof["value"], roof["updated_slot"], roof["aoi"]) == (60, value, slot, 61 - slot)
    assert [sensor["p_empty"] for sensor in status["sensors"]] == pytest.approx(p_empty, abs=1e-4)


def test_a_sensors_state(rig):
    rig.broker()
    updates = rig.peer("freshgate/sensor/+/update")
    rig.daemon("sensor", "--config", "config.toml", "--state", "sensor.db", "--harvest-rate", 0).says("connected")
    for slot in (60, 61):
        updates.send("freshgate/slot", {"v": 1, "run": "b5352fa36dbd", "slot": slot, "commanded": ["roof"]})
    update = updates.next()
    assert (update["slot"], update["battery"]) == (61, 3)
