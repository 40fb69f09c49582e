"""The least cost under a Markov harvest, for a gateway that sees the battery and the harvester's state in each slot."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gateway.solvers.accuracy import ROUNDING, SETTLED, bellman_gap, solve_refined, tie_margin
from gateway.solvers.exact_battery import MAX_ROUNDS, ExactBattery, solve_exact_battery
from gateway.solvers.markov_harvest import MarkovDynamics, MarkovHarvest
from gateway.solvers.table import is_degenerate
from shared.model.parameters import Model


def seeing_bound(model: Model, harvest: MarkovHarvest | None) -> ExactBattery:
    """Under either harvest. For a Markov one, the last axis of the advantage is the state of MarkovDynamics."""
    return _solve(harvest.averaged(model), harvest) if harvest else solve_exact_battery(model)


@lru_cache(maxsize=64)
def _solve(model: Model, harvest: MarkovHarvest) -> ExactBattery:
    dynamics = MarkovDynamics(model, harvest)
    if is_degenerate(model) or not dynamics.delivered.any():  # the harvester's state then changes nothing
        steady = solve_exact_battery(model)
        return replace(steady, advantage=np.tile(steady.advantage, 2))
    command = np.zeros((2, model.max_aoi, dynamics.levels), dtype=bool)
    command[1, int(min(1 / model.rise, model.max_aoi)) - 1 :] = dynamics.delivered > 0
    for _ in range(MAX_ROUNDS):
        present = dynamics.evaluate(command)
        advantage, best = dynamics.improve(present)
        is_clear = np.abs(advantage) > SETTLED * tie_margin(present.gain) + ROUNDING * np.abs(best)
        before, command = command, np.where(is_clear, advantage > 0, command)
        command[1, -1, -1] = True  # the best state must answer at Δmax, or no update would ever renew the chain
        if np.array_equal(before, command):
            break
    gap = bellman_gap(present.gain, present.first, best[0], lambda cost: solve_refined(present.equations, cost)[-1])
    rounding = ROUNDING * np.maximum(np.abs(present.last), abs(model.worst_cost))
    gap += max(float((present.last - best[-1] - rounding).max()), 0.0)
    return ExactBattery(present.gain, present.command_rate, advantage, gap)
