"""examples/device.c, built and run."""

import subprocess
import time

import pandas as pd
import pytest

import freshgate
from tests.support.rig import ROOT, program, read, wait_for

SHED = ("--sensor", "shed", "--battery", 4, "--battery-scale", "volts:3.0:4.2")


@pytest.fixture(autouse=True)
def built(rig):
    command = [program("cc"), "-Wall", "-Wextra", "-Werror", "-o", "device", ROOT / "examples/device.c", "-lmosquitto"]
    done = subprocess.run(command, capture_output=True, text=True)
    if "mosquitto.h" in done.stderr:
        pytest.skip("libmosquitto's headers are not installed")
    assert done.returncode == 0, done.stderr
    rig.mosquitto()


def test_it_answers_commands_until_it_is_empty(rig):
    status = rig.peer("freshgate/sensor/shed/status")
    rig.run("./device", "127.0.0.1", rig.port, "shed")
    assert status.next() == "online"
    gateway = rig.gateway(*SHED, "--commands", "json", "--policy", "greedy", "--slot-length", "300ms", "--out", "run")
    with freshgate.Client(rig.url) as client:
        first = client.get("shed")
        last = wait_for(lambda: (reading := client.get("shed")).aoi > 1 and reading)
    gateway.signal().ends()
    assert first.fresh
    assert time.time() - 60 < first.time < last.time
    assert pd.read_csv("run/gateway.csv").battery_reported.dropna().tolist() == [4, 3, 2, 1]


def test_it_sleeps_for_as_long_as_it_is_told(rig):
    watcher = rig.peer("freshgate/sensor/shed/+")
    rig.gateway(*SHED, "--mode", "sleep", "--policy", "interval", "--interval", "2:18")
    rig.run("./device", "127.0.0.1", rig.port, "shed", "sleep")
    began, messages = time.monotonic(), [read(watcher.heard.get(timeout=8)[1]) for _ in range(8)]
    assert [message["sleep_s"] for message in messages[1::2]] == [0.1, 0.3, 0.5, 0.7]
    assert time.monotonic() - began > 0.9
