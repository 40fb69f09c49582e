"""The daemon loop of whoever follows the gateway's slots: sensors and request generators."""

import time
from dataclasses import dataclass
from typing import Protocol

from shared.errors import RunFailed
from shared.mqtt.access import Access
from shared.mqtt.link import DOWN, UP, Link
from shared.stop import Stop
from shared.wire.messages import OFFLINE, ONLINE

POLL_S = 0.1


@dataclass(frozen=True)
class Patience:
    connect_timeout: float | None = None
    lockstep: bool = False
    lockstep_timeout: float = 30.0


class Follower(Protocol):
    subscriptions: list[str]
    optional_subscriptions: list[str]
    status_topics: list[str]

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> list[tuple[str, bytes]]:
        """Take a message and return the messages to send."""

    def finished(self, now: float) -> bool: ...

    def flush(self, now: float) -> None:
        """Called between messages, after the answers have left."""


def follow(role: Follower, patience: Patience, access: Access, stop: Stop) -> None:
    heard_at: float | None = None
    own_status = set(role.status_topics[:1])  # the one with the will, which an earlier connection may yet send
    optional = [*role.optional_subscriptions, *own_status]
    with Link(access, role.subscriptions, patience.connect_timeout, role.status_topics, optional) as link:
        link.announce()
        while not stop.requested and not role.finished(time.monotonic()):
            events = link.poll(POLL_S)
            now = time.monotonic()
            for topic, payload, retained in events:
                if topic in own_status:
                    if payload == OFFLINE and not retained:
                        link.publish(topic, ONLINE, retain=True)
                elif topic not in (UP, DOWN):
                    heard_at = heard_at if retained else now
                    for message in role.receive(topic, payload, retained, now):
                        link.publish(*message)
            link.flush()
            role.flush(now)
            if patience.lockstep and heard_at is not None and now - heard_at > patience.lockstep_timeout:
                missing = "the gateway" if link.ready else f"the broker at {link.address}"
                raise RunFailed(f"lock-step gave up after {patience.lockstep_timeout:g} s without {missing}")
