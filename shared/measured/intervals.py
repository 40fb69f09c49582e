"""Rows that stand for intervals: whether their times name the ends, and how long a month is."""

import re

import numpy as np
import pandas as pd

from shared.measured.stamps import DAY, Times
from shared.measured.timeline import usual_step
from shared.model.arrays import Floats

MONTH_S = (28 * DAY, 31 * DAY)
_END_NAME = re.compile(r"\b(end|ending|ende|endtime|enddate|periodend|hourending|he|bis|until)\b")
_SAYS_ENDS = re.compile(
    r"(averaging|time ?stamps?|label)[^\n]{0,30}\bend of|hour[ -]ending|uurvak|hourly division", re.IGNORECASE
)


def is_end_name(column: str) -> bool:
    return bool(_END_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", column).lower()))


def are_ends(times: Times, preamble: str) -> bool:
    """By what the times show themselves, or by the text above the rows."""
    return times.dated and (times.are_ends or bool(_SAYS_ENDS.search(preamble)))


def starts_of(ends: Floats) -> Floats:
    if _are_months(ends):
        return np.asarray((pd.to_datetime(ends, unit="s") - pd.DateOffset(months=1) - pd.Timestamp(0)).total_seconds())
    return ends - usual_step(ends)


def last_length(starts: Floats) -> float:
    """Of the last row's interval, in seconds."""
    return pd.to_datetime(starts[-1], unit="s").days_in_month * DAY if _are_months(starts) else usual_step(starts)


def _are_months(seconds: Floats) -> bool:
    is_monthly = MONTH_S[0] <= usual_step(seconds) <= MONTH_S[1]
    return is_monthly and bool((pd.to_datetime(seconds, unit="s").day == 1).all())
