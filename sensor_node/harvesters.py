"""Where the energy comes from: whole units for each slot and sensor."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sensor_node.irradiance import energy_of, units_per_joule
from shared.config.settings import Settings
from shared.errors import BadInput
from shared.logs import log
from shared.measured.series import Accumulation, slots_in
from shared.model.arrays import Bools, Floats
from shared.model.draws import Draws, Source
from shared.model.fleet import Fleet


@dataclass(frozen=True)
class Harvest:
    units: Source
    slots: int | None = None  # a trace's length
    description: str | None = None


def harvest_of(settings: Settings, fleet: Fleet) -> Harvest:
    rates = fleet.each("harvest_rate")
    if settings.harvest_trace:
        if settings.harvester != "bernoulli":
            raise BadInput(f"--harvest-trace and --harvester {settings.harvester} exclude each other")
        return _measured(settings, rates)
    if settings.update_energy or settings.panel_area or settings.harvest_column:
        raise BadInput("--harvest-column, --update-energy and --panel-area need --harvest-trace")
    if settings.harvester == "solar":
        return Harvest(_scaled(sunshine(settings.seed, settings.day_length), settings.slot_length, rates))
    if settings.harvester == "markov":
        return Harvest(OnOff(settings, fleet))
    return Harvest(Draws(settings.seed, "harvest", fleet.ids).bernoulli(rates))


def _scaled(energy: Accumulation, slot_length_s: float, rates: Floats) -> Source:
    scale = rates * slots_in(energy.span, slot_length_s) / energy.total
    return partial(energy.whole_units, slot_length_s=slot_length_s, scale=scale)


def _measured(settings: Settings, rates: Floats) -> Harvest:
    from shared.measured.reader import read_series

    series = read_series("harvest", settings)
    energy, unit = energy_of(series, settings)
    if settings.update_energy:
        scale = units_per_joule(unit, settings, settings.update_energy)
        mean = energy.total * scale * settings.slot_length / energy.span
        log.info("harvest trace: %.4g units a slot on average; a table assumes --harvest-rate %g", mean, rates[0])
        units: Source = partial(
            energy.whole_units, slot_length_s=settings.slot_length, scale=np.full(len(rates), scale)
        )
    elif settings.panel_area:
        raise BadInput("--panel-area needs --update-energy, the joules that one update costs")
    elif energy.total <= 0:
        raise BadInput(f"{settings.harvest_trace}: the column {series.column!r} holds no energy to scale to a rate")
    else:
        units = _scaled(energy, settings.slot_length, rates)
    return Harvest(units, series.slots(settings.slot_length), series.description)


def sunshine(seed: int, day_length_s: float) -> Accumulation:
    """A year of twelve-hour days, from sunrise. Each is more or less overcast, and clouds pass within it."""
    days, points = 365, 288
    time = (np.arange(days * points) + 0.5) / points
    sky = Draws(seed, "sky", ["days", "clouds"])
    clearness = 1 - 0.8 * sky.uniform(0, days)[:, 0] ** 2
    passing = np.interp(time * 48, np.arange(days * 48 + 1), sky.uniform(0, days * 48 + 1)[:, 1])
    shade = 1 - passing * (1.1 - clearness.repeat(points))
    power = np.maximum(np.sin(2 * np.pi * time), 0) * clearness.repeat(points) * shade
    edges = np.linspace(0, days * day_length_s, days * points + 1)
    return Accumulation(edges, np.append(0, power.cumsum()), days * day_length_s)


class OnOff:
    """A two-state Markov chain for each sensor, with a Bernoulli harvest while it is on.

    Drawing the state afresh with chance 1/on + 1/off a slot gives those mean times on and off.
    """

    def __init__(self, settings: Settings, fleet: Fleet) -> None:
        on, off = settings.markov_on, settings.markov_off
        share, rates, size = on / (on + off), fleet.each("harvest_rate"), len(fleet)
        if min(on, off) < 2:
            raise BadInput("--markov-on and --markov-off must be at least 2 slots")
        if rates.max() > share:
            raise BadInput(
                f"the markov harvester is on {share:.0%} of the time, too little for a rate of {rates.max()}"
            )
        self._redrawn = Draws(settings.seed, "markov-redraw", fleet.ids).bernoulli(np.full(size, 1 / on + 1 / off))
        self._states = Draws(settings.seed, "markov-state", fleet.ids).bernoulli(np.full(size, share))
        self._units = Draws(settings.seed, "harvest", fleet.ids).bernoulli(rates / share)
        self._next_slot, self._last = -1, np.zeros(size, dtype=bool)

    def __call__(self, first: int, count: int) -> Bools:
        before = self._last if first == self._next_slot else self._states(first - 1, 1)[0]
        latest = np.maximum.accumulate(self._redrawn(first, count) * np.arange(1, count + 1)[:, None])
        on = np.take_along_axis(np.vstack([before, self._states(first, count)]), latest, axis=0)
        self._next_slot, self._last = first + count, on[-1]
        units: Bools = on & self._units(first, count)
        return units
