"""Run time, from the clocks that the gateway is given, through restarts and through steps of the wall clock."""

import math
from numbers import Real

from msgspec import Struct

from gateway.timeline import Date, Moment, Schedule
from shared.errors import BadInput

STEP_S = 1.0  # a wall clock that parts from the steady one by less has only drifted, or was read a little later
MAX_AWAY_S = 10 * 365 * 86400.0  # a longer absence is a wall clock that has gone wrong
SETTING_S = (
    7 * 86400.0
)  # a step within so long after a reboot is the clock being set, and shows how long the host was off
MARGIN_S = 1e-3  # between the last date before a reboot and the first after it, so that they can be told apart


class Reboot(Struct):
    """A start at which only the wall clock could tell the time away. A board without a clock battery tells it wrong."""

    date: Date
    away_s: float  # as the wall clock then had it
    stepped_s: float = 0.0  # the sum of its steps since
    ages_known_from: Date | None = None  # as it was before

    @property
    def known_away_s(self) -> float | None:
        """A host wakes with its clock behind and never ahead, so a step back only undoes a step forward."""
        away_s = self.away_s + max(self.stepped_s, 0)
        return max(away_s, 0) if -STEP_S < away_s < MAX_AWAY_S else None


class SavedClock(Struct):
    run: str
    schedule: Schedule
    is_lockstep: bool
    slot: int  # the latest that had begun
    reserved: int  # no slot number above this has been used
    date: Date
    wall: float
    steady: float
    boot: str | None  # two steady times can be compared only within the same boot
    reboot: Reboot | None = None
    missed_until: Date | None = None  # see Site.missed_until


class Clock:
    """`latest` is the latest date in any stored record, since a crash leaves the saved clock behind them."""

    def __init__(
        self, wall: float, steady: float | None, boot: str | None, saved: SavedClock | None, latest: float
    ) -> None:
        _check(wall, steady)
        self._boot, self._saved = boot if steady is not None else None, saved
        steady = steady or 0.0
        self.reboot: Reboot | None = None
        self._keeps_slots = True  # whether the slots may go on where they would have been
        date = self._resume(saved, wall, steady, max(latest, saved.date)) if saved else 0.0
        self.now = Moment(date, wall, steady)
        self._date_less_steady, self._wall_less_steady = date - steady, wall - steady
        if saved and self._is_same_boot(saved, steady):  # so that a step while the gateway was stopped is seen
            self._wall_less_steady = saved.wall - saved.steady

    def _is_same_boot(self, saved: SavedClock, steady: float) -> bool:
        return self._boot is not None and self._boot == saved.boot and steady >= saved.steady and not saved.is_lockstep

    def _resume(self, saved: SavedClock, wall: float, steady: float, latest: float) -> float:
        if self._is_same_boot(saved, steady):
            self.reboot = saved.reboot
            return saved.date + steady - saved.steady
        away_s = wall - saved.wall - (latest - saved.date)
        self.reboot = Reboot(latest, round(away_s, 5), ages_known_from=_ages_known_from(saved.reboot))
        self._keeps_slots = self._boot is None and self.reboot.known_away_s is not None
        self.reboot.date += max(self.reboot.known_away_s or 0, 0 if self._keeps_slots else MARGIN_S)
        return self.reboot.date

    @property
    def ages_known_from(self) -> float | None:
        return _ages_known_from(self.reboot)

    def read(self, wall: float, steady: float | None) -> float:
        """Move `now` on. Returns the step that the wall clock has made, or 0.

        Without a steady clock, a step forward cannot be told from time passing.
        """
        _check(wall, steady)
        steady = max(wall - self._wall_less_steady if steady is None else steady, self.now.steady)
        self.now = Moment(steady + self._date_less_steady, wall, steady)
        step_s = wall - steady - self._wall_less_steady
        if abs(step_s) < STEP_S:
            return 0.0
        self._wall_less_steady += step_s
        return step_s

    def correct_time_away(self, step_s: float) -> float:
        """After a step. Returns how much longer the host now seems to have been off."""
        reboot = self.reboot
        if reboot is None or self.now.date - reboot.date > SETTING_S:
            return 0.0
        before = reboot.known_away_s or 0.0
        reboot.stepped_s += step_s
        longer_s = (reboot.known_away_s or 0.0) - before
        if reboot.ages_known_from is not None:
            reboot.ages_known_from -= longer_s
        return longer_s

    def first_schedule(self, slot_length_s: float, is_lockstep: bool) -> Schedule:
        """For slots that are to begin now. No slot number is ever used twice."""
        saved, date = self._saved, self.now.date
        if saved is None:
            return Schedule(1, date, slot_length_s)
        old = saved.schedule
        if saved.is_lockstep and is_lockstep:  # no time passes but the slots
            return Schedule(saved.reserved + 1, old.start_of(saved.reserved + 1), slot_length_s)
        is_sure = self._is_same_boot(saved, self.now.steady)  # that no slot was begun ahead of this clock
        if self._keeps_slots and slot_length_s == old.slot_length_s and not (is_lockstep or saved.is_lockstep):
            coming = max(old.slot_at(date if is_sure else date - MARGIN_S / 10), saved.slot) + 1
            return Schedule(coming if is_sure else max(coming, saved.reserved + 1), old.start_of(coming), slot_length_s)
        used = max(old.slot_at(date), saved.slot) if is_sure else saved.reserved
        return Schedule(max(used, saved.slot + math.ceil((date - saved.date) / slot_length_s)) + 1, date, slot_length_s)

    def save(self, run: str, schedule: Schedule, is_lockstep: bool, slot: int, reserved: int) -> SavedClock:
        date = schedule.start_of(slot + 1) if is_lockstep else self.now.date
        now, reboot = self.now, self.reboot
        return SavedClock(run, schedule, is_lockstep, slot, reserved, date, now.wall, now.steady, self._boot, reboot)


def _ages_known_from(reboot: Reboot | None) -> float | None:
    if reboot is None:
        return None
    return reboot.date if reboot.known_away_s is None else reboot.ages_known_from


def _check(wall: float, steady: float | None) -> None:
    if not (isinstance(wall, float | Real) and abs(wall) + abs(steady or 0) < 100 * MAX_AWAY_S):
        raise BadInput(f"the time must be in seconds, not {wall!r}")
