"""What a sensor's state needs of a belief.

A belief changes only when evidence comes, and each piece of evidence has the slot in which it held. Questions have a
slot too, and are about the start of that slot. So time passes without any call, and late evidence is no special case.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from shared.model.arrays import Bools, Floats, Ints, Sensors
from shared.model.fleet import Fleet

OFF_TABLE = -1
Record = dict[str, Any]

_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_below(bound: Floats | float, mean: Floats | float, spread: Floats | float) -> Floats:
    """The chance that a normal variable is below the bound."""
    chance: Floats = _erfc(np.divide(np.subtract(mean, bound), np.maximum(spread, 1e-3) * math.sqrt(2))) / 2
    return chance


class Belief(ABC):
    """What is known of each battery. It counts the units above the reserve, so "empty" means at the reserve."""

    name: ClassVar[str]

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.reserve: Ints = fleet.each("reserve")
        self.capacity: Ints = fleet.each("battery") - self.reserve
        self.since = np.zeros(len(fleet), dtype=np.int64)  # the slot of the latest evidence

    @abstractmethod
    def see_report(self, k: int, level: int, slot: int) -> None:
        """The sensor spent a unit, and had `level` before it did. The level may be NO_LEVEL."""

    @abstractmethod
    def see_silence(self, k: int, slot: int) -> None:
        """The sensor should have reported, and did not."""

    def see_level(self, k: int, level: int, slot: int) -> None:
        """A battery reading came in a message of its own."""
        self.see_report(k, level, slot)

    def see_answers(self, sensors: Ints, levels: Ints, slot: int) -> None:
        """What came of many commands in one slot: for each, a level or SILENCE."""
        for k, level in zip(sensors.tolist(), levels.tolist(), strict=True):
            if level:
                self.see_report(k, level, slot)
            else:
                self.see_silence(k, slot)

    def see_requests(self, requested: Bools | int) -> None:  # noqa: B027
        """Who was asked for in a slot that has ended. Only a belief that learns has a use for it."""

    @abstractmethod
    def mean_and_spread(self, sensors: Sensors, slot: int) -> tuple[Floats, Floats]:
        """The expected level and its standard deviation."""

    def p_empty(self, sensors: Sensors, slot: int) -> Floats:
        return normal_below(0.5, *self.mean_and_spread(sensors, slot))

    def law(self, k: int, slot: int) -> Floats:
        """The chance of each level of one battery."""
        below = normal_below(np.arange(self.capacity[k]) + 0.5, *self.mean_and_spread(np.array([k]), slot))
        return np.diff(below, prepend=0, append=1)

    def whole_law(self, k: int, slot: int) -> Floats:
        """The same for the levels 0..B, with the reserve taken as held."""
        return np.concatenate([np.zeros(self.reserve[k]), self.law(k, slot)])

    def coarse_law(self, k: int, slot: int, max_bars: int) -> Floats:
        """`whole_law` or, for a battery with more levels than that, the chances of so many equal ranges."""
        reserve, levels = self.reserve.item(k), self.reserve.item(k) + self.capacity.item(k) + 1
        if levels <= max_bars:
            return self.whole_law(k, slot)
        edges = np.linspace(0, levels, max_bars + 1)[1:-1] - 0.5 - reserve
        return np.diff(normal_below(edges, *self.mean_and_spread(np.array([k]), slot)), prepend=0, append=1)

    def cells(self, sensors: Sensors, slot: int) -> tuple[Ints, Ints]:
        """Rows and steps; the row is OFF_TABLE where no cell describes the belief."""
        steps = np.zeros_like(self.since[sensors])
        return steps + OFF_TABLE, steps

    def describe(self, k: int, slot: int) -> tuple[int, int, float]:
        """One sensor's row, step and chance of being empty."""
        one = np.array([k])
        rows, steps = self.cells(one, slot)
        return rows.item(), steps.item(), self.p_empty(one, slot).item()

    @abstractmethod
    def save(self, k: int) -> Record:
        """Plain values that hold as of ``since[k]``. "level" is the expected level just after that evidence."""

    @abstractmethod
    def restore(self, k: int, record: Record, since: int) -> None:
        """Go back to a record, which another kind of belief or another size of battery may have saved."""

    def snapshot(self) -> Self:
        """A copy that another thread may read while this one moves on."""
        twin = copy.copy(self)
        vars(twin).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        return twin
