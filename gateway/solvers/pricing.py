"""A budget as a price on commands. Each kind is solved alone, and the best price gives the relaxed lower bound."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.solvers import renewal
from gateway.solvers.exact_battery import solve_exact_battery
from gateway.solvers.optimal import deep_enough
from gateway.solvers.renewal_chain import Lines
from gateway.solvers.table import is_degenerate, tie_margin
from shared.model.arrays import Floats
from shared.model.fleet import Fleet, Kind

DOUBT = 1e-7
GAP = 1e-5


@dataclass(frozen=True)
class Priced:
    """The dual at one price: a bound on the weighted mean AoI, and its slope in the price."""

    price: float
    bound: float
    slope: float
    values: list[renewal.Values | None]  # None for a kind that has no table to solve


def _solve_kind(kind: Kind, price: float, depth: int | None, start: int) -> tuple[float, float, renewal.Values | None]:
    model = kind.model
    if model.harvest_rate == 1:
        model = replace(model, harvest_rate=1 - 1e-9)
    if model.lossy or is_degenerate(model):
        exact = solve_exact_battery(model, price)
        return exact.cost, exact.command_rate, None
    if depth:
        values = renewal.iterate(Lines(model, depth, truncated=True), price)
    else:
        values = deep_enough(model, price, DOUBT, start)
    never = model.request_rate * model.max_aoi
    return (values.gain, values.command_rate, values) if values.gain < never else (never, 0.0, values)


def price_commands(fleet: Fleet, budget: int, depth: int | None = None) -> Priced:
    """Maximise the concave dual by intersecting its tangents. The price is 0 where the budget is slack on average."""
    total_weight, starts = float(fleet.weights.sum()), [0] * len(fleet.kinds)

    def at(price: float) -> Priced:
        cost, commands, solved = -price * budget, -float(budget), []
        for n, (kind, count) in enumerate(zip(fleet.kinds, fleet.counts.tolist(), strict=True)):
            gain, rate, values = _solve_kind(kind, price / kind.weight, depth, starts[n])
            starts[n] = values.lines.depth // 2 if values else 0
            cost, commands = cost + count * kind.weight * gain, commands + count * rate
            solved.append(values)
        return Priced(price, cost / total_weight, commands / total_weight, solved)

    low = at(0.0)
    if low.slope <= 0:
        return low
    high = at(float(fleet.weights.mean() * fleet.each("request_rate").mean()) * (len(fleet) / budget) ** 2 / 8)
    while high.slope > 0:
        low, high = high, at(3 * high.price)
    for _ in range(60):
        price = (high.bound - low.bound + low.slope * low.price - high.slope * high.price) / (low.slope - high.slope)
        best = max(low, high, key=lambda priced: priced.bound)
        if low.bound + low.slope * (price - low.price) - best.bound <= GAP * best.bound:
            break
        middle = at(price)
        low, high = (middle, high) if middle.slope > 0 else (low, middle)
    return best


def command_scores(kind: Kind, values: renewal.Values | None) -> Floats:
    """What a command gains now, as [r, row, step, Δ − 1]. The future is priced; this slot's budget is there anyway."""
    model = kind.model
    if values is None:
        scores = np.zeros((2, model.battery + 1, 2, model.max_aoi), dtype=np.float32)
        scores[1] = 1e-6 + model.harvest_rate * np.arange(model.max_aoi)
        return scores
    scores = np.empty((2, model.battery + 1, values.lines.depth + 1, model.max_aoi), dtype=np.float32)
    ties = np.array([-1, 1]).reshape(2, 1, 1, 1) * tie_margin(model)
    for steps, advantage in renewal.advantages(values):
        scores[:, :, steps] = kind.weight * (advantage.transpose(0, 2, 1, 3) + values.price + ties)
    return scores
