"""10 ms slots for a minute, seen from outside, beside a bare loop that sleeps to the same grid. And start-up time.

python -m benchmarks.clock [short-slots|at-once|start-up]
"""

import subprocess
import sys
import time

import msgpack
import numpy as np

import freshgate
from benchmarks.common import bare_client, best_of, command, result_of, run_parts, started, wait_until_online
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


def short_slots() -> None:
    p50, p99 = np.percentile(bare_lateness(SLOTS // 3), [50, 99])
    print(f"a bare sleeping loop is late by {p50:.2f} ms at p50 and {p99:.2f} ms at p99")
    with Broker() as broker:
        for policy in ("optimal", "adaptive"):
            on_the_clock(broker, policy)


def at_once(slot_s: int = 3, sensors: int = 100) -> None:
    """Each sensor is asked twice, at some point of a slot: the first commands it, and the second hits the cache."""
    with Broker() as broker:
        flags = ("--broker", broker.url, "--sensors", sensors, "--slot-length", slot_s, "--initial-battery", 2)
        with started(command("sensor", *flags)):
            wait_until_online(broker.port, f"freshgate/sensor/sensor-{sensors}/status")
            with started(command("gateway", *flags, "--commands", "msgpack")), freshgate.Client(broker.url) as client:
                client.status()
                shares = {"a commanded update": [], "a cache hit": []}
                for number in range(1, sensors + 1):
                    time.sleep(0.11)
                    for taken in shares.values():
                        began = time.perf_counter()
                        if client.get(f"sensor-{number}").value is None:
                            raise SystemExit(f"sensor-{number} gave no value")
                        taken.append((time.perf_counter() - began) / slot_s)
    for name, taken in shares.items():
        print(f"{name}: median {np.median(taken):.3%} of a {slot_s} s slot, and at most {max(taken):.3%}")


def start_up() -> None:
    with Broker() as broker, started(command("gateway", "--broker", broker.url, "--slot-length", "10ms")):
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
    run_parts((short_slots, at_once, start_up), sys.argv[1:])
