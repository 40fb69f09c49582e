"""Confidence intervals and percentiles in constant memory."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np


@cache
def _student_975(freedom: int) -> float:
    """Student's t at 97.5%. With t = √ν·tan θ the density is proportional to cos^(ν−1) θ."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))


def half_width(samples: Sequence[float]) -> float | None:
    """Half the 95% confidence interval of the mean of independent samples."""
    if len(samples) < 2:
        return None
    return _student_975(len(samples) - 1) * float(np.std(samples, ddof=1)) / math.sqrt(len(samples))


class Durations:
    """A histogram with buckets 1% wide."""

    def __init__(self) -> None:
        self._buckets: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._buckets[round(100 * math.log(max(seconds, 1e-6)))] += 1

    def milliseconds(self) -> dict[str, float] | None:
        if not self._buckets:
            return None
        buckets = sorted(self._buckets)
        seen = np.cumsum([self._buckets[bucket] for bucket in buckets])
        return {
            name: round(1000 * math.exp(buckets[int(np.searchsorted(seen, share * seen[-1]))] / 100), 3)
            for name, share in (("p50", 0.5), ("p99", 0.99), ("max", 1.0))
        }
