"""Requests that come over HTTP. They join the MQTT ones, each address as a client with its own limits."""

import contextlib
import itertools
import json
import queue
from typing import Any

from gateway.protocol.core import Gateway
from gateway.protocol.schedule import Moment
from shared.wire.codec import BadMessage, encode
from shared.wire.messages import VERSION, Message
from shared.wire.topics import Topics

PREFIX = "http:"  # no MQTT client's name has a colon


class HttpDesk:
    def __init__(self) -> None:
        self._asked: queue.SimpleQueue[tuple[str, int, str]] = queue.SimpleQueue()
        self._waiting: dict[int, queue.SimpleQueue[dict[str, Any]]] = {}
        self._ids = itertools.count()

    def ask(self, address: str, sensor: str, timeout: float) -> dict[str, Any] | None:
        """From a server thread. The reply, or None if none came in time."""
        request_id = next(self._ids)
        replies = self._waiting[request_id] = queue.SimpleQueue()
        self._asked.put((PREFIX + address, request_id, sensor))
        try:
            return replies.get(timeout=timeout)
        except queue.Empty:
            return None
        finally:
            del self._waiting[request_id]

    def pass_on(self, core: Gateway, now: Moment) -> bool:
        """From the slot loop. Returns whether there were any."""
        count = self._asked.qsize()
        for _ in range(count):
            client, request_id, sensor = self._asked.get()
            try:
                core.take_request(client, encode({"v": VERSION, "id": request_id, "sensor": sensor}, as_json=True), now)
            except BadMessage as error:
                core.context.rejections.add(error, client, now.steady)
                self._answer({"v": VERSION, "id": request_id, "error": {"code": error.code, "message": str(error)}})
        return count > 0

    def take_replies(self, outbox: list[Message], topics: Topics) -> list[Message]:
        """Returns the other messages."""
        others = []
        for message in outbox:
            if message[0].startswith(topics.replies + PREFIX):
                self._answer(json.loads(message[1]))
            else:
                others.append(message)
        return others

    def _answer(self, reply: dict[str, Any]) -> None:
        with contextlib.suppress(KeyError):  # its thread has given up
            self._waiting[reply["id"]].put(reply)
