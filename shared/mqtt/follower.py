"""The daemon loop of whoever follows the gateway's slots: sensors and request generators."""

import time
from typing import Protocol

from shared.config.settings import Settings
from shared.errors import RunFailed
from shared.mqtt.access import Access
from shared.mqtt.link import DOWN, UP, Link
from shared.stop import Stop


class Follower(Protocol):
    subscriptions: list[str]
    status_topics: list[str]

    def receive(self, topic: str, payload: bytes, now: float) -> list[tuple[str, bytes]]:
        """Take a message and return the messages to send."""

    def finished(self, now: float) -> bool: ...

    def rest(self, now: float) -> None:
        """Called between messages, after the answers have left."""


def follow(role: Follower, settings: Settings, access: Access, stop: Stop) -> None:
    heard_at: float | None = None
    with Link(access, role.subscriptions, settings.connect_timeout, role.status_topics) as link:
        link.announce()
        while not stop.requested and not role.finished(time.monotonic()):
            events = link.poll(0.1)
            now = time.monotonic()
            for topic, payload, retained in events:
                if not retained and topic not in (UP, DOWN):
                    heard_at = now
                    for message in role.receive(topic, payload, now):
                        link.publish(*message)
            link.flush()
            role.rest(now)
            if settings.lockstep and heard_at is not None and now - heard_at > settings.lockstep_timeout:
                missing = "the gateway" if link.ready else f"the broker at {link.address}"
                raise RunFailed(f"lock-step gave up after {settings.lockstep_timeout:g} s without {missing}")
