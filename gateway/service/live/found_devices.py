"""The devices that have announced themselves, beside those that the gateway already reads."""

from functools import partial

from gateway.discovery.found import Found
from gateway.service.live.reach import Reach

KEYS_AT_ONCE = 500  # so many take the gateway's thread a few milliseconds


class FoundDevices:
    """For the server's threads."""

    def __init__(self, reach: Reach) -> None:
        self._reach, self._announcements = reach, reach.announcements

    def new_ones(self) -> dict[str, str]:
        """The names by key, of those that no table reads."""
        return {
            key: name for some in self._batches() for key, name in self._reach.mailbox.call(partial(self._new, some))
        }

    def get(self, key: str) -> Found | None:
        return self._reach.mailbox.call(partial(self._announcements.found, key))

    def announced_on(self, state_topics: set[str]) -> Found | None:
        """What a device that the gateway has says of itself."""
        for some in self._batches():
            if keys := self._reach.mailbox.call(partial(self._on_topics, some, state_topics)):
                return self.get(keys[0])
        return None

    def _batches(self) -> list[list[str]]:
        if not self._reach.engine.setup.views.http_control:
            return []
        keys = self._reach.mailbox.call(self._announcements.keys)
        return [keys[start : start + KEYS_AT_ONCE] for start in range(0, len(keys), KEYS_AT_ONCE)]

    def _new(self, keys: list[str]) -> list[tuple[str, str]]:
        hears, announcements = self._reach.engine.registry.directory.hears, self._announcements
        topics_of = ((key, announcements.state_topics(key)) for key in keys)
        return [
            (key, announcements.name_of(key)) for key, topics in topics_of if topics and not any(map(hears, topics))
        ]

    def _on_topics(self, keys: list[str], state_topics: set[str]) -> list[str]:
        return [key for key in keys if not state_topics.isdisjoint(self._announcements.state_topics(key))]
