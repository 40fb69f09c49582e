"""Each sensor's latest readings, for the page, in a fixed amount of memory."""

from typing import Any

import numpy as np

MAX_POINTS = 60  # for one sensor
MAX_CELLS = 1_000_000  # for the fleet; a cell has 24 bytes


class History:
    def __init__(self, ids: list[str]) -> None:
        self._ids, length = ids, min(max(MAX_CELLS // len(ids), 1), MAX_POINTS)
        self._points = np.full((len(ids), length, 3), np.nan)  # time, value and charge; the newest last

    def add(self, k: int, time: float, value: Any, charge: float | None) -> None:
        points = self._points[k]
        points[:-1] = points[1:]
        points[-1] = (
            time,
            value if isinstance(value, int | float) else np.nan,
            np.nan if charge is None else 100 * charge,
        )

    def of(self, k: int) -> list[list[float | None]]:
        """[time, value, battery percent] for each reading."""
        points = self._points[k].tolist()
        return [[None if number != number else number for number in point] for point in points if point[0] == point[0]]

    def take_over(self, other: "History") -> None:
        places = {name: k for k, name in enumerate(other._ids)}
        pairs = np.array([(k, places[name]) for k, name in enumerate(self._ids) if name in places], dtype=int).reshape(
            -1, 2
        )
        length = min(self._points.shape[1], other._points.shape[1])
        self._points[pairs[:, 0], -length:] = other._points[pairs[:, 1], -length:]
