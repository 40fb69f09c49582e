"""A load of raw MQTT packets, which leaves the cores to the service and the broker."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from typing import Self

CONNECT, PUBLISH, SUBSCRIBE = 0x10, 0x30, 0x82
ACKNOWLEDGEMENT_BYTES = 9  # a CONNACK and a SUBACK
BATCHES_A_SECOND = 50


def _packet(kind: int, body: bytes) -> bytes:
    """For a body under 16,384 bytes, whose length fits in two."""
    length = bytes([len(body)]) if len(body) < 128 else bytes([len(body) % 128 + 128, len(body) // 128])
    return bytes([kind]) + length + body


def _text(value: str) -> bytes:
    return len(value).to_bytes(2) + value.encode()


def publication(topic: str, payload: bytes) -> bytes:
    return _packet(PUBLISH, _text(topic) + payload)


class Load:
    """`received` has the bytes of all that came on the subscription."""

    def __init__(self, port: int, subscription: str) -> None:
        self.received = bytearray()
        self._link = socket.create_connection(("127.0.0.1", port))
        self._link.sendall(_packet(CONNECT, _text("MQTT") + b"\x04\x02\x00\x00" + _text("load")))
        self._link.sendall(_packet(SUBSCRIBE, b"\x00\x01" + _text(subscription) + b"\x00"))
        self._link.recv(ACKNOWLEDGEMENT_BYTES, socket.MSG_WAITALL)
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._link.shutdown(socket.SHUT_RDWR)
        self._listener.join()
        self._link.close()

    def send(self, packet: Callable[[int], bytes], rate: int, seconds: int, grace_s: float = 0) -> int:
        """Send packets 0, 1, 2 and so on at an even rate, and wait `grace_s` for answers. Returns their number."""
        began, batch = time.monotonic(), rate // BATCHES_A_SECOND
        for tick in range(BATCHES_A_SECOND * seconds):
            time.sleep(max(began + tick / BATCHES_A_SECOND - time.monotonic(), 0))
            self._link.sendall(b"".join(packet(tick * batch + n) for n in range(batch)))
        time.sleep(max(began + seconds + grace_s - time.monotonic(), 0))
        return batch * BATCHES_A_SECOND * seconds

    def _listen(self) -> None:
        with contextlib.suppress(ConnectionResetError):  # answers that were still on their way at the end
            while chunk := self._link.recv(1 << 20):
                self.received.extend(chunk)
