"""When users ask: a number of requests for each slot and sensor."""

import math
from dataclasses import dataclass, field

import numpy as np

from shared.errors import BadInput
from shared.measured.options import ReadingOptions
from shared.model.arrays import Ints
from shared.model.draws import Draws, Source
from shared.model.fleet import Fleet

MAX_PER_SLOT = 100_000


@dataclass(frozen=True)
class DemandConfig:
    seed: int = 0
    slot_length: float = 1.0
    client_id: str | None = None
    request_trace: str | None = None
    request_column: str | None = None
    reading: ReadingOptions = field(default_factory=ReadingOptions)


@dataclass(frozen=True)
class Demand:
    counts: Source
    slots: int | None = None  # a trace's length
    description: str | None = None


def demand_of(config: DemandConfig, fleet: Fleet) -> Demand:
    if config.request_trace:
        return _measured(config, config.request_trace, len(fleet))
    if config.request_column:
        raise BadInput("--request-column needs --request-trace")
    stream = f"requests/{config.client_id or ''}"
    return Demand(Draws(config.seed, stream, fleet.ids).bernoulli(fleet.each("request_rate")))


def _measured(config: DemandConfig, path: str, sensors: int) -> Demand:
    """Every sensor is asked as the trace says. Counts are spread evenly over their interval."""
    from shared.measured.choice import ARRIVALS
    from shared.measured.reader import read_series

    series, length = read_series("request", path, config.request_column, config.reading), config.slot_length
    if series.column != ARRIVALS:
        total = series.accumulate(series.values)
        busiest = float(np.nanmax(series.values * np.minimum(length / series.holds, 1)))
        if busiest > MAX_PER_SLOT:
            raise BadInput(
                f"{config.request_trace} has {busiest:,.0f} requests in a slot; the limit is {MAX_PER_SLOT:,}"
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
