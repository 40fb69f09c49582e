"""The sensors as people and plain consumers see them."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from gateway.protocol.core import Gateway
from gateway.protocol.dating import ANSWER_TOLERANCE_S
from gateway.protocol.schedule import Moment
from gateway.service.live.diagnosis import FINE, PROBLEMS, UNREADABLE, Diagnosis, reason
from gateway.slot.state import NEVER
from shared.model.arrays import EVERYONE, Ints
from shared.model.device import Device

MAX_BELIEF_BARS = 257  # the belief of a larger battery is shown over this many equal ranges of levels
NO_DEVICE = Device()
Row = dict[str, Any]


class View:
    """It reads the gateway's own state. A `snapshot` has a copy, which any thread can read at its own pace."""

    def __init__(self, gateway: Gateway) -> None:
        self.fleet, self.state, self._context = gateway.fleet, gateway.state, gateway.context
        self.cache = gateway.context.cache
        self.figures: dict[str, Any] = {}
        self._diagnosis = Diagnosis(gateway.state)

    def snapshot(self, figures: dict[str, Any]) -> Self:
        twin = copy.copy(self)
        twin.state, twin.cache, twin.figures = self.state.snapshot(), self.cache.snapshot(), figures
        return twin

    @cached_property
    def problems(self) -> Ints:
        """Of a snapshot."""
        return self.present_problems()

    def present_problems(self) -> Ints:
        return self._diagnosis.problems(self.state, self.cache.troubles, EVERYONE)

    def problem_counts(self) -> dict[str, int]:
        counts = np.bincount(self.problems, minlength=len(PROBLEMS)).tolist()
        return {name: count for name, count in zip(PROBLEMS, counts, strict=True) if name}

    def select(self, containing: str = "", order: str = "id") -> Ints:
        """The sensors whose ID or name contains the text: in the fleet's order, or by "aoi" or "attention"."""
        found, text = np.arange(len(self.fleet)), containing.lower()
        if text:
            names = {k: device.name for k, device in self.fleet.devices.items() if device.name}
            found = np.flatnonzero(
                [text in f"{name}\n{names.get(k, '')}".lower() for k, name in enumerate(self.fleet.ids)]
            )
        if order == "aoi":
            return found[np.argsort(-self.state.aoi(self.state.slot, found), kind="stable")]
        if order == "attention":
            problems = self.problems[found]
            return found[np.argsort(np.where(problems == FINE, len(PROBLEMS), problems), kind="stable")]
        return found

    def rows(self, sensors: Ints, now: Moment) -> list[Row]:
        return list(self._rows(sensors, now)) if len(sensors) else []

    def _rows(self, sensors: Ints, now: Moment) -> Iterator[Row]:
        state, cache, belief = self.state, self.cache, self.state.belief
        expected = belief.reserve[sensors] + belief.mean_and_spread(sensors, state.slot + 1)[0]
        columns = (
            sensors,
            state.aoi(state.slot, sensors),
            expected.round(3),
            belief.p_empty(sensors, state.slot + 1).round(4),
            self._diagnosis.problems(state, cache.troubles, sensors),
        )
        for k, aoi, level, p_empty, problem in zip(*(column.tolist() for column in columns), strict=True):
            device, kind = self.fleet.devices.get(k, NO_DEVICE), self.fleet.kind(k)
            value, time = cache.entries[k] or (None, None)
            charge = level / kind.model.battery
            if device.state_topic or not kind.listens:  # these report often, and what they said beats an estimate
                charge = cache.charges.get(k)
                level = level if charge is None else state.level.item(k)
            trouble = cache.troubles.get(k) if problem == UNREADABLE else None
            yield {
                "id": self.fleet.ids[k],
                "name": device.name or self.fleet.ids[k],
                "mode": kind.mode,
                "value": value,
                "unit": device.unit,
                "time": time,
                "age": None if time is None else self._age_s(k, time, now),
                "updated_slot": None if time is None else state.measured.item(k),
                "aoi": aoi,
                "battery": level,
                "capacity": kind.model.battery,
                "battery_percent": None if charge is None else round(100 * charge, 1),
                "p_empty": p_empty,
                "online": state.presence.online.get(k),
                "next_report": self._next_report(k, now),
                "problem": PROBLEMS[problem],
                "reason": f"Unreadable: {trouble.reason}."
                if trouble
                else reason(problem, state, k, self._context.slot_length_s),
                "last_message": trouble and trouble.last_message,
            }

    def belief_bars(self, k: int) -> list[float]:
        bars: list[float] = self.state.belief.coarse_law(k, self.state.slot + 1, MAX_BELIEF_BARS).round(4).tolist()
        return bars

    def _age_s(self, k: int, time: float, now: Moment) -> float:
        """By the wall clock, unless that disagrees with the slots, which no one can set."""
        schedule, measured = self._context.schedule, self.state.measured.item(k)
        if schedule is None:
            return round(int(self.state.slot - measured) * self._context.slot_length_s, 3)
        oldest, by_wall = now.steady - schedule.start_of(measured), now.wall - time
        is_plausible = oldest - 2 * schedule.slot_length_s <= by_wall <= oldest + ANSWER_TOLERANCE_S
        return round(max(by_wall if is_plausible else oldest, 0), 3)

    def _next_report(self, k: int, now: Moment) -> float | None:
        schedule, reported, gap = (
            self._context.schedule,
            self.state.reported_in.item(k),
            self.state.expected_gap.item(k),
        )
        if schedule is None or reported == NEVER or not gap:
            return None
        entry, began = self.cache.entries[k], schedule.wall_start_of(reported, now)
        is_in_that_slot = entry and 0 <= entry.time - began <= schedule.slot_length_s
        return round((entry.time if entry and is_in_that_slot else began) + gap * schedule.slot_length_s, 2)
