"""Backward induction over (time, regime, AoI, battery) for a whole fleet, one short step at a time."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from gateway.beliefs.learning import unit_chances
from shared.model.arrays import Floats, Ints
from shared.model.fleet import Fleet

MIX_EVERY = 8  # steps between two applications of the regimes' chain
FINE_CELLS = 16_000  # the grid of ages is as fine as fits in this many states
COARSEST = 1.25
TABLE_CELLS = 20_000_000


def aoi_grid(max_aoi: int, most: int = 0) -> Floats:
    """Ages 1, 2, 3… and then further apart. The value is smooth in the age, so the plan interpolates between them."""
    for growth in (1.03, 1.06, 1.12, COARSEST):
        grid = [1]
        while grid[-1] < max(max_aoi, 2):
            grid.append(min(max(grid[-1] + 1, round(grid[-1] * growth)), max(max_aoi, 2)))
        if len(grid) <= most:
            break
    return np.array(grid, dtype=float)


@dataclass(frozen=True)
class Forecast:
    """Step i lasts `stride` slots, with the rates of ``period[i]``. The plan serves the first `served` steps."""

    harvest: Floats  # [period, sensor, regime]
    requests: Floats  # [period, sensor]
    period: Ints
    stride: int
    served: int
    moves: Floats  # the regimes' chain, for one slot
    price: float

    @property
    def timeless(self) -> bool:
        return bool((self.harvest == self.harvest[0]).all() and (self.requests == self.requests[0]).all())


@dataclass(frozen=True)
class Plan:
    """``idle[point, group, age, regime, level]`` is Q(wait) − Q(command) without a request, and before the price."""

    idle: Floats
    group: Ints  # of each sensor
    slots_per_point: float
    ages: Floats
    value: Floats  # at the start; the next plan ends on it


def _groups(fleet: Fleet, forecast: Forecast) -> tuple[Ints, Ints]:
    """Sensors that are built alike and expect nearly the same share a plan: one of each group, and everyone's group."""
    built = [fleet.each(name) for name in ("battery", "max_aoi", "command_loss", "update_loss")]
    harvest = np.round(5 * np.log(forecast.harvest[:, :, -1] + 1e-4))
    asked = np.round(8 * np.log(forecast.requests))
    traits = np.column_stack([*built, fleet.weights, *harvest, *asked])
    _, first, group = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()


def plan(fleet: Fleet, forecast: Forecast, last: Plan | None) -> Generator[None, None, Plan]:
    """Arrays are [group, regime, age, level]. With W the value after harvest and ageing, and d the chance of delivery::

    idle = d (W(Δ, b) − W(1, b − 1)) + P(spent and lost) (W(Δ, b) − W(Δ, b − 1)) − price
    V = p Δ' + W − (1 − p) max(idle, 0) − p max(idle + d (Δ' − 1), 0)
    """
    stride, single = forecast.stride, np.float32
    members, group = _groups(fleet, forecast)

    def each(values: Floats) -> Floats:
        return values[members].astype(single)[:, None, None, None]

    def whole(values: Floats | float) -> Floats:  # NumPy is several times faster when it need not broadcast
        return np.broadcast_to(np.asarray(values, dtype=single), shape).copy()

    max_aoi, capacity, regimes = fleet.each("max_aoi") / stride, fleet.each("battery"), len(forecast.moves)
    level = np.arange(capacity.max() + 1)
    grid = aoi_grid(int(np.ceil(max_aoi.max())), FINE_CELLS // (regimes * len(level) * -(-len(members) // 16)))
    shape = (len(members), regimes, len(grid), len(level))
    aged = np.minimum(grid[:, None] + 1, each(max_aoi))
    ageing = np.eye(len(grid), dtype=single)
    ageing[:-1] += (np.eye(len(grid), k=1) - np.eye(len(grid)))[:-1] / np.diff(grid)[:, None]
    heard = each(1 - fleet.each("command_loss")) * (level > 0)
    lost = heard * each(fleet.each("update_loss"))
    delivered, saving, leaks = whole(heard - lost), whole((heard - lost) * (aged - 1)), lost.any()
    room, price = level < each(capacity), each(forecast.price / fleet.weights / stride**2)
    mixing = np.linalg.matrix_power(forecast.moves, MIX_EVERY * stride).astype(single)

    value = last.value[last.group[members]] if last and last.value.shape[1:] == shape[1:] else whole(0)
    rise, idle, gain, zero, renewed = whole(0), whole(0), whole(0), whole(0), np.zeros_like(value[:, :, :1])
    spacing = -(-forecast.served // min(max(TABLE_CELLS // value.size, 4), 48))
    tables = np.empty((forecast.served // spacing, shape[0], shape[2], shape[1], shape[3]), dtype=single)
    period = -1
    for step in reversed(range(len(forecast.period))):
        if forecast.period[step] != period:
            period = forecast.period[step]
            rates = forecast.harvest[period, members] * stride
            chances = [whole(chance[:, :, None, None] * room) for chance in unit_chances(rates)]
            p = each(1 - (1 - forecast.requests[period]) ** stride)
            asked, unasked, slot_cost = whole(p), whole(1 - p), whole(p * aged)
        if step % MIX_EVERY == 0:
            value = (mixing @ value.reshape(*shape[:2], -1)).reshape(shape)
            value -= value[:, :1, :1, :1].copy()
        for chance in chances:  # the flat difference crosses rows only at a full battery, where the chance is zero
            np.subtract(value.ravel()[1:], value.ravel()[:-1], out=rise.ravel()[:-1])
            rise *= chance
            value += rise
        renewed[..., 1:] = value[:, :, :1, :-1]
        value = ageing @ value
        np.subtract(value, renewed, out=idle)
        idle *= delivered
        if leaks:
            idle[..., 1:] += lost[..., 1:] * np.diff(value, axis=-1)
        point, offset = divmod(step, spacing)
        if offset == spacing // 2 and point < len(tables):
            tables[point] = idle.transpose(0, 2, 1, 3) * stride**2
        if forecast.price:
            idle -= price
        value -= np.multiply(np.maximum(idle, zero, out=gain), unasked, out=gain)
        idle += saving
        value -= np.multiply(np.maximum(idle, zero, out=gain), asked, out=gain)
        value += slot_cost
        yield
    return Plan(tables, group, spacing * stride, grid * stride, value)
