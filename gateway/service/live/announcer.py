"""Decides when states and Home Assistant's configs go out. A new reading goes at once, and all else at a set pace."""

import math
from collections import deque
from itertools import islice

import numpy as np

from gateway.protocol.schedule import Moment
from gateway.service.live.home_assistant import Discovery
from gateway.service.live.states import state_of
from gateway.service.live.view import View
from shared.model.arrays import Ints
from shared.wire.messages import Message
from shared.wire.topics import Topics

STATES_EVERY_S = 30.0  # so that ages stay roughly current
CHECK_EVERY_S = 1.0  # for sensors that have died or come back
NEWS_AT_ONCE = 50  # sensors in one step, so that a slot is never held up
BURST_S = 0.2


class Announcer:
    def __init__(self, view: View, topics: Topics, discovery: Discovery | None, rate: float) -> None:
        self._view, self._topics, self._discovery, self._rate = view, topics, discovery, rate
        self._news: dict[int, None] = {}  # these three are ordered sets of sensors
        self._unannounced: dict[int, None] = {}
        self._to_repeat: dict[int, None] = {}
        self._paced: deque[Message] = deque()
        self._numeric: set[int] = set()  # announced as having numbers for values
        self._problems: Ints | None = None
        self._tokens, self._tokens_at, self._repeat_at, self._check_at = 0.0, -math.inf, 0.0, 0.0

    def announce(self) -> None:
        self._unannounced = dict.fromkeys(range(len(self._view.fleet)))
        self._repeat_at = math.inf  # each state follows its sensor's configs

    def use(self, view: View) -> None:
        """After a reload."""
        old, new = self._view.fleet, view.fleet
        for k, name in enumerate(old.ids):
            if name not in new.index:
                self.remove(name)
            elif self._discovery and old.kind(k).listens != new.kind(new.index[name]).listens:
                self._paced += self._discovery.removals(name, ("refresh", "next_report"))
        self._news = {new.index[old.ids[k]]: None for k in self._news if old.ids[k] in new.index}
        self._view, self._to_repeat, self._numeric, self._problems = view, {}, set(), None
        self.announce()

    def remove(self, name: str) -> None:
        self._paced += self._discovery.removals(name) if self._discovery else []
        self._paced.append((self._topics.sensor(name, "state"), b"", True))

    def see_news(self, sensors: set[int]) -> None:
        self._news.update(dict.fromkeys(sensors))

    def step(self, now: Moment) -> list[Message]:
        if now.steady >= self._check_at:
            self._check(now.steady)
        news = _take(self._news, NEWS_AT_ONCE)
        if self._discovery:
            self._unannounced.update(
                {k: None for k in news if self._is_numeric(k) != (k in self._numeric) and not self._has_unit(k)}
            )
        messages = self._states(news, now)
        earned = (now.steady - self._tokens_at) * self._rate
        self._tokens, self._tokens_at = min(self._tokens + earned, max(BURST_S * self._rate, 1)), now.steady
        while self._tokens >= 1 and len(messages) < 2 * NEWS_AT_ONCE:
            if self._paced:
                messages.append(self._paced.popleft())
            elif self._unannounced:
                self._queue_configs(_take(self._unannounced, 1)[0])
                continue
            elif self._to_repeat:
                messages += self._states(_take(self._to_repeat, 1), now)
            else:
                break
            self._tokens -= 1
        return messages

    def _check(self, now: float) -> None:
        self._check_at = now + max(CHECK_EVERY_S, len(self._view.fleet) / 10_000)
        problems = self._view.present_problems()
        if self._problems is not None:
            self._to_repeat = dict.fromkeys(np.flatnonzero(problems != self._problems).tolist()) | self._to_repeat
        self._problems = problems
        if self._to_repeat or self._unannounced or self._repeat_at == math.inf:
            self._repeat_at = min(self._repeat_at, now + STATES_EVERY_S)
        elif now >= self._repeat_at:
            self._repeat_at = now + STATES_EVERY_S
            self._to_repeat = dict.fromkeys(range(len(problems)))

    def _queue_configs(self, k: int) -> None:
        self._to_repeat[k] = None
        if self._discovery:
            self._numeric.discard(k)
            self._numeric.update([k] if self._is_numeric(k) else [])
            self._paced += self._discovery.configs(self._view.fleet, k, k in self._numeric)

    def _is_numeric(self, k: int) -> bool:
        entry = self._view.cache.entries[k]
        return entry is not None and type(entry.value) in (int, float)

    def _has_unit(self, k: int) -> bool:
        return k in self._view.fleet.devices and self._view.fleet.devices[k].unit is not None

    def _states(self, sensors: list[int], now: Moment) -> list[Message]:
        rows = self._view.rows(np.array(sensors, dtype=np.intp), now)
        return [(self._topics.sensor(row["id"], "state"), state_of(row, bool(self._discovery)), True) for row in rows]


def _take(ordered: dict[int, None], count: int) -> list[int]:
    taken = list(islice(ordered, count))
    for k in taken:
        del ordered[k]
    return taken
