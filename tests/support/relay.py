"""A TCP relay in front of a test's broker, which makes it slow or strict."""

import contextlib
import socket
import threading
import time

SUBSCRIBE = 0x82


def read_packet(stream):
    """An MQTT packet's header and body."""
    header, length = stream.read(1), 0
    for shift in range(0, 28, 7):
        header += (digit := stream.read(1))
        if not digit:
            raise ConnectionError
        length += (digit[0] & 127) << shift
        if digit[0] < 128:
            break
    return header, stream.read(length)


def count_filters(body):
    place, count = 2, 0
    while place < len(body):
        place, count = place + 3 + int.from_bytes(body[place : place + 2]), count + 1
    return count


class Relay:
    """It delays each packet by `delay_s`, and hangs up on a SUBSCRIBE with more than `max_filters`."""

    def __init__(self, broker_port, delay_s=0.0, max_filters=10**6):
        self._broker_port, self._delay_s, self._max_filters = broker_port, delay_s, max_filters
        self._server, self.connections = socket.create_server(("127.0.0.1", 0)), 0
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, broker = self._server.accept()[0], socket.create_connection(("127.0.0.1", self._broker_port))
                self.connections += 1
                for ends in ((client, broker), (broker, client)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            while True:
                header, body = read_packet(stream)
                if header[0] == SUBSCRIBE and count_filters(body) > self._max_filters:
                    break
                time.sleep(self._delay_s)
                target.sendall(header + body)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
