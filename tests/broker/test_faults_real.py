"""Faults with real processes and a real broker."""

import json
import resource
import signal
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest

import freshgate
from shared.model.columns import SENSOR_COLUMNS
from shared.storage.store import Store
from shared.storage.traces import TraceFile
from testbed.showing.run_files import last_slot
from tests.support.checks import same_traces
from tests.support.rig import wait_for

TRACE = Path("run/gateway.csv")


def fresh_reading(client, sensor="sensor-1"):
    return wait_for(lambda: (reading := client.get(sensor)).fresh and reading, "a fresh reading")


def test_after_kill_9_the_gateway_resumes(rig):
    rig.broker()
    slots = rig.peer("freshgate/slot")
    flags = ("--state", "gateway.db", "--out", "run", "--max-aoi", 5000, "--policy", "greedy")
    sensor, gateway = rig.daemon("sensor", "--harvest-rate", 1), rig.gateway(*flags)
    with freshgate.Client(rig.url) as client:
        before = fresh_reading(client)
        wait_for(lambda: last_slot(TRACE) > before.slot)
        sensor.kill()
        gateway.kill()
        with TRACE.open("a") as trace:
            trace.write("999999,sensor-1,1,")
        gateway = rig.gateway(*flags).says("resumed")
        after = client.get()
    gateway.signal().ends()
    assert (after.value, after.time, after.fresh) == (before.value, before.time, False)
    assert after.aoi == after.slot - before.slot + 1
    assert after.aoi * 0.05 == pytest.approx(time.time() - after.time, abs=3)
    rows = pd.read_csv(TRACE)
    assert rows.slot.diff().min() == 1 < rows.slot.diff().max()
    assert rows.aoi.notna().all()
    assert (
        slots.next(where=lambda message: message["slot"] == after.slot)["run"]
        == json.loads(Path("run/summary.json").read_text())["run"]
    )


def test_what_was_learned_survives_a_restart(rig):
    rig.broker()
    flags = ("--lockstep", "--policy", "adaptive", "--state", "gateway.db")
    rig.daemon("sensor", "--lockstep", "--harvest-rate", 0.5, "--battery", 2)
    rig.daemon("requests", "--lockstep", "--request-rate", 0.3)
    rig.daemon("gateway", *flags, "--slots", 1000, "--out", "first").ends()
    rig.daemon("gateway", *flags, "--slots", 10, "--out", "second").ends()
    first, second = pd.read_csv("first/learning.csv"), pd.read_csv("second/learning.csv")
    assert second.slot[0] == 1001
    assert second.harvest_rate[0] == pytest.approx(0.5, abs=0.15) != first.harvest_rate[0]
    assert second.request_rate[0] == pytest.approx(0.3, abs=0.06) != first.request_rate[0]


def test_a_killed_sensor_keeps_its_battery(rig):
    rig.broker()
    peer = rig.peer("freshgate/sensor/sensor-1/update")
    flags, levels = ("--state", "sensor.db", "--battery", 50, "--harvest-rate", 0), []
    for slot in (1, 2, 3):
        sensor = rig.daemon("sensor", *flags).says("connected")
        for number in range(1, slot + 1):  # the earlier commands come again
            peer.send("freshgate/slot", {"v": 1, "run": "a", "slot": number, "commanded": ["sensor-1"]})
        update = peer.next()
        levels.append((update["slot"], update["battery"]))
        sensor.kill()
    assert levels == [(slot, levels[0][1] + 1 - slot) for slot in (1, 2, 3)]


def test_everyone_finds_a_restarted_broker(rig):
    broker = rig.broker()
    rig.daemon("sensor", "--harvest-rate", 1).says("connected")
    gateway = rig.gateway("--harvest-rate", 1, "--out", "run")
    users = rig.daemon("requests", "--request-rate", 1).says("connected")
    with freshgate.Client(rig.url, timeout=30) as client:
        before = fresh_reading(client)
        broker.kill()
        gateway.says("trying again")
        lost_in = last_slot(TRACE)
        wait_for(lambda: last_slot(TRACE) > lost_in + 20)
        rig.broker()
        assert fresh_reading(client).slot > before.slot + 20
    users.says("connected", times=2)
    statuses = rig.peer("freshgate/gateway/status", "freshgate/sensor/sensor-1/status")
    assert [statuses.next(), statuses.next()] == ["online", "online"]
    gateway.signal().ends()
    away = pd.read_csv(TRACE).set_index("slot").loc[lost_in + 8 : lost_in + 20]
    assert (away.command == 0).all()
    assert away.belief_step.is_monotonic_increasing


def test_lockstep_survives_broker_restarts_with_the_same_traces(rig, cli):
    broker, flags = rig.broker(), ("--lockstep", "--slots", 2500, "--out", "run")
    daemons = [rig.daemon(role, *flags) for role in ("gateway", "sensor", "requests")]
    for slot in (200, 900):
        wait_for(lambda slot=slot: last_slot(TRACE) > slot)
        broker.kill()
        broker = rig.broker()
    for daemon in daemons:
        assert daemon.ends().count("connected to") >= 2
    cli("simulate", "--slots", 2500, "--out", "twin")
    same_traces("run", "twin")


def test_lockstep_ends_with_an_error_when_the_broker_stays_away(rig):
    broker, flags = rig.broker(), ("--lockstep", "--lockstep-timeout", "2s", "--out", "run")
    daemons = [rig.daemon(role, *flags) for role in ("gateway", "sensor", "requests")]
    wait_for(lambda: last_slot(TRACE))
    broker.kill()
    for daemon in daemons:
        assert f"the broker at {rig.url}" in daemon.ends(1).splitlines()[-1]


def test_a_second_gateway_on_a_root_is_refused(rig):
    rig.broker()
    first = rig.gateway()
    assert "another gateway already serves the root 'freshgate'" in rig.daemon("gateway").ends(1)
    rig.gateway("--root", "other")
    assert rig.peer("freshgate/gateway/status").next() == "online"
    with freshgate.Client(rig.url) as client:
        assert client.get().aoi == 64
    assert first.running


def test_retained_messages_do_nothing(rig):
    rig.broker()
    peer = rig.peer("freshgate/reply/old", "freshgate/slot")
    peer.send("freshgate/request/old", {"v": 1, "id": 1, "sensor": "sensor-1"}, retain=True)
    peer.send("freshgate/sensor/sensor-1/update", {"v": 1, "slot": 1, "value": 1, "battery": 1}, retain=True)
    peer.send("freshgate/slot", {"v": 1, "run": "old", "slot": 9, "commanded": ["sensor-1"]}, retain=True)
    assert peer.next("slot")["run"] == "old"
    sensor = rig.daemon("sensor", "--battery", 50).says("connected")
    summary = rig.daemon("gateway", "--slots", 10, "--slot-length", "50ms").result()
    assert (summary["rejected"], summary["replies"], summary["commands"]) == ({"retained": 2}, 0, 0)
    assert sensor.signal().result()["updates_sent"] == 0


def test_a_full_disk_is_reported_and_serving_goes_on(rig):
    """A file size limit of zero fails every write as a full disk does, and can be set and lifted from outside."""
    rig.broker()
    rig.daemon("sensor", "--harvest-rate", 1)
    launch = (
        f'"$@" --broker {rig.url} --slot-length 50ms --harvest-rate 1 --out run --state gateway.db --json 2>&1 | cat'
    )
    shell = rig.run("sh", "-c", launch, "sh", sys.executable, "-m", "gateway").says("serving")
    gateway = next(child for child in psutil.Process(shell.process.pid).children() if "gateway" in child.cmdline())
    try:
        gateway.rlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        with freshgate.Client(rig.url) as client:
            fresh_reading(client)
            shell.says("cannot write run/gateway.csv").says("cannot write the state file")
            fresh_reading(client)
            gateway.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
            shell.says("rows are missing").says("gateway.db again")
    finally:
        gateway.send_signal(signal.SIGTERM)
    summary = shell.result()
    assert summary["lost_trace_rows"] == summary["slots"] - len(pd.read_csv(TRACE).dropna(subset="aoi")) > 0
    assert summary["failed_state_writes"] > 0


def test_bad_messages_and_a_flood_stop_no_daemon(rig):
    rig.mosquitto()
    daemons = [rig.daemon("sensor", "--harvest-rate", 1), rig.daemon("requests")]
    daemons = [daemon.says("connected") for daemon in daemons] + [
        rig.gateway("--harvest-rate", 1, "--client-rate", 100)
    ]
    vandal = rig.peer("freshgate/reply/vandal")
    for topic in ("slot", "slot/again", "sensor/sensor-1/update", "request/a b", "reply/users", "gateway/claim"):
        for payload in (b"", b"\xc1", b"{" * 5000, b"\x00" * 1_000_000, b'{"v":1,"slot":"x","id":[]}'):
            vandal.send(f"freshgate/{topic}", payload)
    for number in range(5000):
        vandal.send("freshgate/request/vandal", {"v": 1, "id": number, "sensor": "sensor-1"})
    with freshgate.Client(rig.url, timeout=30) as client:
        fresh_reading(client)
    assert vandal.next(where=lambda reply: "error" in reply)["error"]["code"] == "rate_limited"
    for daemon in daemons:
        assert daemon.signal().result()["rejected"]["malformed"] >= 5
        assert daemon.output().count("rejected a message") < 20


def damaged_record(path):
    with closing(Store(path, "gateway")) as store:
        store.write({"clock": {"run": "a"}})
    Path(path).write_bytes(Path(path).read_bytes().replace(b"\xa3run\xa1a", b"\xa3run\xa1b"))


def cut_short(path):
    Store(path, "gateway").close()
    Path(path).write_bytes(Path(path).read_bytes()[:5000])


def another_database(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE recipes (name)")


@pytest.mark.parametrize(
    "make",
    [
        damaged_record,
        cut_short,
        another_database,
        lambda p: Path(p).write_text("notes"),
        lambda p: Store(p, "sensor").close(),
    ],
)
def test_a_damaged_or_foreign_state_file_is_refused_and_untouched(cli, rig, make):
    make("state.db")
    before = Path("state.db").read_bytes()
    message = cli.error("gateway", "--state", "state.db", "--broker", rig.url)
    assert "state.db is damaged" in message
    assert Path("state.db").read_bytes() == before


def test_a_state_file_serves_one_gateway(rig):
    with closing(Store("state.db", "gateway")):
        assert "in use by another" in rig.daemon("gateway", "--state", "state.db").ends(1)


def test_a_continued_trace_repeats_no_slot():
    Path("sensor.csv").write_text(f"{SENSOR_COLUMNS}\n1,s,0,0,0,0\n2,s,0,0,0,0\n3,s,0")
    TraceFile(Path("sensor.csv"), SENSOR_COLUMNS, ["2,s,0,0,0,0\n", "3,s,0,1,0,0\n"]).close()
    assert pd.read_csv("sensor.csv")[["slot", "harvested"]].to_numpy().tolist() == [[1, 0], [2, 0], [3, 1]]
