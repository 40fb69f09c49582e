"""10 ms slots for a minute, seen from outside, beside a bare loop that sleeps to the same grid. And start-up time."""

import subprocess
import sys
import time

import msgpack
import numpy as np

from benchmarks.common import bare_client, best_of, command, result_of, started
from testbed.running.broker import Broker

SLOT_S, SLOTS = 0.01, 6000


def bare_lateness(slots: int) -> np.ndarray:
    origin, late = time.monotonic(), []
    for slot in range(1, slots + 1):
        time.sleep(max(origin + slot * SLOT_S - time.monotonic(), 0))
        late.append(time.monotonic() - origin - slot * SLOT_S)
    return 1000 * np.array(late)


def on_the_clock(broker: Broker, policy: str) -> None:
    heard, flags = [], ("--broker", broker.url, "--slots", SLOTS, "--json")
    with started(command("sensor", *flags)), started(command("requests", *flags)) as users:
        watcher = bare_client(
            broker.port,
            "freshgate/slot",
            lambda _, __, m: heard.append((msgpack.unpackb(m.payload)["slot"], time.monotonic())),
        )
        with started(command("gateway", *flags, "--slot-length", "10ms", "--policy", policy)) as gateway:
            while gateway.poll() is None:
                watcher.loop(0.1)
            summary = result_of(gateway)
        users.terminate()
        asked = result_of(users)
    slot, seen = np.array(heard).T
    offset = 1000 * (seen - slot * SLOT_S)
    print(f"{policy}: {len(heard):,} slots heard, {summary['missed_slots']} too late to command in")
    print(
        f"  drift, last 500 slots against the first 500: {np.median(offset[-500:]) - np.median(offset[:500]):+.3f} ms"
    )
    print(f"  jitter in ms {summary['jitter_ms']}; request to reply in ms {asked['latency_ms']}")


def main() -> None:
    p50, p99 = np.percentile(bare_lateness(SLOTS // 3), [50, 99])
    print(f"a bare sleeping loop is late by {p50:.2f} ms at p50 and {p99:.2f} ms at p99")
    with Broker() as broker:
        for policy in ("optimal", "adaptive"):
            on_the_clock(broker, policy)
        with started(command("gateway", "--broker", broker.url, "--slot-length", "10ms")):
            commands = {
                "python with click and paho": [sys.executable, "-c", "import click, paho.mqtt.client"],
                "--help": command("--help"),
                "get": command("get", "--broker", broker.url),
            }
            seconds = {
                name: best_of(10, lambda words=words: subprocess.run(words, check=True, capture_output=True))
                for name, words in commands.items()
            }
    for name, taken in seconds.items():
        print(f"{name}: {1000 * taken:.0f} ms, ratio {taken / seconds['python with click and paho']:.2f}")


if __name__ == "__main__":
    main()
