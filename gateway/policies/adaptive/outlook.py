"""Possible futures of one sensor's harvest, from very poor to rich, each as a running total."""

import numpy as np

from gateway.policies.adaptive.learner import Learner
from gateway.policies.adaptive.profile import BINS
from shared.model.arrays import Floats

# The moments ahead at which a future is looked at, in days: finely for a small battery, and far for a large one.
AHEAD = np.concatenate(
    [np.geomspace(2e-5, 1 / BINS, 8)[:-1], np.arange(1, BINS) / BINS, np.arange(8, 40) / 8, np.geomspace(5, 120, 10)]
)
# The futures, in standard deviations, and their chances. The poor ones are many, because they decide the pace.
DEVIATIONS = np.array([-2.8, -2.0, -1.3, -0.6, 0.2, 1.2])[:, None]
CHANCES = np.array([0.01, 0.04, 0.12, 0.25, 0.34, 0.24])
QUANTILES = (CHANCES.cumsum() - CHANCES / 2)[:, None]

CLOUD_LIFE = 2.0  # the present factor fades over so many times the memory that predicts it best
NEAR_DOUBT = 0.15  # the share of a day's variance that even the next hour has
SEASON_SPREAD = 0.12  # what no number of days averages away

# Until a whole day has been seen, the rest of it is taken to hold a night, which may begin or end at any time.
NIGHT_SHARE, MAX_UNSEEN_DARKNESS = 0.58, 0.75
DARK = 0.15  # of the rate in daylight


def harvest_ahead(learner: Learner, forecasts: list[float | None], ahead: Floats) -> Floats:
    """``[future, moment]``: the units that will have come, less those that leak."""
    if learner.is_first_day:
        return _first_day(learner, ahead)
    profile, days, clouds = learner.profile, learner.days, learner.clouds
    usual = profile.harvest_until(learner.time % 1 + np.append(0, ahead))
    steps, usual = np.diff(usual), usual[1:] - usual[0]
    sunny_days = usual / profile.daily_harvest  # time, as the light measures it

    factor = 1 + days.lately * days.persistence ** np.maximum(sunny_days + 0.5, 1)
    if forecasts != [None] * len(forecasts):
        foretold = np.array([*map(days.foretold, forecasts), 0])
        day = (learner.time % 1 + ahead - 1e-9).astype(np.intp)
        factor += days.trust * foretold[np.minimum(day, len(forecasts))]
    today = learner.day_factor(forecasts[0])
    now = clouds.factor(today)
    factor += (now - today) * np.exp(-usual * (1 + now) / (2 * CLOUD_LIFE * clouds.memory))
    expected = (steps * np.maximum(factor, 0)).cumsum()

    spell_days = (1 + days.persistence) / (1 - days.persistence)
    share = np.minimum(np.minimum(NEAR_DOUBT + sunny_days, 1), spell_days / (sunny_days + 1e-9))
    variance = days.spread**2 * share + SEASON_SPREAD**2 * np.minimum(sunny_days, 1)
    futures: Floats = expected * np.exp(DEVIATIONS * np.sqrt(variance) - variance / 2) - profile.leak * ahead
    return futures


def _first_day(learner: Learner, ahead: Floats) -> Floats:
    """In each future the light, or the darkness, lasts for another share of what may be left of it."""
    profile, now = learner.profile, learner.rate(None)
    seen = min(float(profile.watched.sum()), 0.99)
    rates = profile.gained / np.maximum(profile.watched, 1e-9)
    lit = rates > 0
    typical = float((profile.gained * rates)[lit].sum() / profile.gained[lit].sum()) if lit.any() else 0.0
    daylight = max(now, typical / 2, profile.daily_harvest * (1 - seen))
    dark_seen = max(seen - float(profile.gained.sum()) / max(typical / 2, now, 1e-9), 0)
    dark_left = min(max(NIGHT_SHARE - dark_seen, 0.05), MAX_UNSEEN_DARKNESS * (1 - seen))
    if now < DARK * daylight:
        dawn = (1 - QUANTILES) * dark_left
        dusk = dawn + 1 - NIGHT_SHARE
        one_day: Floats = daylight * (np.clip(ahead, dawn, dusk) - dawn)
        return one_day
    dusk = QUANTILES * (1 - seen - dark_left)
    dawn = dusk + dark_left + dark_seen
    light: Floats = now * np.minimum(ahead, dusk) + daylight * np.maximum(ahead - dawn, 0)
    return light
