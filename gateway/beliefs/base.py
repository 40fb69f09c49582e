"""What the slot logic needs of a belief."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet

OFF_TABLE = -1


class Belief(ABC):
    """The law of every sensor's battery at the start of the coming slot."""

    name: ClassVar[str]
    STATE: ClassVar[tuple[str, ...]]  # the arrays that change, with sensors on their first axis
    day_slots = 0.0  # the length of the day that it has learned about, if any

    def __init__(self, fleet: Fleet) -> None:
        self.capacity: Ints = fleet.each("battery")
        self.width = int(self.capacity.max()) + 1

    @abstractmethod
    def advance(self, requested: Bools, commanded: Ints, levels: Ints) -> None:
        """End a slot. `levels` has, for each commanded sensor, its reported level, SILENCE or NO_EVIDENCE."""

    @abstractmethod
    def skip(self, slots: int) -> None:
        """Let slots pass in which nothing was seen."""

    @abstractmethod
    def relocate(self, k: int, level: int, steps: int) -> None:
        """Sensor k reported `level` in an update after which `steps` further slots have passed."""

    @abstractmethod
    def distribution(self, sensors: Ints) -> Floats:
        """Shape (len(sensors), width)."""

    def p_empty(self, sensors: Ints) -> Floats:
        return self.distribution(sensors)[:, 0]

    def cells(self, sensors: Ints) -> tuple[Ints, Ints]:
        """Rows and steps; the row is OFF_TABLE where no cell describes the belief."""
        return np.full(len(sensors), OFF_TABLE), np.zeros(len(sensors), dtype=np.int64)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in self.STATE}

    def restored(self) -> None:  # noqa: B027
        """The arrays were overwritten from a state file."""

    def frozen(self) -> Self:
        """A copy that another thread may read while this one moves on."""
        twin = copy.copy(self)
        vars(twin).update({name: array.copy() for name, array in self.arrays().items()})
        return twin
