"""From settings to a belief, a policy and the slot logic that runs them."""

import time
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from gateway.beliefs.base import Belief
from gateway.beliefs.cell import CellBelief
from gateway.beliefs.learning import LearningBelief
from gateway.beliefs.lossy import LossyBelief
from gateway.policies.adaptive import AdaptivePolicy
from gateway.policies.base import Policy
from gateway.policies.custom import CustomPolicy, load_policy
from gateway.policies.tables import AdvantagePolicy, ThresholdPolicy
from gateway.policies.weighted import GreedyPolicy, MostLikelyPolicy, WeightedPolicy
from gateway.slot.logic import OneSensorLogic, SlotLogic
from gateway.solvers.exact_battery import most_likely_table, solve_exact_battery
from gateway.solvers.optimal import first_depth, solve_table
from gateway.solvers.pricing import Priced, command_scores, price_commands
from gateway.solvers.table import Table, greedy_table
from shared.config.settings import Settings
from shared.errors import BadInput
from shared.model.arrays import Ints
from shared.model.fleet import Fleet
from shared.model.parameters import Model

MAX_KINDS = 10_000
MAX_BELIEF_CELLS = 50_000_000
MAX_SCORE_CELLS = 30_000_000
MAX_BASELINE_DEPTH = 20_000


@lru_cache(maxsize=32)
def table_for(policy: str, model: Model, depth: int | None, method: str = "fast") -> Table:
    """The table of a named policy, on a link without loss."""
    model = replace(model, command_loss=0, update_loss=0)
    if policy == "most-likely":
        return most_likely_table(model, depth or _depth_to_fill(model))
    if policy in ("greedy", "oldest-first"):
        return greedy_table(model, depth or min(first_depth(model), MAX_BASELINE_DEPTH))
    return solve_table(model, depth, method).table


def _depth_to_fill(model: Model) -> int:
    """The most likely level climbs until about B/λ, whatever the AoI does."""
    climb = int(2 * (model.battery + 1) / model.harvest_rate) if model.harvest_rate else 1
    return max(first_depth(model), min(climb, int(4 / (model.harvest_rate or 1)) + 2 * model.max_aoi))


@dataclass(frozen=True)
class Assembly:
    logic: SlotLogic
    priced: Priced | None
    solve_seconds: float

    def bound(self) -> dict[str, Any]:
        """The lower bound under the Bernoulli model that the gateway was told."""
        fleet, budget = self.logic.fleet, self.logic.budget
        if budget is not None:
            priced = self.priced or price_commands(fleet, budget)
            return {"lower_bound": priced.bound, "bound_kind": "relaxed", "price": priced.price}
        costs = fleet.spread([solve_exact_battery(kind.model).cost for kind in fleet.kinds])
        return {"lower_bound": float(costs @ fleet.weights / fleet.weights.sum()), "bound_kind": "exact-battery"}


def assemble(
    settings: Settings,
    fleet: Fleet,
    traced: Ints,
    *,
    table: Table | None = None,
    rule: Any = None,
    on_clock: bool = False,
) -> Assembly:
    """`table` and `rule` stand in for the policy that the settings name. A `rule` may be a ready Policy."""
    began, name = time.perf_counter(), settings.policy
    budget = settings.budget if settings.budget and settings.budget < len(fleet) else None
    _check_size(settings, fleet)
    priced: Priced | None = None
    belief: Belief
    policy: Policy
    if rule is not None or ":" in name:
        belief = _model_belief(settings, fleet)
        rule = load_policy(name) if rule is None else rule
        policy = rule if isinstance(rule, Policy) else CustomPolicy(fleet, belief, rule, name)
    elif name == "exact-battery":
        raise BadInput("--policy exact-battery reads the true battery, so it runs in `simulate` only")
    elif name == "adaptive":
        belief = learning = LearningBelief(fleet, settings.day_length / settings.slot_length)
        policy = AdaptivePolicy(fleet, learning, budget, between_slots=on_clock)
    elif table is None and name == "optimal" and (budget or fleet.lossy):
        priced = price_commands(fleet, budget, settings.belief_depth) if budget else None
        belief, policy = _by_advantage(settings, fleet, priced)
    elif table is None and fleet.lossy and name != "lossless":
        belief = _model_belief(settings, fleet)
        policy = MostLikelyPolicy(fleet, belief) if name == "most-likely" else GreedyPolicy()
    else:
        tables = [table or table_for(name, kind.model, settings.belief_depth, settings.method) for kind in fleet.kinds]
        belief = cells = CellBelief(fleet, [table.depth for table in tables])
        policy = thresholds = ThresholdPolicy(fleet, cells, tables)
        if len(fleet) == 1:
            return Assembly(OneSensorLogic(fleet, cells, thresholds, traced), None, time.perf_counter() - began)
    return Assembly(SlotLogic(fleet, belief, policy, budget, traced), priced, time.perf_counter() - began)


def _check_size(settings: Settings, fleet: Fleet) -> None:
    if len(fleet.kinds) > MAX_KINDS:
        raise BadInput(f"the fleet has {len(fleet.kinds):,} kinds of sensor; the limit is {MAX_KINDS:,}")
    if (settings.belief_depth or 0) * sum(kind.model.battery + 1 for kind in fleet.kinds) > MAX_SCORE_CELLS:
        raise BadInput(f"the table is too large for memory at --belief-depth {settings.belief_depth:,}")
    regimes = 60 if settings.policy == "adaptive" else int(fleet.lossy)
    if (cells := regimes * len(fleet) * (int(fleet.each("battery").max()) + 1)) > MAX_BELIEF_CELLS:
        raise BadInput(
            f"the beliefs are too large for memory: {cells:,} numbers, and the limit is {MAX_BELIEF_CELLS:,}"
        )


def _depths(settings: Settings, fleet: Fleet) -> list[int]:
    return [settings.belief_depth or first_depth(kind.model) for kind in fleet.kinds]


def _model_belief(settings: Settings, fleet: Fleet) -> CellBelief:
    return (LossyBelief if fleet.lossy else CellBelief)(fleet, _depths(settings, fleet))


def _by_advantage(settings: Settings, fleet: Fleet, priced: Priced | None) -> tuple[Belief, Policy]:
    """Priced tables where the belief stays on them and they fit in memory; else the belief-weighted rule."""
    if priced and not fleet.lossy:
        depths = [values.lines.depth if values else 1 for values in priced.values]
        sizes = [2 * (kind.model.battery + 1) * kind.model.max_aoi for kind in fleet.kinds]
        if sum(size * depth for size, depth in zip(sizes, depths, strict=True)) <= MAX_SCORE_CELLS:
            cells = CellBelief(fleet, depths)
            scores = [command_scores(*pair) for pair in zip(fleet.kinds, priced.values, strict=True)]
            return cells, AdvantagePolicy(fleet, cells, scores)
    belief = LossyBelief(fleet, _depths(settings, fleet))
    return belief, WeightedPolicy(fleet, belief, priced.price if priced else 0.0)
