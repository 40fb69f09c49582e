"""The belief cells (row, step) of the paper's Table I, in the closed form of its Lemma 1.

Column l of Λ^m is a binomial law moved up by l, with everything at or past B piled on B. So one array, the law of
the units that arrive in m slots, gives every cell.
"""

import numpy as np

from shared.model.arrays import Floats, Ints


def arrivals(harvest_rate: float | Floats, battery: int, slots: Ints) -> Floats:
    """``[i, n]`` = P(min(Binomial(slots[i], λ), B) = n), shape (len(slots), B + 1). λ may differ for each i."""
    count = np.arange(battery)
    trials = np.asarray(slots, dtype=float)[:, None]
    rate = np.reshape(harvest_rate, (-1, 1))
    law = np.empty((len(trials), battery + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        ways = np.cumsum(np.log(np.where(count > 0, np.maximum(trials - count + 1, 0) / count, 1.0)), axis=1)
        hits = np.where(count > 0, count * np.log(rate), 0.0)
        misses = np.where(trials > count, (trials - count) * np.log1p(-rate), 0.0)
    law[:, :-1] = np.exp(ways + hits + misses)
    law[:, -1] = np.maximum(1 - law[:, :-1].sum(axis=1), 0)
    return law


def beliefs(harvest_rate: float | Floats, battery: int, rows: Ints, steps: Ints) -> Floats:
    """The battery's distribution in each cell (rows[i], steps[i]), shape (len(rows), B + 1).

    Row j ≥ 1 is level j − 1 followed by step + 1 harvests. Row 0 is a uniform level followed by step harvests.
    """
    law = arrivals(harvest_rate, battery, steps + (rows > 0))
    gained = np.arange(battery + 1) - (rows[:, None] - 1)
    moved = np.where(gained >= 0, np.take_along_axis(law, np.clip(gained, 0, battery), axis=1), 0.0)
    belief = np.where(rows[:, None] > 0, moved, law.cumsum(axis=1) / (battery + 1))
    belief[:, -1] = np.maximum(1 - belief[:, :-1].sum(axis=1), 0)
    return belief


def harvest_matrix(harvest_rate: float, battery: int) -> Floats:
    """The transpose of Λ: ``[l, j]`` = P(next level j | level l, nothing spent)."""
    matrix = (1 - harvest_rate) * np.eye(battery + 1) + harvest_rate * np.eye(battery + 1, k=1)
    matrix[-1, -1] = 1
    return matrix


def steps_to_fill(harvest_rate: float, battery: int, doubt: float, most: int) -> int:
    """The steps after which an empty battery is full except with probability `doubt`, or `most` if that is sooner."""
    low, high = 1, most
    while low < high:
        middle = (low + high) // 2
        if arrivals(harvest_rate, battery, np.array([middle]))[0, :-1].sum() <= doubt:
            high = middle
        else:
            low = middle + 1
    return low
