"""Policies for a belief that may be off the table. They build on what a gateway that saw the battery would do."""

from abc import abstractmethod

import numpy as np

from gateway.beliefs.base import Belief
from gateway.policies.base import Policy
from gateway.solvers.exact_battery import level_thresholds, solve_exact_battery
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet

TIE = 1e-7


class GreedyPolicy(Policy):
    def score(self, slot: int, requested: Bools, aoi: Ints) -> Bools:
        return requested


class WeightedPolicy(Policy):
    """Command when the exact-battery advantage, averaged over the belief, is positive (the QMDP rule)."""

    def __init__(self, fleet: Fleet, belief: Belief, price: float) -> None:
        self._belief, self._kind, self._everyone = belief, fleet.kind_of, np.arange(len(fleet))
        self._scores = np.zeros((len(fleet.kinds), 2, int(fleet.each("max_aoi").max()), belief.width))
        for scores, kind in zip(self._scores, fleet.kinds, strict=True):
            advantage = solve_exact_battery(kind.model, price / kind.weight).advantage
            scores[:, : kind.model.max_aoi, : kind.model.battery + 1] = kind.weight * advantage + price
        self._scores += np.array([-TIE, TIE])[:, None, None]

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Floats:
        by_level = self._scores[self._kind, requested.astype(np.intp), aoi - 1]
        scores: Floats = np.einsum("kb,kb->k", by_level, self._belief.distribution(self._everyone))
        return scores


class LevelPolicy(Policy):
    """Do what is optimal at the level that `levels` gives."""

    def __init__(self, fleet: Fleet) -> None:
        self._kind = fleet.kind_of
        self._thresholds = np.zeros((len(fleet.kinds), 2, int(fleet.each("battery").max()) + 1))
        for thresholds, kind in zip(self._thresholds, fleet.kinds, strict=True):
            thresholds[:, : kind.model.battery + 1] = level_thresholds(kind.model)

    @abstractmethod
    def levels(self) -> Ints: ...

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Bools:
        wanted: Bools = aoi >= self._thresholds[self._kind, requested.astype(np.intp), self.levels()]
        return wanted


class MostLikelyPolicy(LevelPolicy):
    def __init__(self, fleet: Fleet, belief: Belief) -> None:
        super().__init__(fleet)
        self._belief, self._everyone = belief, np.arange(len(fleet))

    def levels(self) -> Ints:
        likeliest: Ints = self._belief.distribution(self._everyone).round(12).argmax(axis=1)
        return likeliest
