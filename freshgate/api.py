"""`solve` and `simulate` for programs."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gateway.policies.custom import PolicyState
from gateway.solution import Solution, solution_of
from shared.config.config_file import settings_from
from shared.config.settings import SCENARIO
from shared.errors import BadInput
from shared.storage.traces import GATEWAY_COLUMNS, SENSOR_COLUMNS
from testbed.running.experiment import run_experiment
from testbed.running.scenario import scenario_of
from testbed.running.simulation import Simulation, default_slots

__all__ = ["PolicyState", "SimulationResult", "Solution", "simulate", "solve"]

MAX_KEPT_ROWS = 10_000_000


def solve(
    harvest_rate: float = 0.08,
    request_rate: float = 0.8,
    battery: int = 2,
    max_aoi: int = 64,
    *,
    belief_depth: int | None = None,
    method: str = "fast",
) -> Solution:
    """The optimal policy for λ, p, B and Δmax, with its exact cost and the baselines'.

    `belief_depth` is the paper's M; by default a deeper one would change nothing. `method` is "fast" or "rvia".
    Raises BadInput for a parameter out of range, or a table too large for memory.
    """
    model = {"harvest_rate": harvest_rate, "request_rate": request_rate, "battery": battery, "max_aoi": max_aoi}
    return solution_of(settings_from({**model, "belief_depth": belief_depth, "method": method}))


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """`summary` is what `freshgate simulate --json` prints; the other figures are taken from it.

    With ``traces=True``, `gateway` and `sensor` map each trace column to an array. An empty cell is NaN.
    """

    mean_on_demand_aoi: float
    confidence_interval: tuple[float, float] | None
    slots: int
    slots_per_second: float
    max_commands_per_slot: int
    theory: float | None
    lower_bound: float | None
    bound_kind: str | None
    optimal_same_draws: float | None
    summary: dict[str, Any] = field(repr=False)
    gateway: dict[str, NDArray[Any]] = field(repr=False)
    sensor: dict[str, NDArray[Any]] = field(repr=False)


def simulate(
    harvest_rate: float | Sequence[float] | None = None,
    request_rate: float | None = None,
    battery: int | None = None,
    max_aoi: int | None = None,
    *,
    policy: str | Callable[[PolicyState], bool] | type = "optimal",
    slots: int | None = None,
    seed: int | None = None,
    traces: bool = False,
    **settings: Any,
) -> SimulationResult:
    """Run gateway, sensors and users in this process. None means the command's default.

    `policy` is a name, a function of a PolicyState, or a class whose instances are called like one. Every other flag
    of `freshgate simulate` is a keyword: ``sensors=1000, budget=20, bound=True, out="runs/fleet"``.
    """
    rule = None if isinstance(policy, str) else policy
    name = policy if rule is None else f"python:{getattr(rule, '__name__', type(rule).__name__).strip('<>')}"
    model = {"harvest_rate": harvest_rate, "request_rate": request_rate, "battery": battery, "max_aoi": max_aoi}
    chosen = settings_from({**model, "policy": name, "slots": slots, "seed": seed, **settings})
    if foreign := chosen.given - {*SCENARIO, "replicas", "groups"}:
        raise BadInput(f"simulate has no use for {', '.join(sorted(foreign))}")
    scenario, kept = scenario_of(chosen, default_slots), None
    if traces:
        if chosen.out or chosen.replicas > 1:
            raise BadInput("traces=True keeps one run in memory, so it goes with neither out nor replicas")
        if scenario.slots * len(scenario.fleet.chosen(chosen.trace_sensors)) > MAX_KEPT_ROWS:
            raise BadInput(f"traces=True keeps at most {MAX_KEPT_ROWS:,} rows; use out, or trace_sensors")
        kept = Simulation(scenario, rule, keep_rows=True)
    summary = run_experiment(scenario, kept, rule)
    if summary.get("interrupted"):
        raise KeyboardInterrupt
    interval = summary["confidence_interval"]
    return SimulationResult(
        **{
            name: summary[name] for name in ("mean_on_demand_aoi", "slots", "slots_per_second", "max_commands_per_slot")
        },
        theory=summary["theory"],
        lower_bound=summary.get("lower_bound"),
        bound_kind=summary.get("bound_kind"),
        optimal_same_draws=summary.get("optimal_same_draws"),
        confidence_interval=interval and tuple(interval),
        summary=summary,
        gateway=_arrays(GATEWAY_COLUMNS, kept.logic.rows) if kept else {},
        sensor=_arrays(SENSOR_COLUMNS, kept.batteries.rows) if kept else {},
    )


def _arrays(columns: str, rows: list[str]) -> dict[str, NDArray[Any]]:
    import pandas as pd

    frame = pd.read_csv(
        io.StringIO(f"{columns}\n{''.join(rows)}"), dtype={"sensor": str}, keep_default_na=False, na_values=""
    )
    return {name: np.array(frame[name], dtype=str if name == "sensor" else None) for name in frame.columns}
