"""The paper's belief: a cell (row, step) for each sensor, exact on a link that loses nothing."""

from functools import lru_cache
from typing import ClassVar

import numpy as np

from gateway.beliefs.base import Belief
from gateway.solvers.cells import beliefs
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet
from shared.model.parameters import NO_EVIDENCE


@lru_cache(maxsize=2048)
def _law_of_cell(rate: float, capacity: int, row: int, steps: int) -> Floats:
    return beliefs(rate, capacity, np.array([row]), np.array([steps])).ravel()


class CellBelief(Belief):
    """`steps` keeps counting past the table's `depth`, so the probabilities stay true where the table is cut."""

    name: ClassVar[str] = "cell"
    STATE: ClassVar[tuple[str, ...]] = ("row", "steps")

    def __init__(self, fleet: Fleet, depths: list[int]) -> None:
        super().__init__(fleet)
        self.rate: Floats = fleet.each("harvest_rate")
        self.depth: Ints = fleet.spread(depths)
        self.row = np.zeros(len(fleet), dtype=np.int64)
        self.steps = np.zeros(len(fleet), dtype=np.int64)

    def advance(self, requested: Bools, commanded: Ints, levels: Ints) -> None:
        self.steps += 1
        seen = levels != NO_EVIDENCE
        moved = commanded[seen]
        self.row[moved] = np.maximum(levels[seen], 1)  # silence and a last unit both leave an empty battery
        self.steps[moved] = 0

    def skip(self, slots: int) -> None:
        self.steps += slots

    def relocate(self, k: int, level: int, steps: int) -> None:
        self.row[k], self.steps[k] = level, steps

    def distribution(self, sensors: Ints) -> Floats:
        law = np.zeros((len(sensors), self.width))
        if len(sensors) == 1:  # a user's policy may ask in every slot, and the same few cells come again and again
            cell = [array.item(sensors[0]) for array in (self.rate, self.capacity, self.row, self.steps)]
            law[0, : cell[1] + 1] = _law_of_cell(*cell)
            return law
        capacities = self.capacity[sensors]
        for capacity in set(capacities.tolist()):
            some = sensors[capacities == capacity]
            law[capacities == capacity, : capacity + 1] = beliefs(
                self.rate[some], capacity, self.row[some], self.steps[some]
            )
        return law

    def p_empty(self, sensors: Ints) -> Floats:
        row, dry = self.row[sensors], 1 - self.rate[sensors]
        at_first = np.where(row == 0, 1 / (self.capacity[sensors] + 1), dry * (row == 1))
        chance: Floats = at_first * dry ** self.steps[sensors]
        return chance

    def cells(self, sensors: Ints) -> tuple[Ints, Ints]:
        return self.row[sensors], np.minimum(self.steps[sensors], self.depth[sensors])
