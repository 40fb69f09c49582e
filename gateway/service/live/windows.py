"""Everything through which a running gateway is seen: status replies, states, Home Assistant and HTTP."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from gateway.protocol.core import Gateway
from gateway.service.clock import moment, steady_time
from gateway.service.live.announcer import Announcer
from gateway.service.live.history import History
from gateway.service.live.home_assistant import Discovery
from gateway.service.live.view import View
from gateway.service.setup import WindowsConfig
from shared.mqtt.link import Link
from shared.parsing import ID_PATTERN
from shared.wire.messages import ONLINE, Message

if TYPE_CHECKING:
    from gateway.service.live.server import LiveServer

SNAPSHOT_S = 0.25
SNAPSHOT_SHARE = 0.05  # of the gateway's time, at most, goes into copying its state


class Windows:
    def __init__(
        self,
        config: WindowsConfig,
        core: Gateway,
        link: Link,
        figures: Callable[[], dict[str, Any]],
        cleanup: ExitStack,
    ) -> None:
        self._config, self._core, self._link, self._figures = config, core, link, figures
        self._view, self._snapshot_at = View(core), 0.0
        self._snapshot: View | None = None
        core.status_page = self._status_page
        topics = core.context.topics
        self._discovery = Discovery(topics, config.discovery_prefix) if config.home_assistant else None
        self._birth_topics = {config.birth_topic, f"{config.discovery_prefix}/status"} if self._discovery else set()
        self.subscriptions = [*sorted(self._birth_topics), *([self._discovery.own_configs] if self._discovery else [])]
        is_announcing = config.home_assistant or config.publish_state
        self._announcer = (
            Announcer(self._view, topics, self._discovery, config.announce_rate) if is_announcing else None
        )
        self._server: LiveServer | None = None
        if config.http is not None:
            from gateway.service.live import server

            self._server = server.LiveServer(config, self._look(steady_time()), History(core.fleet.ids))
            cleanup.callback(self._server.stop)

    def use(self, core: Gateway) -> None:
        """After a reload."""
        self._core, self._view, self._snapshot = core, View(core), None
        if self._announcer:
            self._announcer.use(self._view)
        if self._server:
            history = History(core.fleet.ids)
            history.take_over(self._server.shown.history)
            self._server.show(self._look(steady_time()), history)

    def announce(self) -> None:
        if self._announcer:
            self._announcer.announce()

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether the message was for one of the windows."""
        if not (self._discovery and self._announcer):
            return False
        if topic in self._birth_topics:
            if payload == ONLINE and not retained:
                self._announcer.announce()
            return True
        name = self._discovery.sensor_of(topic)
        if name and payload and retained and name not in self._core.fleet.index and ID_PATTERN.fullmatch(name):
            self._announcer.remove(name)
        return name is not None

    def see_changes(self, sensors: set[int]) -> None:
        cache = self._core.context.cache
        if self._announcer:
            self._announcer.see_news({k for k in sensors if k in cache.changed or k in self._core.directory.devices})
        for k in cache.changed:
            if self._server and (entry := cache.entries[k]):
                self._server.shown.history.add(k, entry.time, entry.value, cache.charges.get(k))
        cache.changed.clear()

    def without_http_replies(self, outbox: list[Message]) -> list[Message]:
        if self._server and self._server.desk:
            return self._server.desk.take_replies(outbox, self._core.context.topics)
        return outbox

    def show(self, now: float) -> None:
        if self._server:
            self._server.show(self._look(now))

    def step(self, now: float) -> bool:
        """Returns whether there may be more to do right away."""
        self.show(now)
        has_asked = bool(self._server and self._server.desk and self._server.desk.pass_on(self._core, moment()))
        messages = self._announcer.step(moment()) if self._announcer and self._link.is_drained else []
        for message in messages:
            self._link.publish(*message)
        return has_asked or bool(messages)

    def _look(self, now: float) -> View:
        if self._snapshot is None or now >= self._snapshot_at:
            self._snapshot = self._view.snapshot(self._figures() | {"connected": self._link.ready})
            self._snapshot_at = now + max(SNAPSHOT_S, (steady_time() - now) / SNAPSHOT_SHARE)
        return self._snapshot

    def _status_page(self, offset: int, limit: int) -> dict[str, Any]:
        sensors = np.arange(offset, min(offset + limit, len(self._core.fleet)))
        return self._figures() | {"connected": self._link.ready, "sensors": self._view.rows(sensors, moment())}
