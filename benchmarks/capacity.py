"""One gateway with 10,000 sensors on mosquitto: five minutes at 2,000 requests a second, then its ceiling.

python -m benchmarks.capacity [SECONDS]
"""

import contextlib
import socket
import statistics
import sys
import threading
import time

import msgpack
import psutil

from benchmarks.common import bare_client, command, echo_service, result_of, started
from testbed.running.broker import Broker

FLEET = ("--sensors", 10_000, "--harvest-rate", ",".join(str(n / 100) for n in range(1, 11)), "--battery", 3)
CLIENTS = 100


def wait_until_online(port: int, topic: str) -> None:
    heard = []
    client = bare_client(port, topic, lambda _, __, message: heard.append(message.payload))
    while b"online" not in heard:
        client.loop(0.1)
    client.disconnect()


def endurance(seconds: int) -> None:
    with Broker() as broker:
        flags = ("--broker", broker.url, "--json")
        demand = ("--request-rate", 0.2, *flags)
        with (
            started(command("sensor", *FLEET, *flags)),
            started(command("requests", *FLEET[:2], *demand, "--slots", seconds)) as users,
        ):
            wait_until_online(broker.port, "freshgate/sensor/sensor-10000/status")
            with started(command("gateway", *FLEET, *demand, "--budget", 500, "--http", 0)) as gateway:
                watched, megabytes = psutil.Process(gateway.pid), 0.0
                while users.poll() is None:
                    megabytes, cpu = max(megabytes, watched.memory_info().rss / 2**20), sum(watched.cpu_times()[:2])
                    time.sleep(0.5)
                gateway.terminate()
                served, asked = result_of(gateway), result_of(users)
    print(
        f"{served['slots']} slots, {asked['requests']:,} requests: {served['missed_slots']} missed slots, "
        f"{asked['unanswered']} unanswered, errors {asked['errors']}, {served['late_updates']} late updates, "
        f"{megabytes:.0f} MB, {cpu / served['slots']:.0%} of a core; jitter in ms {served['jitter_ms']}"
    )


def packet(kind: int, body: bytes) -> bytes:
    length = bytes([len(body)]) if len(body) < 128 else bytes([len(body) % 128 + 128, len(body) // 128])
    return bytes([kind]) + length + body


def text(value: str) -> bytes:
    return len(value).to_bytes(2) + value.encode()


def keeps_up(port: int, root: str, rate: int, seconds: int = 12) -> bool:
    """Whether all but 0.1% of the requests are answered within two slots of the last. The load is raw MQTT packets,
    which leaves the cores to the service and the broker.
    """
    requests = [
        packet(
            0x30, text(f"{root}/request/c{n % CLIENTS}") + msgpack.packb({"v": 1, "id": n, "sensor": f"sensor-{n + 1}"})
        )
        for n in range(10_000)
    ]
    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(packet(0x10, text("MQTT") + b"\x04\x02\x00\x00" + text("load")))
        link.sendall(packet(0x82, b"\x00\x01" + text(f"{root}/reply/+") + b"\x00"))
        link.recv(9, socket.MSG_WAITALL)
        received = bytearray()

        def listen() -> None:
            with contextlib.suppress(ConnectionResetError):  # replies that were still on their way at the end
                while chunk := link.recv(1 << 20):
                    received.extend(chunk)

        listener = threading.Thread(target=listen)
        listener.start()
        began, batch = time.monotonic(), rate // 50
        for tick in range(50 * seconds):
            time.sleep(max(began + tick / 50 - time.monotonic(), 0))
            link.sendall(b"".join(requests[(tick * batch + n) % len(requests)] for n in range(batch)))
        time.sleep(max(began + seconds + 2 - time.monotonic(), 0))
        answered = received.count(b"\xa6sensor")  # an error reply has no such key
        link.shutdown(socket.SHUT_RDWR)
        listener.join()
    return answered >= 0.999 * batch * 50 * seconds


def echo_keeps_up(rate: int) -> bool:
    with Broker() as broker, echo_service(broker.port):
        return keeps_up(broker.port, "echo", rate)


def gateway_keeps_up(rate: int) -> bool:
    with Broker() as broker:
        flags = (*FLEET, "--broker", broker.url, "--json")
        with started(command("sensor", *flags)), started(command("gateway", *flags, "--budget", 500)) as gateway:
            wait_until_online(broker.port, "freshgate/gateway/status")
            answered = keeps_up(broker.port, "freshgate", rate)
            gateway.terminate()
            return answered and result_of(gateway)["missed_slots"] == 0


def ceiling(holds) -> int:
    low, high = 2000, 64_000
    while high > 1.06 * low:
        middle = round(statistics.geometric_mean([low, high]))
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def main(seconds: int) -> None:
    if seconds:
        endurance(seconds)
    ours, bare = ceiling(gateway_keeps_up), ceiling(echo_keeps_up)
    print(f"ceiling: gateway {ours:,} requests a second, bare paho echo {bare:,}, ratio {ours / bare:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
