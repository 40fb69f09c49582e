"""A forecast as it is published: a list of times and values, or Open-Meteo's or Forecast.Solar's own answer."""

import json
import math
from typing import Any

import numpy as np

from shared.model.arrays import Floats
from shared.wire.codec import BadMessage
from shared.wire.instants import unix_seconds

MAX_FORECAST_BYTES = 1_000_000
MAX_STEP_S = 2 * 86400.0
FORMS = 'lists under "time" and "value", a map from times to values, or the JSON of Open-Meteo or Forecast.Solar'


def read_forecast(payload: bytes) -> tuple[Floats, Floats]:
    """Edges in Unix seconds, and the value between each two; NaN where there is none."""
    if len(payload) > MAX_FORECAST_BYTES:
        raise BadMessage("too_large", f"the forecast has {len(payload):,} bytes; the limit is {MAX_FORECAST_BYTES:,}")
    try:
        points = {
            unix_seconds(time): math.nan if value is None else float(value)
            for time, value in _pairs(json.loads(payload))
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        points = {}
    times = np.array(sorted(points))
    if len(times) < 2 or not np.isfinite(times).all():
        raise BadMessage("bad_forecast", f"a forecast must be JSON with two or more points: {FORMS}")
    values = np.array([points[time] for time in times.tolist()])
    edges = np.append(times, times[-1] + np.median(np.diff(times)))
    return edges, np.where((np.abs(values) < 1e30) & (np.diff(edges) <= MAX_STEP_S), values, np.nan)


def _pairs(document: Any) -> list[tuple[Any, Any]]:
    if isinstance(document, list):
        return [(item["time"], item["value"]) if isinstance(item, dict) else tuple(item) for item in document]
    for key in ("result", "watts", "points", "forecast"):
        if key in document:
            return _pairs(document[key])
    for key in ("minutely_15", "hourly", "daily"):
        if key in document:
            return _open_meteo(document[key], int(document.get("utc_offset_seconds", 0)))
    if "time" in document:
        return list(zip(document["time"], document.get("value") or document["values"], strict=True))
    return [(time, value) for time, value in document.items() if time != "v"]


def _open_meteo(block: dict[str, Any], offset_s: int) -> list[tuple[Any, Any]]:
    """Its times are local to the place, and carry no zone."""
    names = [name for name in block if name != "time"]
    values = block[min(names, key=lambda name: "radiation" not in name and "irradiance" not in name)]
    times = [
        unix_seconds(f"{time}Z" if "T" in time else f"{time}T00:00Z") - offset_s if isinstance(time, str) else time
        for time in block["time"]
    ]
    return list(zip(times, values, strict=True))
