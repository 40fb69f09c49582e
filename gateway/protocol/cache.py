"""The latest reading of each sensor, and the rules for which updates may replace it."""

from collections import deque
from typing import Any, NamedTuple

from shared.model.battery_scale import to_level
from shared.model.fleet import Fleet
from shared.wire.codec import BadMessage
from shared.wire.messages import Update

REMEMBERED_COMMANDS = 64  # for each sensor: an update later than so many further commands must name the run
_REAL_CLOCK = 1e9  # a smaller time is a device's uptime, and says nothing of when it was sent


class Entry(NamedTuple):
    value: Any
    time: float
    slot: int
    level: int


class Cache:
    def __init__(self, fleet: Fleet, run: str) -> None:
        self._fleet, self._run = fleet, run
        self.entries: list[Entry | None] = [None] * len(fleet)
        self.changed: set[int] = set()  # since the owner last cleared it
        self._unanswered: dict[int, deque[tuple[int, float]]] = {}  # slot, and the wall time at its start
        self._slot, self._wall_time, self._previous_wall_time, self._began = 0, 0.0, 0.0, 0.0

    def begin_slot(self, slot: int, wall_time: float) -> None:
        self._slot, self._previous_wall_time, self._wall_time = slot, self._wall_time or wall_time, wall_time
        self._began = min(self._began or wall_time, wall_time)

    def note_unanswered(self, k: int) -> None:
        if k not in self._unanswered:
            self._unanswered[k] = deque(maxlen=REMEMBERED_COMMANDS)
        self._unanswered[k].append((self._slot, self._wall_time))

    def commanded_since(self, k: int, slot: int) -> bool:
        return k in self._unanswered and self._unanswered[k][-1][0] > slot

    def accept(self, k: int, update: Update) -> Entry:
        """Store the update, or raise BadMessage. Without a time, it is as old as the start of its slot."""
        held, kind = self.entries[k], self._fleet.kind(k)
        if update.run is not None and update.run != self._run:
            raise BadMessage("other_run", f"the update is from the run {update.run!r}, and this is {self._run!r}")
        if not 0 < update.slot <= self._slot:
            raise BadMessage("other_run", f"the update is for slot {update.slot}, and this is slot {self._slot}")
        if held and update.slot <= held.slot:
            raise BadMessage("repeated", f"the update is for slot {update.slot}, and the cache has slot {held.slot}")
        began = self._start_of(k, update.slot)
        before_this_run = update.slot < self._slot and _REAL_CLOCK < (update.time or 0) < self._began - 1
        if (began is None and (update.run is None or update.time is None)) or (update.run is None and before_this_run):
            raise BadMessage("other_run", f"the update for slot {update.slot} answers no command of this run")
        try:
            level = to_level(update.battery, kind.battery_scale, kind.model.battery)
        except ValueError as error:
            raise BadMessage("bad_battery", str(error)) from None
        entry = self.entries[k] = Entry(
            update.value, (began or 0.0) if update.time is None else update.time, update.slot, level
        )
        self.changed.add(k)
        if not self.commanded_since(k, update.slot):
            self._unanswered.pop(k, None)
        return entry

    def _start_of(self, k: int, slot: int) -> float | None:
        if slot >= self._slot - 1:
            return self._wall_time if slot == self._slot else self._previous_wall_time
        return next((began for commanded, began in self._unanswered.get(k, ()) if commanded == slot), None)
