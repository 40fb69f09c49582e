"""How a device's battery reading maps to units of energy."""

import math
from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise
from typing import Any

# A charger or a sagging cell reads a little outside its scale. By more than this share, it is no such reading.
OVERSHOOT = 0.25
FLOAT32_ROUNDING = 1e-4  # of a unit: devices send their readings in single precision


class OffScale(ValueError):
    """A battery reading that its scale cannot have."""


@lru_cache(maxsize=256)
def marks_of(scale: str) -> tuple[float, ...]:
    """Readings at even steps of charge, from empty to full."""
    if scale == "percent":
        return (0.0, 100.0)
    name, _, listed = scale.partition(":")
    marks = tuple(float(mark) for mark in listed.split(":"))
    if name != "volts" or len(marks) < 2 or not all(-math.inf < a < b < math.inf for a, b in pairwise(marks)):
        raise ValueError(scale)
    return marks


def parse_scale(value: Any) -> str:
    scale = str(value).strip().lower()
    try:
        if scale not in ("units", "volts"):
            marks_of(scale)
    except ValueError:
        raise ValueError(f"must be units, percent, or rising readings like volts:3.0:4.2, not {value!r}") from None
    return scale


def to_level(reading: float, scale: str, capacity: int) -> int:
    """The level 1..capacity that an update reports, or OffScale. The update itself proves that there was one unit."""
    if scale == "units":
        if reading != int(reading):
            raise OffScale(f"battery {reading} is not a whole number of units; set battery-scale for this sensor")
        if reading > capacity:
            raise OffScale(f"battery {reading} is above this sensor's capacity {capacity}")
        if reading < 1:
            raise OffScale(f"battery {reading} is below 1: report the level before the update's unit is spent")
        return int(reading)
    return level_at(to_charge(reading, scale, capacity), capacity)


def level_at(charge: float, capacity: int) -> int:
    return max(1, math.floor(charge * capacity + 0.5 + FLOAT32_ROUNDING))


def to_charge(reading: float, scale: str, capacity: int) -> float:
    """The share of a full battery that a reading stands for, or OffScale."""
    if scale == "units":
        return reading / capacity
    marks = marks_of(scale)
    margin = OVERSHOOT * (marks[-1] - marks[0]) if scale == "percent" else OVERSHOOT * max(map(abs, marks))
    lowest = marks[0] - margin if scale == "percent" else min(marks[0] / 2, marks[0] - margin)  # a cell sags far
    if not lowest <= reading <= marks[-1] + margin:
        raise OffScale(f"battery {reading:g} is far off the scale {scale}; is it in another unit, such as mV?")
    reading = min(max(reading, marks[0]), marks[-1])
    upper = min(bisect_right(marks, reading), len(marks) - 1)
    return (upper - 1 + (reading - marks[upper - 1]) / (marks[upper] - marks[upper - 1])) / (len(marks) - 1)
