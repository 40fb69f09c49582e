"""The cost of each policy over a grid of parameters, and the least that meets a target."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any

from gateway.solvers.exact_battery import solve_exact_battery
from shared.config.config_file import PARSERS
from shared.config.settings import Settings, flag
from shared.errors import BadInput
from testbed.running.replicas import on_every_core
from testbed.running.scenario import scenario_of
from testbed.running.simulation import Simulation, default_slots, theory
from testbed.showing.progress import Progress

DEFAULT_POLICIES = ("optimal", "most-likely", "greedy", "exact-battery")
MAX_POINTS = 20_000
MAX_BATTERY = 256  # how far a search for the smallest battery goes

Row = dict[str, Any]


def parse_values(name: str, text: str) -> list[Any]:
    """A comma list of values and ranges START:STOP[:STEP], with STOP included."""
    items: list[str] = []
    for part in filter(None, (part.strip() for part in text.split(","))):
        items += _expand(name, part) if ":" in part and name != "policy" else [part]
    try:
        values = list(dict.fromkeys(PARSERS[name](item) for item in items))
    except ValueError as error:
        raise BadInput(f"{flag(name)} {error}") from None
    if not values:
        raise BadInput(f"the sweep is empty: {flag(name)} {text!r} gives no value")
    return [value[0] for value in values] if name == "harvest_rate" else values


def _expand(name: str, text: str) -> list[str]:
    try:
        start, stop, step = map(Decimal, [*text.split(":"), "1"] if text.count(":") == 1 else text.split(":"))
        count = math.floor((stop - start) / step) + 1
    except (InvalidOperation, ArithmeticError, ValueError):
        raise BadInput(f"{flag(name)} takes a range like 1:10 or 0.02:0.2:0.02, not {text!r}") from None
    if count > MAX_POINTS:
        raise BadInput(f"{flag(name)} {text} has {count:,} values; the limit is {MAX_POINTS:,}")
    if count == 1 and start != stop and text.count(":") == 1:
        raise BadInput(f"{flag(name)} {text} needs a step, as in 0.02:0.2:0.02")
    return [str(start + n * step) for n in range(count)]


class Costs:
    """A point's cost: exact where there is a formula, else simulated."""

    def __init__(self, settings: Settings) -> None:
        self._settings = replace(settings, out=None)

    def __call__(self, point: Mapping[str, Any]) -> Row:
        changes: Row = {name: (value,) if name == "harvest_rate" else value for name, value in point.items()}
        scenario = scenario_of(replace(self._settings, **changes), default_slots)
        settings, fleet = scenario.settings, scenario.fleet
        exact = theory(scenario)
        if settings.policy == "exact-battery" and scenario.bernoulli and (settings.budget or len(fleet)) >= len(fleet):
            exact = float(fleet.spread([solve_exact_battery(kind.model).cost for kind in fleet.kinds]).mean())
        if exact is not None:
            return {**point, "mean_on_demand_aoi": exact, "ci_low": None, "ci_high": None, "method": "exact"}
        summary = Simulation(scenario).run()
        low, high = summary["confidence_interval"] or (None, None)
        mean = summary["mean_on_demand_aoi"]
        return {**point, "mean_on_demand_aoi": mean, "ci_low": low, "ci_high": high, "method": "simulated"}


def _grid(axes: Mapping[str, Sequence[Any]]) -> list[Row]:
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise BadInput(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def sweep(settings: Settings, axes: Mapping[str, Sequence[Any]], progress: Progress) -> list[Row]:
    """`axes` has the values of each parameter, and last the policies."""
    rows, points = [], _grid(axes)
    for row in on_every_core(Costs(settings), points):
        rows.append(row)
        progress(len(rows), len(points))
    return rows


def least_in_grid(rows: list[Row], axes: Sequence[str], name: str, target: float) -> list[Row]:
    """For each policy and each setting of the other parameters: the smallest `name` swept that meets the target."""
    others = [axis for axis in axes if axis != name]
    answers: dict[tuple[Any, ...], Row] = {}
    for row in sorted(rows, key=lambda row: row[name]):
        key = tuple(row[axis] for axis in others)
        if answers.get(key, {}).get(name) is None:
            met = row["mean_on_demand_aoi"] <= target
            answers[key] = {**row, name: row[name] if met else None, "tried_up_to": row[name]}
    return list(answers.values())


class Search:
    """The smallest battery, or harvest rate to 0.1%, that meets the target. The cost falls as either grows."""

    def __init__(self, settings: Settings, name: str, target: float) -> None:
        self._cost, self._name, self._target = Costs(settings), name, target

    def __call__(self, point: Mapping[str, Any]) -> tuple[Row, list[Row]]:
        """The answer, and every point that was tried."""
        name, tried = self._name, {}
        whole = name == "battery"

        def meets(value: float) -> bool:
            tried[value] = self._cost({name: value, **point})
            return bool(tried[value]["mean_on_demand_aoi"] <= self._target)

        low, high, most = (0, 1, MAX_BATTERY) if whole else (0.0, 1 / 64, 1.0)
        while not meets(high):
            stalled = low in tried and tried[low]["mean_on_demand_aoi"] - tried[high]["mean_on_demand_aoi"] < 1e-7
            if high >= most or (whole and stalled):
                return {**tried[high], name: None, "tried_up_to": high}, list(tried.values())
            low, high = high, 2 * high
        while high - low > (1 if whole else max(1e-3 * high, 1e-5)):
            middle = (low + high) // 2 if whole else float(f"{(low + high) / 2:.4g}")
            if not low < middle < high:
                break
            low, high = (low, middle) if meets(middle) else (middle, high)
        return {**tried[high], "tried_up_to": high}, list(tried.values())


def search(
    settings: Settings, axes: Mapping[str, Sequence[Any]], name: str, target: float, progress: Progress
) -> tuple[list[Row], list[Row]]:
    """The answers, and the points tried."""
    points = _grid(axes)
    answers, rows = [], []
    for answer, tried in on_every_core(Search(settings, name, target), points):
        answers.append(answer)
        rows += sorted(tried, key=lambda row: row[name])
        progress(len(answers), len(points))
    return answers, rows
