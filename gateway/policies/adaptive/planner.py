"""From a battery and its possible futures to the interval between two reports.

If the harvest were known, the cheapest way to spend it would be the steadiest that neither empties the battery nor lets
it overflow: a string pulled taut between those two limits. Each future gives such a pace, and each pace gives the price
of a unit, which is what one more report would save at that pace. The mean price is then turned back into an interval.
Prices climb steeply as the pace falls, so a poor future counts for much although it is unlikely.
"""

import math

import numpy as np

from gateway.policies.adaptive.learner import Learner
from gateway.policies.adaptive.outlook import AHEAD, CHANCES, harvest_ahead
from shared.model.arrays import Floats
from shared.model.parameters import Model

MIN_HORIZON_DAYS = 2.0
HORIZON_CHARGES = 2.0  # the plan looks as far ahead as the harvest needs to fill the battery so many times,
TARGET_CHARGE = 0.5  # and ends there with this share of it
PARTIAL_UNIT = 0.5  # on average, half of the next unit has already been gathered
EDGE_UNITS = 3.5  # see `_steering`; with it, the pace follows the exact sleeps of small batteries


class Prices:
    """What a unit is worth at each interval: the cost that one more report would save, for each request a slot."""

    def __init__(self, model: Model) -> None:
        self.intervals = np.arange(1.0, model.max_aoi + 1)
        saved = self.intervals * model.costs - model.costs.cumsum()
        # A cost that is level at some ages still needs a price that rises, to be read in both directions.
        self.by_interval: Floats = saved + 1e-6 * (saved[-1] or 1) * (self.intervals / model.max_aoi) ** 2

    def at(self, intervals: Floats) -> Floats:
        return np.interp(intervals, self.intervals, self.by_interval)

    def interval_for(self, price: float) -> float:
        return float(np.interp(price, self.by_interval, self.intervals))


def plan_interval(
    learner: Learner, forecasts: list[float | None], capacity: int, day_slots: float, prices: Prices
) -> float:
    """In slots."""
    level = max(learner.level, 0) + PARTIAL_UNIT
    daily_harvest = learner.profile.daily_harvest
    if learner.is_first_day:  # nothing is known beyond it, so it may use a modest part of the charge
        horizon, target = 1.0, level - min(level / 2, daily_harvest)
    else:
        horizon = min(max(HORIZON_CHARGES * capacity / daily_harvest, MIN_HORIZON_DAYS), AHEAD[-1])
        target = TARGET_CHARGE * capacity
    ahead = np.append(AHEAD[: np.searchsorted(AHEAD, horizon)], horizon)
    paces = _taut_paces(level + harvest_ahead(learner, forecasts, ahead), ahead, capacity, target)
    intervals = day_slots / np.maximum(paces * _steering(level, capacity), 1e-9)
    return prices.interval_for(float((CHANCES * prices.at(intervals)).sum()))


def _taut_paces(available: Floats, ahead: Floats, capacity: int, target: float) -> Floats:
    """For each future, the string's first slope in units a day.

    By each moment no more than `available` can have been spent, and no less than that less the capacity.
    """
    fastest, slowest = available / ahead, (available - capacity) / ahead
    fastest[:, -1] = slowest[:, -1] = (available[:, -1] - target) / ahead[-1]
    paces: Floats = np.minimum(slowest, np.minimum.accumulate(fastest, axis=1)).max(axis=1)
    return paces


def _steering(level: float, capacity: int) -> float:
    """A factor on the pace that falls steadily with the charge, whatever is expected.

    Units come at random, and the cheapest way to keep a random walk between two walls is a drift that grows as the
    tangent of its distance from the middle. Running empty or full is no disaster, so the walls stand a little outside.
    """
    width = capacity + EDGE_UNITS
    return 1 + math.pi / width * math.tan(math.pi * (min(level, capacity) - capacity / 2) / width)
