"""The shape of a usual day: the harvest by time of day, and the leak."""

import math
from dataclasses import dataclass, field

import numpy as np

from shared.model.arrays import Floats

BINS = 48  # half hours: fine enough to place a dawn, and long enough to see a report in
EDGES = np.arange(BINS + 1) / BINS
MEMORY_DAYS = 14.0  # long against a spell of weather, and short against a season
NIGHT_BINS = 12  # the darkest six hours show the leak alone, at any latitude where panels are of use
CHANCE_SIGMAS = 3.0  # the bins must differ by this much more than chance would make them, or the day counts as flat
LEAST_SHARE = 0.002  # of the mean, in every bin, so that light at an unexpected hour can still be credited to it


def time_in_bins(start: float, end: float) -> Floats:
    """How much of the time between two moments, in days, lies in each bin."""

    def until(moment: float) -> Floats:
        days, within = divmod(moment, 1)
        spent: Floats = days / BINS + np.minimum(np.maximum(within - EDGES[:-1], 0), 1 / BINS)
        return spent

    return until(end) - until(start)


def _around(values: Floats, bins: int) -> Floats:
    """The sums over so many bins from each bin on, around midnight too."""
    return np.convolve(np.concatenate([values, values[: bins - 1]]), np.ones(bins), "valid")


@dataclass
class Profile:
    """Rates are in units a day. They change only in `revise`, so that a day is judged by the days before it."""

    harvest: Floats  # by bin
    leak: float = 0.0
    gained: Floats = field(default_factory=lambda: np.zeros(BINS))  # harvest less leak, by bin
    watched: Floats = field(default_factory=lambda: np.zeros(BINS))  # the days over which that was counted

    @property
    def daily_harvest(self) -> float:
        return float(self.harvest.sum()) / BINS

    def harvest_until(self, moments: Floats) -> Floats:
        """The usual harvest from time 0 to each moment."""
        within_day = np.append(0, self.harvest.cumsum()) / BINS
        days, within = np.divmod(moments, 1)
        total: Floats = days * within_day[-1] + np.interp(within, EDGES, within_day)
        return total

    def count(self, times: Floats, harvested: float) -> None:
        """Share out a harvest over the bins in which it may have come, as the profile expects it."""
        expected = times * (self.harvest + 0.1 * self.daily_harvest)
        self.gained += expected * (harvested / expected.sum()) - times * self.leak
        self.watched += times

    def revise(self, days: float) -> None:
        """Renew the rates after so many days."""
        watched = self.watched + 1e-9
        mean = self.gained.sum() / watched.sum()
        night = _around(self.gained, NIGHT_BINS) / _around(watched, NIGHT_BINS)
        if self._is_flat(mean):
            self.leak = max(-mean, 0.0)
            harvest = np.full(BINS, max(mean, 0.0))
        else:
            self.leak = self._leak(night)
            smooth = [np.roll(_around(sums, 3), 1) + sums for sums in (self.gained, watched)]
            harvest = np.maximum(smooth[0] / smooth[1] + self.leak, 0)
            harvest *= max(mean + self.leak, 0) / max(harvest.mean(), 1e-9)  # noise cut off at zero is no harvest
        self.harvest = harvest + LEAST_SHARE * harvest.mean() + 1e-3
        kept = math.exp(-days / MEMORY_DAYS)
        self.gained *= kept
        self.watched *= kept

    def _leak(self, night: Floats) -> float:
        """The median of the darkest stretches: the very lowest is that by luck as well."""
        return max(-float(np.median(np.sort(night)[:NIGHT_BINS])), 0.0)

    def _is_flat(self, mean: float) -> bool:
        """Whether the darkest quarter of the day is within what units that fall at random would give."""
        expected = mean * _around(self.watched, NIGHT_BINS)
        shortfall = expected - _around(self.gained, NIGHT_BINS)
        return bool((shortfall <= CHANCE_SIGMAS * np.sqrt(np.abs(expected) + 0.5)).all())
