"""When users ask: a number of requests for each slot and sensor."""

import math
from dataclasses import dataclass

import numpy as np

from shared.config.settings import Settings
from shared.errors import BadInput
from shared.model.arrays import Ints
from shared.model.draws import Draws, Source
from shared.model.fleet import Fleet

MAX_PER_SLOT = 100_000


@dataclass(frozen=True)
class Demand:
    counts: Source
    slots: int | None = None  # a trace's length
    description: str | None = None


def demand_of(settings: Settings, fleet: Fleet) -> Demand:
    if settings.request_trace:
        return _measured(settings, len(fleet))
    if settings.request_column:
        raise BadInput("--request-column needs --request-trace")
    stream = f"requests/{settings.client_id or ''}"
    return Demand(Draws(settings.seed, stream, fleet.ids).bernoulli(fleet.each("request_rate")))


def _measured(settings: Settings, sensors: int) -> Demand:
    """Every sensor is asked as the trace says. Counts are spread evenly over their interval."""
    from shared.measured.reader import ARRIVALS, read_series

    series, length = read_series("request", settings), settings.slot_length
    if series.column != ARRIVALS:
        total = series.accumulate(series.values)
        busiest = float(np.nanmax(series.values * np.minimum(length / series.holds, 1)))
        if busiest > MAX_PER_SLOT:
            raise BadInput(
                f"{settings.request_trace} has {busiest:,.0f} requests in a slot; the limit is {MAX_PER_SLOT:,}"
            )
        scale = np.ones(sensors)
        return Demand(
            lambda first, count: total.whole_units(first, count, length, scale),
            series.slots(length),
            series.description,
        )
    arrived = np.floor(series.times / length + 1e-9).astype(np.int64)
    slots = math.floor(arrived[-1]) + 1

    def counts(first: int, count: int) -> Ints:
        slot = np.arange(first - 1, first - 1 + count) % slots
        found = np.searchsorted(arrived, slot, side="right") - np.searchsorted(arrived, slot)
        return np.repeat(found[:, None], sensors, axis=1)

    return Demand(counts, slots, series.description)
