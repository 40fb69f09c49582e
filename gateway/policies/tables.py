"""Policies that look their answer up by belief cell. All kinds' tables lie in one flat array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gateway.beliefs.cell import CellBelief
from gateway.policies.base import Policy
from gateway.solvers.table import Table
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet


class _Lookup:
    """Arrays of shape (2, rows, steps, ...), one for each kind."""

    def __init__(self, fleet: Fleet, belief: CellBelief, tables: Sequence[NDArray[Any]]) -> None:
        self._belief = belief
        # Steps go first, so that the cells which are visited most lie together.
        self.flat = np.concatenate([np.moveaxis(table, 2, 0).ravel() for table in tables])
        self._start = fleet.spread(np.cumsum([0] + [table.size for table in tables[:-1]]))
        self._per_row = _narrow(fleet.spread([table[0, 0, 0].size for table in tables]))
        self._rows = _narrow(fleet.spread([table.shape[1] for table in tables]))

    def positions(self, requested: Bools) -> Ints:
        position: Ints = np.minimum(self._belief.steps, self._belief.depth)
        position += position
        position += requested
        position *= self._rows
        position += self._belief.row
        position *= self._per_row
        position += self._start
        return position


def _narrow(values: Ints) -> Ints:
    """One number where all are equal: NumPy then reads no second array."""
    return values[:1] if (values == values[0]).all() else values


class ThresholdPolicy(Policy):
    def __init__(self, fleet: Fleet, belief: CellBelief, tables: Sequence[Table]) -> None:
        self.tables = tables
        self._lookup = _Lookup(fleet, belief, [table.thresholds for table in tables])

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Bools:
        wanted: Bools = aoi >= self._lookup.flat.take(self._lookup.positions(requested))
        return wanted


class AdvantagePolicy(Policy):
    """Scores from arrays [r, row, step, Δ − 1]."""

    def __init__(self, fleet: Fleet, belief: CellBelief, scores: Sequence[Floats]) -> None:
        self._lookup = _Lookup(fleet, belief, scores)

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Floats:
        position = self._lookup.positions(requested)
        position += aoi
        position -= 1
        scores: Floats = self._lookup.flat.take(position)
        return scores
