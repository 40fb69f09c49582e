"""A measured light, power or energy trace as a running total of energy."""

import re

import numpy as np

from shared.config.settings import HARVEST_UNITS, Settings
from shared.errors import BadInput
from shared.logs import log
from shared.measured.series import Accumulation, Series
from shared.model.arrays import Floats

LUX_PER_W_M2 = 120.0  # daylight; lamps differ
_WATTS = {"W/m2": 1.0, "lux": 1 / LUX_PER_W_M2, "uW": 1e-6, "mW": 1e-3, "W": 1.0, "kW": 1e3}
_JOULES = {"J": 1.0, "mWh": 3.6, "Wh": 3600.0, "kWh": 3.6e6, "Wh/m2": 3600.0}
_PER_AREA = ("W/m2", "lux", "Wh/m2")


def unit_of(column: str) -> str | None:
    """The unit that a column's name states."""
    name = re.sub(r"[µμ]", "u", column.lower()).replace("^", "").replace("²", "2")
    name = re.sub(r"(wh?)[ _]?(m-2|m2)", r"\1/m2", name)
    words = re.split(r"[^a-z0-9/]+", name)
    if stated := [unit for unit in HARVEST_UNITS if unit.lower() in words]:
        return stated[0]
    if re.search(r"irradiance|\bghi\b|^g\(h\)", name):
        return "W/m2"
    return "lux" if "lx" in words or "illuminance" in words else None


def energy_of(series: Series, settings: Settings) -> tuple[Accumulation, str | None]:
    """The running energy, in joules or joules per m² if the unit is known, and that unit."""
    unit = settings.harvest_unit or unit_of(series.column)
    known = ~np.isnan(series.values)
    changes = np.diff(series.values[known])
    climbs = (changes > 0).any() and (changes < 0).sum() <= 0.2 * np.count_nonzero(changes)
    is_energy = unit in _JOULES or (unit is None and re.search("energy|meter|total|yield|cumul", series.column, re.I))
    if unit is None and not is_energy and climbs and not re.search("power|light|sun|solar", series.column, re.I):
        raise BadInput(
            f"{settings.harvest_trace}: the column {series.column!r} almost only rises, so it may be an energy meter "
            "or a power. Give --harvest-unit, such as Wh for a meter or W for a power"
        )
    if is_energy and (climbs or not changes.any()):
        log.info("harvest trace: read as a cumulative meter")
        return _meter(series.times[known], series.values[known] * _JOULES.get(unit or "J", 1), series.span), unit
    amounts = np.maximum(series.values, 0)
    if is_energy:
        log.info("harvest trace: read as energy per row")
        return series.accumulate(amounts * _JOULES.get(unit or "J", 1)), unit
    return series.accumulate(amounts * series.holds * _WATTS.get(unit or "W", 1)), unit


def _meter(times: Floats, readings: Floats, span: float) -> Accumulation:
    """A fall to less than half is a reset, and counting starts from zero. A smaller one is noise."""
    gained, highest = [0.0], float(readings[0])
    for reading in readings[1:].tolist():
        if reading < highest / 2:
            highest = 0.0
        gained.append(max(reading - highest, 0.0))
        highest = max(highest, reading)
    return Accumulation(times, np.cumsum(gained), span)


def units_per_joule(unit: str | None, settings: Settings, update_energy: float) -> float:
    """The physical scale of the running energy."""
    if unit is None:
        raise BadInput(f"--update-energy needs the trace's unit. Give --harvest-unit: {', '.join(HARVEST_UNITS)}")
    if unit not in _PER_AREA:
        return 1 / update_energy
    if settings.panel_area is None:
        raise BadInput(f"a trace in {unit} needs --panel-area to be scaled by --update-energy")
    return settings.panel_area * settings.panel_efficiency / update_energy
