"""The hidden harvest regimes that the learning belief weighs against each other.

There are two families. In a *steady* regime the rate is a constant from a geometric grid, and it seldom changes. In a
*daily* regime the rate is the learned profile of the day times a weather factor, which changes within hours.
"""

import math

import numpy as np

from shared.model.arrays import Floats

WEATHER = np.array([0.08, 0.2, 0.4, 0.65, 0.95, 1.3, 1.8, 2.6])
WEATHER_SHARES = np.array([0.02, 0.05, 0.10, 0.19, 0.32, 0.24, 0.07, 0.01])  # a careful mean of 0.94
WEATHER_SHIFTS_A_DAY, WEATHER_CHANGES_A_DAY = 36.0, 3.0  # to a neighbour; to any
STEADY_RATIO = 1.25
STEADY_SHIFT, STEADY_JUMP = 3e-5, 2e-5  # a slot
SWITCH = 1e-6  # between the families, a slot


def _chain(shares: Floats, shift: float, jump: float) -> Floats:
    """``[from, to]``, with `shares` as its long-run law."""
    neighbours = np.eye(len(shares), k=1) + np.eye(len(shares), k=-1)
    moves: Floats = min(shift, 0.5) / 2 * neighbours * np.minimum(shares / shares[:, None], 1) + min(jump, 0.4) * shares
    moves[np.diag_indices_from(moves)] += 1 - moves.sum(axis=1)
    return moves


class Regimes:
    def __init__(self, max_aoi: int, day_slots: float) -> None:
        slowest = 0.25 / max(max_aoi, 16)
        self.steady_rates = np.geomspace(slowest, 0.98, math.ceil(-math.log(slowest) / math.log(STEADY_RATIO)) + 1)
        count = len(self.steady_rates)
        self.count = count + len(WEATHER)
        self.steady, self.daily = slice(0, count), slice(count, self.count)
        even = np.full(count, 1 / count)
        self.prior = np.concatenate([even, WEATHER_SHARES]) / 2
        self.within = np.zeros((self.count, self.count))
        self.within[self.steady, self.steady] = _chain(even, STEADY_SHIFT, STEADY_JUMP)
        self.within[self.daily, self.daily] = _chain(
            WEATHER_SHARES, WEATHER_SHIFTS_A_DAY / day_slots, WEATHER_CHANGES_A_DAY / day_slots
        )
        self.moves = (1 - SWITCH) * self.within + SWITCH * self.prior
        surprise = min(1 / day_slots, 0.1)  # until a whole day is known, a dawn or a dusk may come at any time
        self.first_day_moves = (1 - surprise) * self.moves + surprise * self.prior

    def rates(self, profile: Floats) -> Floats:
        """Every regime's rate on a new last axis, where the day's profile has these values."""
        steady = np.broadcast_to(self.steady_rates, (*profile.shape, len(self.steady_rates)))
        return np.concatenate([steady, profile[..., None] * WEATHER], axis=-1)
