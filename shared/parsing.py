"""Readers for single settings. Each takes text or a typed value, and raises ValueError with what it expected."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

ID_PATTERN = re.compile(r"[A-Za-z0-9_-]{1,64}")
_QUANTITY = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\S*)\s*", re.IGNORECASE)


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def probability(value: Any) -> float:
    number = _as_float(value)
    if not 0 <= number <= 1:
        raise ValueError(f"must be a number from 0 to 1, not {value!r}")
    return number


def positive(value: Any) -> float:
    number = _as_float(value)
    if not 0 < number < math.inf:
        raise ValueError(f"must be a number above 0, not {value!r}")
    return number


def whole(least: int, most: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if exact or (isinstance(value, str) and value.strip().isdecimal()):
            number = int(value)
        else:
            number = int(near) if (near := _as_float(value)).is_integer() else least - 1
        if not least <= number <= most:
            raise ValueError(f"must be a whole number from {least} to {most:,}, not {value!r}")
        return number

    return parse


def quantity(units: Mapping[str, float], example: str) -> Callable[[Any], float]:
    """A positive number with an optional unit, in the unit whose factor is 1."""

    def parse(value: Any) -> float:
        match = _QUANTITY.fullmatch(str(value))
        factor = {"": 1.0, **units}.get(match[2].lower()) if match else None
        if match is None or factor is None or not 0 < _as_float(match[1]) < math.inf:
            raise ValueError(f"must be above 0 and written like {example}, not {value!r}")
        return float(match[1]) * factor

    return parse


duration = quantity(
    {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}, "50ms, 1s, 1min, 2h or 1d"
)
area = quantity({"mm2": 1e-6, "cm2": 1e-4, "m2": 1, "mm²": 1e-6, "cm²": 1e-4, "m²": 1}, "25cm2 or 0.01m2")
energy = quantity({"uj": 1e-6, "µj": 1e-6, "mj": 1e-3, "j": 1, "mwh": 3.6}, "50mJ or 0.2J")


def slot_length(value: Any) -> float:
    seconds = duration(value)
    if not 1e-3 <= seconds <= 86400:
        raise ValueError(f"must be from 1ms to 1d, not {value!r}")
    return seconds


def switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError(f"must be true or false, not {value!r}")
    return word in ("true", "1", "yes", "on")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"must be some text, not {value!r}")
    return value.strip()


def path(value: Any) -> str:
    return os.path.expanduser(text(os.fspath(value) if isinstance(value, os.PathLike) else value))


def choice(*words: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        for word in words:
            if str(value).strip().lower() == word.lower():
                return word
        raise ValueError(f"must be one of {', '.join(words)}, not {value!r}")

    return parse


def identifier(value: Any) -> str:
    if not isinstance(value, str) or not ID_PATTERN.fullmatch(value):
        raise ValueError(f"must be 1 to 64 letters, digits, '_' or '-', not {value!r}")
    return value


def topic_root(value: Any) -> str:
    if not isinstance(value, str) or len(value) > 256 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", value):
        raise ValueError(f"must be a topic such as site/roof, with no wildcard or space, not {value!r}")
    return value


def several(parse_one: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """A list, a comma list or one value."""

    def parse(value: Any) -> tuple[Any, ...]:
        given = value.tolist() if hasattr(value, "tolist") else value
        items: list[Any] = []
        for item in given if isinstance(given, list | tuple) else [given]:
            items += [part.strip() for part in item.split(",")] if isinstance(item, str) else [item]
        if not items:
            raise ValueError("must not be an empty list")
        return tuple(parse_one(item) for item in items)

    return parse
