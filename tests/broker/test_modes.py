"""Sleeping and pushing sensors, and answers at once, as real processes."""

import json
import signal
import time
from pathlib import Path

import pandas as pd
import pytest

import freshgate
from testbed.showing.run_files import last_slot
from tests.support.checks import same_traces
from tests.support.rig import wait_for

MIXED = """
leak_rate = 0.01
battery = 6
[[sensor]]
id = "listener"
[[sensor]]
id = "sleeper"
count = 2
mode = "sleep"
command_loss = 0.2
[[sensor]]
id = "late"
mode = "sleep"
late_sleep = true
reserve = 2
[[sensor]]
id = "pusher"
mode = "push"
interval = "5:20"
"""


@pytest.mark.parametrize(
    "flags",
    [
        ("--mode", "sleep", "--battery", 10),
        ("--config", "mixed.toml"),
        ("--config", "mixed.toml", "--policy", "adaptive", "--harvester", "solar", "--day-length", "200s"),
    ],
    ids=["sleep", "mixed", "adaptive"],
)
def test_a_run_through_a_broker_equals_simulate(rig, cli, flags):
    Path("mixed.toml").write_text(MIXED)
    summary = rig.freshgate("demo", *flags, "--slots", 700, "--out", "run", "--json").result()
    assert summary["interval_same_draws"] > 0
    cli("simulate", *flags, "--slots", 700, "--out", "twin")
    same_traces("run", "twin")


def test_on_the_clock_a_sleeper_keeps_the_sleeps_that_it_is_told(rig):
    rig.broker()
    flags = ("--mode", "sleep", "--harvest-rate", 1, "--slot-length", "100ms", "--out", "run")
    sensor = rig.daemon("sensor", *flags).says("connected")
    gateway = rig.gateway(*flags, "--policy", "interval", "--interval", 5, "--slots", 30)
    gateway.ends()
    sensor.signal().ends()
    sent = pd.read_csv("run/sensor.csv").query("sent == 1").slot
    assert sent.diff().mode().item() == 5


def test_with_long_slots_a_command_and_a_cache_hit_are_answered_at_once(rig):
    rig.broker()
    flags = ("--slot-length", "10min", "--commands", "json", "--initial-battery", 2)
    rig.daemon("sensor", "--slot-length", "10min", "--initial-battery", 2).says("connected")
    gateway = rig.gateway(*flags)
    with freshgate.Client(rig.url, timeout=20) as client:
        commanded, cached = client.get(), client.get()
    assert commanded.fresh
    assert cached == commanded
    assert gateway.signal().result()["commands"] == 1


def test_a_stopped_gateway_gives_the_true_age(rig):
    rig.broker()
    gateway, user = rig.gateway("--mode", "push", "--max-aoi", 500), rig.peer("freshgate/reply/me")
    user.send("freshgate/sensor/sensor-1/update", {"v": 1, "value": 1})
    with freshgate.Client(rig.url) as client:
        measured = wait_for(lambda: client.get().time)
    gateway.signal(signal.SIGSTOP)
    wait_for(lambda: time.time() > measured + 2)
    user.send("freshgate/request/me", {"v": 1, "id": 1, "sensor": "sensor-1"})
    gateway.signal(signal.SIGCONT)
    assert 40 <= user.next()["aoi"] <= (time.time() - measured) / 0.05 + 2


def test_a_sensor_answers_the_will_of_its_old_connection(rig):
    rig.broker()
    status = rig.peer("freshgate/sensor/sensor-1/status")
    rig.daemon("sensor")
    assert status.next() == "online"
    status.send("freshgate/sensor/sensor-1/status", b"offline", retain=True)
    assert [status.next(), status.next()] == ["offline", "online"]


@pytest.mark.parametrize("mode", ["listen", "sleep"])
def test_a_resumed_markov_sensor_goes_on_as_in_an_unbroken_run(rig, cli, mode):
    rig.broker()
    world = ("--harvester", "markov", "--markov-on", 20, "--markov-off", 20, "--battery", 5, "--mode", mode)
    for _ in range(2):
        flags = ("--lockstep", "--slots", 300, "--out", "run")
        sensor = rig.daemon("sensor", *flags, *world, "--state", "sensor.db")
        rig.daemon("gateway", *flags, *world[6:], "--clients", 0, "--watch", "--state", "gateway.db").ends()
        sensor.ends()
    assert last_slot(Path("run/gateway.csv")) == 600
    assert json.loads(Path("run/summary.json").read_text())["slot"] == 600
    cli("simulate", *world, "--watch", "--slots", 600, "--out", "twin")
    same_traces("run", "twin")
