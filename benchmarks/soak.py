"""A gateway left running: python -m benchmarks.soak [kills|garbage|flood|writes|memory]"""

import random
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import pandas as pd
import psutil

import freshgate
from benchmarks.common import bare_client, command, result_of, started
from testbed.running.broker import Broker, claim_port, find_mosquitto, mosquitto_conf
from testbed.showing.run_files import last_slot

SLOT_S, MAX_AOI = 0.05, 2000
MODEL = ("--harvest-rate", 0.3, "--battery", 4)


class Auditor(threading.Thread):
    """A user who asks in every slot and checks each reply. The sensor's value is its slot number."""

    def __init__(self, url: str) -> None:
        super().__init__(daemon=True)
        self.url, self.replies, self.fresh, self.faults, self.done = url, 0, 0, [], False
        self._last: freshgate.Reading | None = None

    def run(self) -> None:
        client = freshgate.Client(self.url, timeout=1)
        while not self.done:
            asked_at = time.time()
            try:
                self._check(client.get(), asked_at)
            except freshgate.RunFailed:
                time.sleep(0.02)

    def _check(self, reading: freshgate.Reading, asked_at: float) -> None:
        last, measured_in = self._last, reading.value
        faults = {"slot number reused": last and reading.slot <= last.slot}
        if last and last.value is not None:
            faults["value forgotten"] = measured_in is None or measured_in < last.value
            faults["time changed"] = measured_in == last.value and reading.time != last.time
        if measured_in is not None:
            faults["wrong age"] = reading.aoi != min(reading.slot - measured_in + 1, MAX_AOI)
            faults["fresher than it is"] = (reading.aoi + 1) * SLOT_S < min(asked_at - reading.time, MAX_AOI * SLOT_S)
        self.faults += [(name, last, reading) for name, found in faults.items() if found]
        self._last, self.replies, self.fresh = reading, self.replies + 1, self.fresh + reading.fresh


def kills(folder: Path, count: int = 100) -> None:
    port, dice = claim_port(), random.Random(0)
    (folder / "mosquitto.conf").write_text(mosquitto_conf(port))
    (folder / "slots.csv").write_text("seconds,value\n" + "".join(f"{n * SLOT_S:.2f},{n + 1}\n" for n in range(60_000)))
    common = ("--broker", f"mqtt://127.0.0.1:{port}", "--slot-length", SLOT_S, "--out", folder / "run", *MODEL)
    commands = {
        "broker": [find_mosquitto(), "-c", str(folder / "mosquitto.conf")],
        "gateway": command("gateway", *common, "--max-aoi", MAX_AOI, "--state", folder / "gateway.db"),
        "sensor": command("sensor", *common, "--value-trace", folder / "slots.csv", "--state", folder / "sensor.db"),
    }
    auditor, recoveries = Auditor(f"mqtt://127.0.0.1:{port}"), {name: [] for name in commands}

    def recovery() -> float:
        began, fresh = time.monotonic(), auditor.fresh
        while auditor.fresh < fresh + 2:  # one may have been on its way
            if ended := [name for name, process in running.items() if process.poll() is not None]:
                raise SystemExit(f"the {ended[0]} ended by itself")
            if time.monotonic() - began > 60:
                raise SystemExit("no fresh reply for a minute")
            time.sleep(0.01)
        return time.monotonic() - began

    with ExitStack() as stack:
        running = {name: stack.enter_context(started(words)) for name, words in commands.items()}
        auditor.start()
        recovery()
        for _ in range(count):
            time.sleep(dice.uniform(0, 1))
            name = dice.choice(list(commands))
            running[name].kill()
            running[name].wait()
            running[name] = stack.enter_context(started(commands[name]))
            if dice.random() < 0.7:  # else the next kill may fall into this start
                recoveries[name].append(recovery())
        recovery()
        auditor.done = True
    print(f"{count} kills: {auditor.replies:,} replies checked, {len(auditor.faults)} wrong", *auditor.faults[:5])
    for name, seconds in recoveries.items():
        print(
            f"  fresh again after a {name} kill: median {pd.Series(seconds).median():.1f} s, most {max(seconds):.1f} s"
        )
    for name in ("gateway", "sensor"):
        rows = pd.read_csv(folder / "run" / f"{name}.csv")
        torn, repeated = rows.iloc[:, -1].isna().sum(), (rows.slot.diff() <= 0).sum()
        print(f"  {name}.csv: {len(rows):,} rows, {torn} torn, {repeated} out of order")


def bad_payload(dice: random.Random) -> bytes:
    fields = {"v": 1, "id": 1, "sensor": "sensor-1", "run": "x", "slot": 1, "commanded": [], "value": 1, "battery": 1}
    wrong = fields | {
        key: dice.choice([None, [[]], {"a": {}}, float("nan"), b"bin"]) for key in ("v", dice.choice(list(fields)))
    }
    cut = msgpack.packb(fields)[: dice.randrange(40)]
    return dice.choice(
        [msgpack.packb(wrong), cut, dice.randbytes(dice.randrange(60)), b'{"v":' + b"[" * dice.randrange(3000)]
    )


def garbage(_: Path, count: int = 100_000) -> None:
    dice = random.Random(0)
    with Broker() as broker, ExitStack() as stack:
        flags = ("--broker", broker.url, "--slot-length", SLOT_S, "--json")
        daemons = {
            role: stack.enter_context(started(command(role, *flags))) for role in ("sensor", "requests", "gateway")
        }
        client = stack.enter_context(freshgate.Client(broker.url, timeout=60))
        while not client.get().fresh:
            pass
        vandal = bare_client(broker.port, "nothing", print)
        topics = [
            "slot",
            "sensor/sensor-1/update",
            "reply/users",
            "gateway/claim",
            *(f"request/v{n}" for n in range(4)),
        ]
        for sent in range(count):
            vandal.publish(f"freshgate/{dice.choice(topics)}", bad_payload(dice))
            if sent % 500 == 0:
                client.get()
        while not client.get().fresh:
            pass
        for role, daemon in daemons.items():
            daemon.terminate()
            summary = result_of(daemon)
            missed = f", {summary['missed_slots']} of {summary['slots']} slots missed" if role == "gateway" else ""
            print(f"{role}: {sum(summary['rejected'].values()):,} rejected, exit {daemon.returncode}{missed}")


def flood(_: Path, seconds: int = 15) -> None:
    """One client asks as fast as paho can: with small requests, and with the costliest allowed at 2,000 a second."""
    for padding, pause in (([], 0), ([0] * 16_000, 0.0005)):
        with Broker() as broker, ExitStack() as stack:
            flags = ("--broker", broker.url, "--slot-length", SLOT_S, "--json")
            gateway = stack.enter_context(started(command("gateway", *flags)))
            users = stack.enter_context(started(command("requests", *flags, "--slots", round(seconds / SLOT_S))))
            stack.enter_context(freshgate.Client(broker.url, timeout=60)).get()
            vandal, sent = bare_client(broker.port, "nothing", print), 0
            payload, end = (
                msgpack.packb({"v": 1, "id": 1, "sensor": "sensor-1", "x": padding}),
                time.monotonic() + seconds,
            )
            while time.monotonic() < end:
                vandal.publish("freshgate/request/vandal", payload)
                vandal.loop(0.01 if vandal.want_write() else 0)
                sent += 1
                if (early := end - seconds + sent * pause - time.monotonic()) > 0:
                    time.sleep(early)
            asked = result_of(users)
            gateway.terminate()
            served = result_of(gateway)
        print(f"a flood of {sent // seconds:,} requests a second, of {len(payload):,} bytes:")
        print(f"  {served['missed_slots']} of {served['slots']} slots missed, jitter in ms {served['jitter_ms']}")
        print(f"  another client got {asked['replies']} of {asked['requests']} replies, in ms {asked['latency_ms']}")


def writes(folder: Path, slots: int = 240) -> None:
    """The paper's scenario at one-second slots. SQLite's log only grows in so short a run."""
    with Broker() as broker, ExitStack() as stack:
        flags = ("--broker", broker.url, "--json")
        for role in ("sensor", "requests"):
            stack.enter_context(started(command(role, *flags)))
        stack.enter_context(started(command("gateway", *flags, "--state", folder / "gateway.db")))
        client = stack.enter_context(freshgate.Client(broker.url, timeout=60))
        while (status := client.status())["slots"] < slots:
            time.sleep(1)
        written = (folder / "gateway.db-wal").stat().st_size
    print(f"{status['updates']} updates in {slots} s wrote {written:,} bytes: {written * 0.0864 / slots:.0f} MB a day")


def memory(folder: Path) -> None:
    with Broker() as broker, ExitStack() as stack:
        flags = ("--broker", broker.url, "--lockstep", "--out", folder / "long")
        states = {"gateway": ("--state", folder / "g.db"), "sensor": ("--state", folder / "s.db"), "requests": ()}
        daemons: dict[str, subprocess.Popen[str]] = {
            role: stack.enter_context(started(command(role, *flags, *state))) for role, state in states.items()
        }
        for slot in (100_000, 1_000_000):
            while last_slot(folder / "long/gateway.csv") < slot:
                if daemons["gateway"].poll() is not None:
                    raise SystemExit("the gateway ended")
                time.sleep(0.5)
            sizes = {role: psutil.Process(daemon.pid).memory_info().rss / 2**20 for role, daemon in daemons.items()}
            print(
                f"at {slot:,} slots: " + ", ".join(f"{role} {size:.1f} MB" for role, size in sizes.items()), flush=True
            )


if __name__ == "__main__":
    for part in (kills, garbage, flood, writes, memory):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
