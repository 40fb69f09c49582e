"""Every sensor's state. Nothing outside this file writes an age or a belief: the rest of the gateway tells it events.

| event | method |
|---|---|
| time passed | `begin_slot`, `end_slot`, `skip` |
| asked | `asked` |
| commanded | `commanded`, and `told_to_sleep` |
| reported | `reported`, and `gauged` for a battery reading alone |
| silent | concluded by `end_slot`; `not_heard` withdraws it |
| absent | `announced`, `broker_returned` |
| restored | `restored`, from what `save` gave |

The state holds *dates*, not ages: the slot in which each cached value was measured, and the slot of the belief's
latest evidence. An age is the distance from a date to the slot that is asked about, so it cannot fall behind when
slots are skipped. An on-time, a late, an unasked and a scheduled report differ only in their dates.

A command stays *open* for as long as its sensor's updates have lately taken, and the sensor is not commanded again
meanwhile. If it closes without an update, that is a silence. The belief before the first such silence is kept, so an
update that comes later still can take back the silence that it explains, and leave the others standing.

A simulation has no messages that could be late. It uses `answered`, which is the same for a command settled at once.
"""

import copy
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gateway.beliefs.base import Belief, Record
from gateway.slot.presence import Presence
from shared.model.arrays import EVERYONE, Bools, Ints, Sensors
from shared.model.fleet import Fleet
from shared.model.parameters import NO_LEVEL

NEVER = -(2**40)  # the date of what has not happened: older than any age that counts
REMEMBERED_COMMANDS = 64  # for each sensor; an update later than so many further commands must name the run
MAX_DELAY_SLOTS = 64  # an update that took longer is an accident, not the sensor's habit
MAX_UNNAMED_DELAY_SLOTS = 8  # a report that names no slot is taken to answer a command at most this old
GAP_MEMORY = 0.8  # what is left, at each report, of the longest gap that a pushing sensor has had


class Report(NamedTuple):
    level: int  # before its unit was spent, or NO_LEVEL
    sent: int  # the slot in which the unit was spent
    measured: int | None  # the slot of its value, or None if it brought none that is usable
    names_slot: bool = True  # else it is taken to answer the latest command


class Saved(NamedTuple):
    """What outlives a restart. Times are slots."""

    measured: int
    reported: int
    level: int
    levelless_reports: int
    sleep: int
    expected_gap: int
    delay: int
    belief_since: int
    belief: Record


@dataclass
class _Command:
    slot: int
    grace: int  # further slots to wait, because it went out late in its own
    could_be_heard: bool
    is_open: bool = True


@dataclass
class _Unanswered:
    commands: deque[_Command] = field(default_factory=lambda: deque(maxlen=REMEMBERED_COMMANDS))
    before_silences: tuple[Record, int] | None = None  # the belief, and its date


class FleetState:
    def __init__(self, fleet: Fleet, belief: Belief) -> None:
        size = len(fleet)
        self.fleet, self.belief, self.presence = fleet, belief, Presence()
        self.max_aoi: Ints = fleet.each("max_aoi")
        self.slot = 0  # the slot under way or, between slots, the one that has ended
        self.measured = np.full(size, NEVER)  # the slot of the cached value
        self.reported_in = np.full(size, NEVER)
        self.level = np.full(size, NO_LEVEL)  # the latest battery reading,
        self.levelless_reports = np.zeros(size, dtype=np.int64)  # and the reports since
        self.sleep = np.zeros(size, dtype=np.int64)  # the latest instruction, or 0
        self.expected_gap = np.zeros(size, dtype=np.int64)  # from the last report to the next, or 0 if unknown
        self.free_from = np.zeros(size, dtype=np.int64)  # the first slot in which it may be commanded again
        self.all_free_from = 0
        self.unanswered_since = np.full(size, NEVER)  # the first command after the last report
        self.changed: set[int] = set()  # since the owner last cleared it; only messages add to it
        self._lateness: dict[int, tuple[int, int]] = {}  # of the last two updates, where either was late
        self._unanswered: dict[int, _Unanswered] = {}
        self._open: set[int] = set()  # sensors with an open command
        self._reserved = bool(belief.reserve.any())

    # Questions

    def aoi(self, slot: int, sensors: Sensors = EVERYONE) -> Ints:
        """The age of the cached values at the end of a slot, unless a report comes: 1 for one measured in it."""
        age: Ints = slot + 1 - self.measured[sensors]
        return np.minimum(age, self.max_aoi[sensors], out=age)

    def aoi_of(self, k: int, slot: int) -> int:
        return min(slot + 1 - self.measured.item(k), self.max_aoi.item(k))

    def delay(self, k: int) -> int:
        """How many slots after its command the sensor's update is still expected."""
        return max(*self._lateness.get(k, (0, 0)), self.fleet.kind(k).update_delay)

    def awaits_update(self, k: int) -> bool:
        return k in self._open

    def was_commanded_in(self, k: int, slot: int) -> bool:
        """Whether a command of that slot is still without its update."""
        return k in self._unanswered and any(command.slot == slot for command in self._unanswered[k].commands)

    def least_level(self, k: int) -> int:
        """The latest reading less the reports since, as if nothing was harvested; NO_LEVEL once that is used up."""
        level, spent = self.level.item(k), self.levelless_reports.item(k)
        if level == NO_LEVEL or (spent and level - spent <= self.belief.reserve.item(k)):
            return NO_LEVEL
        least: int = level - spent
        return least

    def snapshot(self) -> "FleetState":
        """A copy that another thread may ask about ages, beliefs and presence while this one moves on."""
        twin = copy.copy(self)
        vars(twin).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        twin.belief, twin.presence = self.belief.snapshot(), Presence()
        twin.presence.online = self.presence.online.copy()
        return twin

    # Time

    def begin_slot(self) -> int:
        self.slot += 1
        return self.slot

    def end_slot(self) -> None:
        for k in sorted(self._open):
            self._close_commands(k)

    def skip(self, slots: int) -> None:
        """Let slots pass unseen, between two slots."""
        self.slot += slots

    def asked(self, requested: Bools | int) -> None:
        self.belief.see_requests(requested)

    # Commands and what comes of them

    def commanded(self, k: int, grace: int = 0) -> None:
        command = _Command(self.slot, grace, self.presence.could_hear(k, self.slot))
        self._unanswered.setdefault(k, _Unanswered()).commands.append(command)
        self._open.add(k)
        if self.unanswered_since.item(k) == NEVER:
            self.unanswered_since[k] = self.slot
        self._hold(k, self.slot + max(1 + grace + self.delay(k), self.presence.pause_after_command(k)))

    def not_heard(self, k: int | None = None) -> None:
        """The open commands, to one sensor or to all, may not have arrived, or their answers were lost or garbled."""
        for sensor in self._open if k is None else self._open & {k}:
            for command in self._unanswered[sensor].commands:
                if command.is_open:
                    command.could_be_heard = False

    def reported(self, k: int, report: Report) -> None:
        self._came_back(k)
        self.unanswered_since[k] = NEVER
        later = self._match_commands(k, report)
        if report.sent >= self.belief.since.item(k):
            self._note_report(k, report.level, report.sent)
        if report.measured is not None and report.measured > self.measured.item(k):
            self.measured[k] = report.measured
        for command in later:  # they stand as before, and the wait for the next follows the delay just learned
            self._unanswered.setdefault(k, _Unanswered()).commands.append(command)
            if command.is_open:
                self._open.add(k)
            else:
                self._conclude_silence(k, command)
            self._hold(k, command.slot + 1 + command.grace + self.delay(k))
        self.changed.add(k)

    def gauged(self, k: int, level: int) -> None:
        self.belief.see_level(k, level, self.slot)
        self.level[k], self.levelless_reports[k] = level, 0
        self._guard_reserve(k, level)
        self.changed.add(k)

    def told_to_sleep(self, k: int, slots: int, takes_effect_late: bool) -> None:
        earlier = self.sleep.item(k)
        self.expected_gap[k] = earlier if takes_effect_late else slots
        self.sleep[k] = slots

    def answered(self, k: int, level: int) -> None:
        """A command of this slot was settled at once, by a report of this level or by SILENCE."""
        if level:
            self.measured[k] = self.slot
            self.belief.see_report(k, level, self.slot)
        else:
            self.belief.see_silence(k, self.slot)

    def all_answered(self, sensors: Ints, levels: Ints) -> None:
        self.measured[sensors[levels > 0]] = self.slot
        self.belief.see_answers(sensors, levels, self.slot)

    def _note_report(self, k: int, level: int, slot: int) -> None:
        self.belief.see_report(k, level, slot)
        if self.reported_in.item(k) != NEVER and self.fleet.kind(k).mode == "push":
            gap = slot - self.reported_in.item(k)
            self.expected_gap[k] = max(gap, round(GAP_MEMORY * self.expected_gap.item(k)))
        self.reported_in[k] = slot
        if level == NO_LEVEL:
            self.levelless_reports[k] += 1
        else:
            self.level[k], self.levelless_reports[k] = level, 0
            self._guard_reserve(k, level)

    def _guard_reserve(self, k: int, level: int) -> None:
        if self._reserved and level <= self.belief.reserve.item(k):
            self._hold(k, self.slot + self.fleet.kind(k).recovery_wait(level))

    def _match_commands(self, k: int, report: Report) -> list[_Command]:
        """Learn the delay, and take back the silences from the report's own command on. Returns the later commands."""
        unanswered = self._unanswered.pop(k, None)
        if unanswered is None:
            return []
        self._open.discard(k)
        self.free_from[k] = self.slot + 1
        commands, explains = unanswered.commands, report.sent
        if not report.names_slot and 0 <= report.sent - commands[-1].slot <= MAX_UNNAMED_DELAY_SLOTS:
            explains = commands[-1].slot
        for command in commands:
            if command.slot == explains:
                self._learn_delay(k, max(self.slot - command.slot - command.grace, 0))
        silences = [command.slot for command in commands if command.could_be_heard and not command.is_open]
        if unanswered.before_silences and silences and silences[-1] >= explains:
            self.belief.restore(k, *unanswered.before_silences)
            for slot in silences:
                if slot < explains:
                    self.belief.see_silence(k, slot)
        return [command for command in commands if command.slot > report.sent]

    def _learn_delay(self, k: int, lateness: int) -> None:
        last_two = (self._lateness.pop(k, (0, 0))[1], lateness if lateness <= MAX_DELAY_SLOTS else 0)
        if any(last_two):
            self._lateness[k] = last_two

    def _close_commands(self, k: int) -> None:
        """Close each command whose time is up with the end of this slot."""
        delay = self.delay(k)
        for command in self._unanswered[k].commands:
            if not command.is_open:
                continue
            if command.slot + command.grace + delay > self.slot:
                return
            command.is_open = False
            self._conclude_silence(k, command)
        self._open.discard(k)

    def _conclude_silence(self, k: int, command: _Command) -> None:
        if not command.could_be_heard or command.slot < self.belief.since.item(k):
            return
        unanswered = self._unanswered[k]
        if unanswered.before_silences is None:
            unanswered.before_silences = (self.belief.save(k), self.belief.since.item(k))
        self.belief.see_silence(k, command.slot)
        self.changed.add(k)

    def _hold(self, k: int, until: int) -> None:
        self.free_from[k] = until
        self.all_free_from = max(self.all_free_from, until)

    # Presence

    def announced(self, k: int, is_online: bool, *, is_stored: bool = False) -> None:
        """A status. A broker replays a stored `online` whether the sensor is back or not."""
        if not is_online:
            self.presence.went_offline(k)
            self.free_from[k] = max(self.free_from.item(k), self.slot)  # from when it counts as kept waiting
            self.not_heard(k)
        elif is_stored and self.presence.is_in_doubt:
            self.presence.may_be_online(k)
        else:
            self._came_back(k)
            self.presence.came_online(k)

    def broker_returned(self, unsure_slots: int) -> None:
        self.presence.broker_returned(self.slot + unsure_slots)

    def _came_back(self, k: int) -> None:
        if k in self.presence.away:
            self.free_from[k] = self.slot + 1
        self.presence.heard(k)

    # Restarts

    def save(self, k: int) -> Saved:
        arrays = (self.measured, self.reported_in, self.level, self.levelless_reports, self.sleep, self.expected_gap)
        measured, reported, level, levelless, sleep, gap = (array.item(k) for array in arrays)
        delay = max(self._lateness.get(k, (0, 0)))
        since = self.belief.since.item(k)
        return Saved(measured, reported, level, levelless, sleep, gap, delay, since, self.belief.save(k))

    def restored(self, k: int, saved: Saved) -> None:
        self.measured[k], self.reported_in[k] = saved.measured, saved.reported
        self.level[k] = min(saved.level, self.fleet.kind(k).model.battery)
        self.levelless_reports[k] = saved.levelless_reports
        self.sleep[k], self.expected_gap[k] = saved.sleep, saved.expected_gap
        self._learn_delay(k, saved.delay)
        self.belief.restore(k, saved.belief, saved.belief_since)
        if saved.level != NO_LEVEL:
            self._guard_reserve(k, saved.level)

    def take_over(self, k: int, other: "FleetState", other_k: int) -> None:
        """Between two slots, go on with a sensor of the state that this one replaces."""
        self.restored(k, other.save(other_k))
        self._hold(k, other.free_from.item(other_k))
        self.unanswered_since[k] = other.unanswered_since[other_k]
        if other_k in other.presence.online:
            self.presence.online[k] = other.presence.online[other_k]
        if other_k in other.presence.away:
            self.presence.away[k] = other.presence.away[other_k]
        if other_k in other._unanswered:
            self._unanswered[k] = other._unanswered[other_k]
        if other_k in other._open:
            self._open.add(k)
