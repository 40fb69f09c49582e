"""What lies ahead of one sensor, step by step: the harvest to expect, and how the weather may change."""

import math
from typing import NamedTuple

import numpy as np

from gateway.policies.adaptive.first_day import guess_harvest
from gateway.policies.adaptive.learner import Learner
from gateway.policies.adaptive.profile import totals_until
from shared.model.arrays import Floats

HOUR = 1 / 24
# The edges of the steps, in days from the plan's start: fine for the hours that it serves, and coarser for five days.
EDGES = HOUR * np.array([*range(8), *range(8, 36, 2), *range(36, 72, 4), *range(72, 121, 6)])
WEATHERS = np.array([0, 0.12, 0.3, 0.6, 1.0, 1.5, 2.5])  # factors on the usual harvest; the poor ones decide the pace
SURPRISES = np.array([-2.6, -1.8, -1.0, 0.0, 1.0, 2.0])  # a normal law in six points: standard deviations,
SURPRISE_CHANCES = np.array([0.012, 0.05, 0.22, 0.42, 0.25, 0.048])  # and their chances
FLAT_SPREAD = 0.4  # a harvest with no night is not the sun's, and varies only by this share as much
LEAST_FORETOLD = 0.05
# Past the last step, an empty battery spends this share of the net harvest, which leaves room for a falling season.
LEAN_SHARE = 0.5
# A full one spends at the pace that would drain it in one dark season, or in half of the days seen so far,
SEASON_DAYS, SEASON_SHARE = 50.0, 0.5
FIRST_SEASON_DAYS = 8.0  # but never in less than the geometric mean of this and the days that it takes to fill


class Outlook(NamedTuple):
    """Plain values, so that sensors with the same outlook share a plan. Rates are in units a day."""

    usual: tuple[float, ...]  # the harvest of each step
    foretold: tuple[float, ...]  # the forecast's factor on it
    daily_harvest: float
    leak: float
    persistence: float
    spread: float
    last_paces: tuple[float, float]  # past the last step, when empty and when full
    capacity: int
    reports_a_unit: float

    def next_weather(self) -> Floats:
        """``[weather, weather]``: the law of the weather after a change."""
        means = 1 + self.persistence * (WEATHERS[:, None] - 1)
        factors = np.maximum(means + self.spread * SURPRISES, 0)
        factors *= means / (factors * SURPRISE_CHANCES).sum(axis=1, keepdims=True)
        law: Floats = (between_weathers(factors) * SURPRISE_CHANCES[:, None]).sum(axis=1)
        return law


def outlook_of(learner: Learner, start: float, forecasts: list[float | None], capacity: int) -> Outlook:
    """`forecasts` are those of the learner's present day and the following ones."""
    profile, days = learner.profile, learner.days
    harvest = guess_harvest(learner) if learner.is_first_day else profile.harvest
    daily_harvest, edges = float(harvest.mean()), start - math.floor(learner.time) + EDGES
    by_day = np.array([*map(days.foretold, forecasts), 0])
    day_of_step = np.minimum((edges[:-1] + 1e-6).astype(np.intp), len(forecasts))
    season = min(SEASON_SHARE * learner.time, SEASON_DAYS)
    drain_days = max(season, math.sqrt(FIRST_SEASON_DAYS * capacity / daily_harvest))
    lean_pace = LEAN_SHARE * max(daily_harvest - profile.leak, 0)
    return Outlook(
        usual=tuple(np.diff(totals_until(harvest, edges)).tolist()),
        foretold=tuple(np.maximum(1 + days.trust * by_day[day_of_step], LEAST_FORETOLD).tolist()),
        daily_harvest=daily_harvest,
        leak=profile.leak,
        persistence=days.persistence,
        spread=days.spread * (FLAT_SPREAD if profile.is_flat else 1),
        last_paces=(lean_pace, max(capacity / drain_days, lean_pace)),
        capacity=capacity,
        reports_a_unit=1 / learner.gauge.report_cost,
    )


def between_weathers(factors: Floats | float) -> Floats:
    """``[..., weather]``: the shares of the two nearest weathers that have each factor as their mean."""
    places = np.asarray(np.interp(factors, WEATHERS, np.arange(len(WEATHERS))))
    shares: Floats = np.maximum(1 - np.abs(places[..., None] - np.arange(len(WEATHERS))), 0)
    return shares
