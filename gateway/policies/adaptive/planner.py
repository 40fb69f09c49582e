"""From an outlook to the interval between two reports.

Energy is spent best when a unit is worth the same now as it is expected to be later, unless the battery is empty or
full in between. So the planner goes back through the steps with the *price* of a unit for each weather and charge.
From the price at a step's end it has the pace, and so the charge that the step must have begun with (the endogenous
grid method). Prices climb steeply as the pace falls, so a dark spell counts for much although it is unlikely.

The grid is one of shares of the battery, so neither time nor memory depends on its size.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gateway.policies.adaptive.learner import Learner
from gateway.policies.adaptive.outlook import EDGES, HOUR, WEATHERS, Outlook, between_weathers, outlook_of
from gateway.policies.adaptive.prices import Prices
from shared.model.arrays import Floats

CHARGES = np.linspace(0, 1, 20) ** 1.5  # closer where the battery is low and prices are steep
HOURS_SERVED = 6  # by one plan, so that a new forecast counts soon; on the first day, one
WEATHER_CHANGES_A_DAY = 1.0
IMPATIENCE_A_DAY = 0.11  # prices further ahead count for less, since the outlook is less sure of them
CLOUD_WEIGHT = 0.45  # in broad daylight: how much the last minutes say of the weather, beside the last hours
DAYS_TO_RULE_OUT_SUN = 4.0  # a few dull days bring so few units that they can look flat too
UNIT_ON_ITS_WAY = 1.0  # with these three, the pace follows the exact optimum of small batteries; see `_steering`
EDGE_UNITS, STEERING = 6.0, 0.6


@lru_cache(maxsize=16)
def _paces(outlook: Outlook, day_slots: float, prices: Prices) -> Floats:
    """``[hour, weather, charge]``: the units a day to spend in that hour, so as to end it with that charge."""
    levels, lengths, next_weather = outlook.capacity * CHARGES, np.diff(EDGES), outlook.next_weather()
    pace_times_interval = day_slots / outlook.reports_a_unit
    last_paces = np.interp(CHARGES, (0, 1), outlook.last_paces)
    price = np.tile(prices.at(pace_times_interval / np.maximum(last_paces, 1e-9)), (len(WEATHERS), 1))
    paces = np.empty((HOURS_SERVED + 1, *price.shape), dtype=np.float32)
    for step in reversed(range(len(lengths))):
        usual, days = outlook.usual[step], lengths.item(step)
        change = -math.expm1(-WEATHER_CHANGES_A_DAY * usual / outlook.daily_harvest)  # only light can show one
        price += change * (np.einsum("vw,wb->vb", next_weather, price) - price)
        pace = pace_times_interval / prices.intervals_at(price * math.exp(-IMPATIENCE_A_DAY * days))
        if step < len(paces):
            paces[step] = pace
        available = levels + (WEATHERS * (usual * outlook.foretold[step]) - outlook.leak * days)[:, None]
        left = [np.interp(have, need, levels) for have, need in zip(available, levels + pace * days, strict=True)]
        price = prices.at(pace_times_interval * days / np.maximum(available - left, 1e-9))
    return paces


@dataclass
class Plan:
    """It is stored with the learner, so that a restart changes no sleep. Times are the learner's."""

    start: float
    end: float
    revised_at: float
    outlook: Outlook

    def __post_init__(self) -> None:
        self._solved: tuple[tuple[float, Prices], Floats] | None = None

    @classmethod
    def for_now(cls, learner: Learner, forecasts: list[float | None], capacity: int) -> "Plan":
        start = math.floor(learner.time / HOUR + 1e-9) * HOUR
        end = start + HOUR * (1 if learner.is_first_day else HOURS_SERVED)
        return cls(start, end, learner.revised_at, outlook_of(learner, start, forecasts, capacity))

    def holds_for(self, learner: Learner, capacity: int) -> bool:
        is_current = self.start - 1e-9 <= learner.time < self.end and learner.revised_at == self.revised_at
        return is_current and capacity == self.outlook.capacity

    def interval(self, learner: Learner, forecast: float | None, day_slots: float, prices: Prices) -> float:
        """In slots: one more step back, from the first whole hour that is over half an hour off, to the present."""
        if self._solved is None or self._solved[0] != (day_slots, prices):
            self._solved = (day_slots, prices), _paces(self.outlook, day_slots, prices)
        capacity, paces = self.outlook.capacity, self._solved[1]
        hour = int((learner.time - self.start) / HOUR + 0.5)
        until = self.start + (hour + 1) * HOUR
        days, cost, levels = until - learner.time, learner.gauge.report_cost, capacity * CHARGES
        weather = 1.0 if learner.is_first_day else _weather(learner, forecast) / self.outlook.foretold[hour]
        needed = levels + days * np.einsum("w,wb->b", between_weathers(weather), paces[hour])
        level = max(learner.level, 0) + UNIT_ON_ITS_WAY * cost
        available = level + learner.expected_harvest(until, forecast) - learner.profile.leak * days
        reports = (available - float(np.interp(available, needed, levels))) / cost
        reports *= _steering(level / cost, capacity / cost)
        return min(max(days * day_slots / max(reports, 1e-9), 1), prices.longest_interval)


def _weather(learner: Learner, forecast: float | None) -> float:
    """A harvest with no night is not the sun's. It has no clouds that will soon pass, so what it does now counts."""
    today = learner.day_factor(forecast)
    if learner.profile.is_flat and learner.time > DAYS_TO_RULE_OUT_SUN:
        return learner.clouds.factor(today)
    weight = CLOUD_WEIGHT * min(learner.usual_rate / learner.profile.daily_harvest, 1)
    return today + weight * (learner.clouds.factor(today) - today)


def _steering(level: float, capacity: float) -> float:
    """A factor on the pace for what the hourly steps cannot see: that units come one by one, and at random.

    The cheapest way to keep a random walk between two walls is a drift that grows as the tangent of its distance from
    the middle. Running empty or full is no disaster, so the walls stand a little outside.
    """
    width = capacity + EDGE_UNITS
    return 1 + STEERING * math.pi / width * math.tan(math.pi * (min(level, capacity) - capacity / 2) / width)
