"""The belief on a link that drops commands or updates, where a silence has three explanations."""

from typing import ClassVar

import numpy as np

from gateway.beliefs.base import OFF_TABLE
from gateway.beliefs.cell import CellBelief
from gateway.beliefs.filtering import after_silence, after_waiting, raise_by_one
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet
from shared.model.parameters import SILENCE


class LossyBelief(CellBelief):
    """An update puts it on a cell, and a silence takes it off the table until the next update."""

    name: ClassVar[str] = "lossy"
    STATE: ClassVar[tuple[str, ...]] = ("row", "steps", "law")

    def __init__(self, fleet: Fleet, depths: list[int]) -> None:
        super().__init__(fleet, depths)
        self._command_loss, self._update_loss = fleet.each("command_loss"), fleet.each("update_loss")
        self._lossy = (self._command_loss > 0) | (self._update_loss > 0)
        self._full = (np.arange(self.width) == self.capacity[:, None]).astype(float)
        self.law: Floats = super().distribution(np.arange(len(fleet)))

    def advance(self, requested: Bools, commanded: Ints, levels: Ints) -> None:
        super().advance(requested, commanded, levels)
        if len(commanded):
            updated, silent = commanded[levels > 0], commanded[levels == SILENCE]
            self.law[updated] = 0
            self.law[updated, levels[levels > 0] - 1] = 1
            if len(silent):
                law = after_silence(self.law[silent], self._command_loss[silent], self._update_loss[silent])
                law[:, 0] += 1e-300  # a silence that was held impossible means an empty battery after all
                self.law[silent] = law / law.sum(axis=1, keepdims=True)
                self.row[silent[self._lossy[silent]]] = OFF_TABLE
        moving = self.law * self.rate[:, None]
        self.law -= moving
        raise_by_one(self.law, moving, self._full)

    def skip(self, slots: int) -> None:
        super().skip(slots)
        self.law[:] = after_waiting(self.law, self.rate, self.capacity, slots)

    def relocate(self, k: int, level: int, steps: int) -> None:
        super().relocate(k, level, steps)
        self.law[k] = super().distribution(np.array([k]))[0]

    def distribution(self, sensors: Ints) -> Floats:
        law: Floats = self.law[sensors]
        return law

    def p_empty(self, sensors: Ints) -> Floats:
        chance: Floats = self.law[sensors, 0]
        return chance
