"""Find the rows that a logger wrote while its clock was wrong."""

import numpy as np

from shared.measured.stamps import DAY
from shared.measured.timeline import YEAR
from shared.model.arrays import Bools, Floats

STRAY_GAP_S, STRAY_GAP_TIMES = 365 * DAY, 10  # a gap longer than a year and than so many times all the rest
LONGEST_HOLE_S = 5 * YEAR  # no logger rests for longer, however long its log
STRAY_SHARE = 0.01  # of the rows: so few, years from the others, are mistakes
FEWEST_OTHERS = 10  # among fewer rows, it is not clear which one is the stray
RESET_WITHIN_S = 10 * DAY  # of a New Year: clocks start anew at 1970, 2000 and the like, and GPS on 6 January 1980


def wrongly_dated(seconds: Floats) -> Bools:
    """Of Unix times in rising order: those years from the log itself, if they are few or count from a clock's reset."""
    low, high = np.quantile(seconds, [0.1, 0.9])
    far_s = min(max(STRAY_GAP_S, STRAY_GAP_TIMES * (high - low)), LONGEST_HOLE_S)
    stretches = np.split(seconds, np.flatnonzero(np.diff(seconds) > far_s) + 1)
    is_stray = [len(stretch) <= max(STRAY_SHARE * len(seconds), 1) for stretch in stretches]
    solid = [stretch for stretch, stray in zip(stretches, is_stray, strict=True) if not stray]
    if sum(map(len, solid)) < max(FEWEST_OTHERS, len(seconds) / 2):
        return np.zeros(len(seconds), dtype=bool)
    is_wrong = [
        stray or _is_after_reset(stretch, solid[-1][0]) for stretch, stray in zip(stretches, is_stray, strict=True)
    ]
    return np.repeat(is_wrong, [len(stretch) for stretch in stretches])


def _is_after_reset(stretch: Floats, log_start: float) -> bool:
    from_new_year_s = abs((stretch[0] + YEAR / 2) % YEAR - YEAR / 2)
    is_long_before = log_start - stretch[-1] > LONGEST_HOLE_S
    return bool(is_long_before and from_new_year_s < RESET_WITHIN_S and stretch[-1] - stretch[0] < YEAR / 2)
