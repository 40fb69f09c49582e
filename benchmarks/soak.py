"""A gateway left running: python -m benchmarks.soak [kills|garbage|flood|writes|memory]"""

import random
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack

import freshgate
from benchmarks.common import command, megabytes_of, result_of, run_parts, started
from benchmarks.kills import SLOT_S, Site, kills
from benchmarks.load import Load, publication
from shared.config.settings import Settings
from testbed.running.broker import Broker
from testbed.showing.run_files import last_slot

GARBAGE_A_SECOND = 5000
TOPICS = [
    *(f"freshgate/{topic}" for topic in ("slot", "reply/users", "gateway/claim", "forecast")),
    *(f"freshgate/sensor/{topic}" for topic in ("listener/update", "sleeper/update", "sleeper/command")),
    *(f"freshgate/request/v{n}" for n in range(4)),
    "shed/state",
]


def bad_payload(dice: random.Random) -> bytes:
    fields = {"v": 1, "id": 1, "sensor": "listener", "run": "x", "slot": 1, "commanded": [], "value": 1, "battery": 1}
    wrong = fields | {
        key: dice.choice([None, [[]], {"a": {}}, float("nan"), b"bin"]) for key in ("v", dice.choice(list(fields)))
    }
    cut = msgpack.packb(fields)[: dice.randrange(40)]
    return dice.choice(
        [msgpack.packb(wrong), cut, dice.randbytes(dice.randrange(60)), b'{"v":' + b"[" * dice.randrange(3000)]
    )


def garbage(folder: Path, tenth: int = 100_000) -> None:
    """A million bad messages, with a reload after each tenth, while every reply to a user is checked."""
    dice, sizes = random.Random(0), []
    with Site(folder / "garbage", "--policy", "adaptive") as site:
        for _ in range(10):
            with Load(site.port, "nothing") as load:
                seconds = tenth // GARBAGE_A_SECOND
                load.send(lambda _: publication(dice.choice(TOPICS), bad_payload(dice)), GARBAGE_A_SECOND, seconds)
            site.reload()
            sizes.append({role: megabytes_of(site.running[role]) for role in ("gateway", "sensor")})
        for role in ("gateway", "sensor"):
            site.running[role].terminate()
            summary = result_of(site.running[role])
            print(f"{role}: {sum(summary['rejected'].values()):,} rejected, exit {site.running[role].returncode}")
            print("  MB after each tenth:", *(f"{size[role]:.1f}" for size in sizes))
            if role == "gateway":
                print(f"  {summary['missed_slots']} of {summary['slots']:,} slots missed, {summary['reloads']} reloads")
    print(site.auditor.verdict())


def flood(_: Path, seconds: int = 30) -> None:
    """One client asks at four times its admitted rate; and then with the costliest requests that are allowed."""
    for padding, rate in (([], round(4 * Settings().client_rate)), ([0] * 16_000, 2000)):
        request = publication(
            "freshgate/request/flood", msgpack.packb({"v": 1, "id": 1, "sensor": "sensor-1", "x": padding})
        )
        with Broker() as broker, ExitStack() as stack:
            flags = ("--broker", broker.url, "--slot-length", SLOT_S, "--json")
            gateway = stack.enter_context(started(command("gateway", *flags)))
            users = stack.enter_context(started(command("requests", *flags, "--slots", round(seconds / SLOT_S))))
            stack.enter_context(freshgate.Client(broker.url, timeout=60)).get()
            with Load(broker.port, "nothing") as load:
                load.send(lambda _, request=request: request, rate, seconds + 2)
            asked = result_of(users)
            gateway.terminate()
            served = result_of(gateway)
        print(f"a flood of {rate:,} requests a second, of {len(request):,} bytes:")
        print(f"  {served['missed_slots']} of {served['slots']} slots missed, jitter in ms {served['jitter_ms']}")
        print(f"  another client got {asked['replies']} of {asked['requests']} replies, in ms {asked['latency_ms']}")


def writes(folder: Path, slots: int = 240) -> None:
    """The paper's scenario at one-second slots. SQLite's log only grows in so short a run."""
    with Broker() as broker, ExitStack() as stack:
        flags = ("--broker", broker.url, "--json")
        for role in ("sensor", "requests"):
            stack.enter_context(started(command(role, *flags)))
        stack.enter_context(started(command("gateway", *flags, "--state", folder / "writes.db")))
        client = stack.enter_context(freshgate.Client(broker.url, timeout=60))
        while (status := client.status())["slots"] < slots:
            time.sleep(1)
        written = (folder / "writes.db-wal").stat().st_size
    print(f"{status['updates']} updates in {slots} s wrote {written:,} bytes: {written * 0.0864 / slots:.0f} MB a day")


def memory(folder: Path) -> None:
    with Broker() as broker, ExitStack() as stack:
        flags = ("--broker", broker.url, "--lockstep", "--out", folder / "long")
        states = {"gateway": ("--state", folder / "g.db"), "sensor": ("--state", folder / "s.db"), "requests": ()}
        daemons = {role: stack.enter_context(started(command(role, *flags, *state))) for role, state in states.items()}
        for slot in (50_000, 500_000):
            while last_slot(folder / "long/gateway.csv") < slot:
                if daemons["gateway"].poll() is not None:
                    raise SystemExit("the gateway ended")
                time.sleep(0.5)
            sizes = {role: megabytes_of(daemon) for role, daemon in daemons.items()}
            print(
                f"at {slot:,} slots: " + ", ".join(f"{role} {size:.1f} MB" for role, size in sizes.items()), flush=True
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_parts((kills, garbage, flood, writes, memory), sys.argv[1:], Path(scratch))
