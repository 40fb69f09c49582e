"""One planned interval serves both modes: a sleep, or the age at which a request triggers a command."""

from functools import lru_cache

import numpy as np

from gateway.policies.adaptive.belief import LearnedBelief
from gateway.policies.adaptive.planner import Prices, plan_interval
from gateway.policies.base import Policy, SleepPolicy
from shared.model.arrays import Bools, Floats, Ints, Sensors
from shared.model.cost import Cost
from shared.model.fleet import Fleet
from shared.model.parameters import Model


@lru_cache(maxsize=64)
def _prices(cost: Cost, max_aoi: int) -> Prices:
    return Prices(Model(max_aoi=max_aoi, cost=cost))


class AdaptivePolicy(Policy, SleepPolicy):
    """It plans for a sensor after each piece of evidence, when it is next asked about that sensor."""

    def __init__(self, fleet: Fleet, belief: LearnedBelief, budget: int | None) -> None:
        self._fleet, self._belief, self._ranks = fleet, belief, budget is not None
        self._threshold = np.ones(len(fleet))
        self._prices = _prices(fleet.kinds[0].model.cost, int(fleet.each("max_aoi").max()))

    def _interval(self, k: int) -> float:
        belief, model = self._belief, self._fleet.kind(k).model
        prices = _prices(model.cost, model.max_aoi)
        return plan_interval(belief.learner(k), belief.forecasts(k), belief.capacity.item(k), belief.day_slots, prices)

    def _plan(self, k: int) -> None:
        """From the threshold on, a command waits for a request, and then for one that the link does not lose."""
        model = self._fleet.kind(k).model
        chance = self._belief.request_rate(k) * (1 - model.command_loss)
        self._threshold[k] = self._interval(k) - (1 - chance) / max(chance, 1e-9) - 0.5

    def sleep(self, k: int, level: int, slot: int) -> int:
        return round(self._interval(k))

    def wants(self, k: int, slot: int, requested: bool, aoi: int) -> bool:
        if not requested:
            return False
        if k in self._belief.unplanned and aoi < self._fleet.kind(k).model.max_aoi:
            self._belief.unplanned.discard(k)
            self._plan(k)
        threshold: float = self._threshold.item(k)
        return aoi >= threshold

    def score(self, slot: int, sensors: Sensors, requested: Bools, aoi: Ints) -> Floats | Bools:
        indices = np.arange(len(self._fleet))[sensors]
        wanted = requested & (aoi >= self._threshold[sensors])
        for place in np.flatnonzero(requested & np.isin(indices, list(self._belief.unplanned))).tolist():
            wanted[place] = self.wants(indices.item(place), slot, True, aoi.item(place))
        if not self._ranks:
            return wanted
        # Under a budget: what a report would save beyond its unit's price, if there is a unit.
        some, scores = indices[wanted], np.zeros(len(aoi))
        gain = self._prices.at(aoi[wanted].astype(float)) - self._prices.at(self._threshold[some])
        scores[wanted] = self._fleet.weights[some] * (1 - self._belief.p_empty(some, slot)) * gain + 1e-9
        return scores
