"""SIGHUP."""

import signal
from pathlib import Path

import pandas as pd
import pytest

import freshgate
from tests.support.rig import wait_for

KEPT = 'max_aoi = 5000\nmode = "push"\n[[sensor]]\nid = "kept"\nstate_topic = "kept"\n'


@pytest.fixture
def gateway(rig):
    Path("site.toml").write_text(KEPT + '[[sensor]]\nid = "gone"\n[[sensor]]\nid = "moved"\nstate_topic = "old"')
    rig.broker()
    return rig.gateway("--config", "site.toml", "--out", "run", "--state", "gateway.db", "--slot-length", "200ms")


def test_sensors_are_added_removed_and_changed_while_the_others_go_on(rig, gateway):
    device = rig.peer()
    with freshgate.Client(rig.url) as client:
        device.send("kept", b"1")
        before = wait_for(lambda: (reading := client.get("kept")).value and reading)
        Path("site.toml").write_text(KEPT + '[[sensor]]\nid = "moved"\nstate_topic = "new"\n[[sensor]]\nid = "added"')
        gateway.signal(signal.SIGHUP).says("reloaded")
        wait_for(lambda: device.send("old", b"2") and device.send("new", b"3") and client.get("moved").value == 3)
        after = client.get("kept")
        assert (after.time, after.aoi - before.aoi) == (before.time, after.slot - before.slot)
        assert client.get("added").value is None
        with pytest.raises(freshgate.RequestRefused, match="unknown sensor"):
            client.get("gone")
    summary = gateway.signal().result()
    assert pd.read_csv("run/gateway.csv").query("sensor == 'kept'").slot.tolist() == [*range(1, summary["slots"] + 1)]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("batery = 3", "did you mean 'battery'"),
        (KEPT + 'value_template = "{{"', "value_template has a mistake"),
        (KEPT + r'battery_topic = "garden\temp"', "MQTT forbids"),
        ('root = "other"', "--root needs a restart"),
        (None, "cannot read the config file"),
    ],
)
def test_a_bad_config_is_reported_and_the_old_one_stays(rig, gateway, config, cause):
    Path("site.toml").write_text(config) if config else Path("site.toml").unlink()
    gateway.signal(signal.SIGHUP).says("the old one stays").says(cause)
    with freshgate.Client(rig.url) as client:
        assert (client.get("gone").value, client.status()["failed_reloads"]) == (None, 1)


def test_a_reload_does_not_wait_for_the_end_of_a_long_slot(rig):
    Path("site.toml").write_text(KEPT)
    rig.broker()
    gateway = rig.gateway("--config", "site.toml", "--slot-length", "1d")
    Path("site.toml").write_text(KEPT + '[[sensor]]\nid = "added"')
    gateway.signal(signal.SIGHUP).says("reloaded")
    with freshgate.Client(rig.url) as client:
        assert [row["id"] for row in client.status()["sensors"]] == ["kept", "added"]


def test_a_sighup_during_the_start_is_a_reload(rig):
    rig.broker()
    gateway = rig.daemon("gateway", env={"PYTHONPROFILEIMPORTTIME": "1"}).says("click")  # long before it has started
    gateway.signal(signal.SIGHUP).says("reloaded").signal().ends()
