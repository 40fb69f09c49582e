"""The exact long-run figures of a named policy or a user's rule, for one kind of sensor under a steady harvest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gateway.exact.rules import actions_of, sleeps_of
from gateway.policies.catalog import PolicyConfig, table_for
from gateway.policies.sleeps import best_sleeps, is_solvable
from gateway.solvers.evaluation import Performance, evaluate, evaluate_actions
from gateway.solvers.exact_battery import solve_exact_battery
from gateway.solvers.renewal_chain import Lines
from gateway.solvers.table import Table
from shared.errors import BadInput
from shared.model.arrays import Ints
from shared.model.cost import LINEAR, Cost
from shared.model.fleet import Kind
from shared.model.parameters import Model

TABLED = ("optimal", "lossless", "greedy", "oldest-first", "most-likely")


@dataclass(frozen=True)
class Evaluation:
    """Long-run means of a slot. `command_rate` counts commands or, for a sensor that does not listen, reports."""

    cost: float
    command_rate: float
    mean_on_demand_aoi: float | None  # None only for exact-battery under a cost of its own
    model: Model
    gap: float | None = None  # between the bounds on the optimum, for a policy that claims to be one
    is_exact: bool = True
    accuracy_warning: str | None = None
    cap_warning: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"model": self.model.record()}


def no_exact_value(reason: str) -> BadInput:
    return BadInput(f"there is no exact value {reason}; use `simulate`")


def check_solvable(kind: Kind) -> None:
    model = kind.model
    if kind.listens and model.leak_rate and model.reserve:
        raise no_exact_value("for a listening sensor that can leak into its reserve")
    if kind.late_sleep and kind.mode == "sleep":
        raise no_exact_value("where sleeps take effect late")


def evaluate_policy(config: PolicyConfig, kind: Kind) -> Evaluation:
    """Raises BadInput where there is no exact value."""
    model = kind.model
    if config.policy == "exact-battery" and kind.listens:
        exact = solve_exact_battery(model)
        return Evaluation(exact.cost, exact.command_rate, exact.cost if model.cost.is_linear else None, model)
    check_solvable(kind)
    if model.lossy:
        raise no_exact_value("on a link that loses messages")
    if config.policy == "adaptive":
        raise no_exact_value("for the adaptive policy, which keeps a memory")
    under = _listening(config, kind) if kind.listens else _sleeping(config, kind)
    performance = under(model.cost)
    mean_aoi = performance.cost if model.cost.is_linear else under(LINEAR).cost
    return Evaluation(performance.cost, performance.command_rate, mean_aoi, model)


def _listening(config: PolicyConfig, kind: Kind) -> Callable[[Cost], Performance]:
    model = kind.model.above_reserve()
    if config.rule is not None:
        depth, command, at_first = actions_of(config.rule, config.policy, kind.model, config.belief_depth)
        return lambda cost: evaluate_actions(
            Lines(replace(model, cost=cost), depth, truncated=False), command, at_first
        )
    if config.policy == "interval":
        by_row = [min(kind.interval_at(row + kind.model.reserve), model.max_aoi) for row in range(model.battery + 1)]
        by_row[0] = min(kind.interval_at(1), model.max_aoi)
        thresholds: Ints = np.broadcast_to(np.array(by_row)[:, None], (2, len(by_row), 2))
    else:
        thresholds = (
            config.table or table_for(config.policy, kind.model, config.belief_depth, config.method)
        ).thresholds
    return lambda cost: evaluate(Table(replace(model, cost=cost), thresholds))


def _sleeping(config: PolicyConfig, kind: Kind) -> Callable[[Cost], Performance]:
    from gateway.solvers.sleep import evaluate_sleeps

    if not is_solvable(kind):
        raise no_exact_value("for a battery this large")
    levels = range(1, kind.model.battery + 1)
    if kind.mode == "push" or config.policy == "interval":
        sleeps = [kind.interval_at(level) for level in levels]
    elif config.policy in ("greedy", "oldest-first"):
        sleeps = [1] * len(levels)
    elif config.rule is not None and config.policy != "exact-battery":
        sleeps = sleeps_of(config.rule, config.policy, kind.model)
    else:
        sleeps = (best_sleeps(kind) if config.sleeps is None else config.sleeps).tolist()
    limited = np.array([kind.limit_sleep(slots) for slots in sleeps])
    return lambda cost: evaluate_sleeps(replace(kind.model, cost=cost), limited)
