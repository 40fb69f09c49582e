"""The sensor as it would be run by a gateway that sees the battery: a lower bound, and a guide for beliefs.

Policy iteration on (b, Δ). Every update renews at Δ = 1, so a policy is evaluated by carrying each state's value
backward from Δmax as a linear function of the gain and the B + 1 values at Δ = 1.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gateway.solvers.cells import beliefs
from gateway.solvers.renewal_chain import MAX_BYTES, check_size
from gateway.solvers.table import Table, commands, is_degenerate, least_aoi, tie_margin
from shared.errors import BadInput, RunFailed
from shared.model.arrays import Bools, Floats
from shared.model.parameters import Model

MAX_ROUNDS = 200
# With a unit in every slot no level can fall. The solvers then let a rare slot go without: too rare to show.
ALMOST_ALWAYS = 1 - 1e-9
# The chance, at each update, of starting again from an empty battery. A policy on the way to the optimum may split the
# levels into classes that never meet, and without this its equations would have no solution.
RESTART = 1e-12
AGE_ARRAYS, LEVEL_ARRAYS = 8, 4  # how many arrays of shape (Δmax, B + 1), and of shape (B + 1, B + 1), a solve keeps


@dataclass(frozen=True, eq=False)
class ExactBattery:
    """The least mean of cost + price × commands, and Q(wait) − Q(command) as [r, Δ − 1, b]."""

    cost: float
    command_rate: float
    advantage: Floats


class _Dynamics:
    def __init__(self, model: Model, price: float) -> None:
        self.model, self.price = model, price
        self.levels = model.battery + 1
        level = np.arange(self.levels)
        self.up, self.down = np.minimum(level + 1, model.battery), np.maximum(level - 1, 0)
        heard = (1 - model.command_loss) * (level > model.reserve)
        self.delivered, self.lost = heard * (1 - model.update_loss), heard * model.update_loss

    def harvested(self, value: Floats) -> Floats:
        result: Floats = value + self.model.rise * (value[self.up] - value)
        if self.model.leak_rate:
            result += self.model.fall * (value[self.down] - value)
        return result

    def evaluate(self, command: Bools) -> tuple[float, float, Floats, Floats]:
        """Gain, command rate, and the values at Δ = 1 and at Δmax."""
        model, levels, p = self.model, self.levels, self.model.request_rate
        costs = model.costs
        identity = np.eye(levels)
        harvest = self.harvested(identity)
        # Columns: the values at Δ = 1, then slots, cost and commands until the next update.
        form = last = np.empty(0)
        for aoi in range(model.max_aoi, 0, -1):
            stale = costs[min(aoi, model.max_aoi - 1)]
            asked = p * command[1, aoi - 1]
            chance = asked + (1 - p) * command[0, aoi - 1]
            renews, leaks = (chance * self.delivered)[:, None], (chance * self.lost)[:, None]
            now = np.empty((levels, levels + 3))
            now[:, :levels] = renews * harvest[self.down]
            now[:, -3], now[:, -2], now[:, -1] = 1, p * stale - asked * self.delivered * (stale - costs[0]), chance
            later = harvest if aoi == model.max_aoi else self.harvested(form)
            carried = (1 - renews - leaks) * later + leaks * later[self.down]
            if aoi == model.max_aoi:
                form = last = np.linalg.solve(identity - carried, now)
            else:
                form = now + carried
        matrix = identity - (1 - RESTART) * form[:, :levels]
        matrix[:, 0] = form[:, -3]
        solved = np.linalg.solve(matrix, np.column_stack([form[:, -2] + self.price * form[:, -1], form[:, -1]]))
        gain, command_rate = solved[0].tolist()
        first = np.concatenate([[0], solved[1:, 0]])
        return gain, command_rate, first, last @ np.concatenate([first, [-gain, 1, self.price]])

    def improve(self, gain: float, first: Floats, last: Floats) -> Floats:
        model, p, costs = self.model, self.model.request_rate, self.model.costs
        advantage = np.empty((2, model.max_aoi, self.levels))
        renewed, value = self.harvested(first)[self.down], last
        for aoi in range(model.max_aoi, 0, -1):
            stale = costs[min(aoi, model.max_aoi - 1)]
            wait = self.harvested(value)
            idle = self.delivered * (wait - renewed) + self.lost * (wait - wait[self.down]) - self.price
            asked = idle + self.delivered * (stale - costs[0])
            advantage[0, aoi - 1], advantage[1, aoi - 1] = idle, asked
            value = p * stale - gain + wait - (1 - p) * np.maximum(idle, 0) - p * np.maximum(asked, 0)
        return advantage


def _check_memory(model: Model) -> None:
    levels = model.battery + 1
    needed = 8 * levels * (AGE_ARRAYS * model.max_aoi + LEVEL_ARRAYS * levels)
    if needed > MAX_BYTES:
        raise BadInput(
            f"the exact-battery model is too large for memory: --battery {model.battery} and --max-aoi {model.max_aoi} "
            f"need {needed / 1e9:,.1f} GB, and the limit is {MAX_BYTES / 1e9:g} GB. Lower them"
        )


@lru_cache(maxsize=64)
def solve_exact_battery(model: Model, price: float = 0.0) -> ExactBattery:
    _check_memory(model)
    dynamics = _Dynamics(model, price)
    p, worst = model.request_rate, model.worst_cost
    command = np.zeros((2, model.max_aoi, model.battery + 1), dtype=bool)
    dead = model.rise == 0 or p == 0 or not dynamics.delivered.any()
    if dead or model.costs[0] == model.costs[-1] or (is_degenerate(model) and not model.lossy and not price):
        greedy = np.stack([np.full(command.shape[1:], -1.0), np.ones(command.shape[1:])])
        return ExactBattery(worst if dead else p * float(model.costs[0]), 0.0 if price else p, greedy)
    if model.rise == 1:
        dynamics.model = replace(model, harvest_rate=ALMOST_ALWAYS)
    command[1, int(min(1 / model.rise, model.max_aoi)) - 1 :, model.reserve + 1 :] = True
    for _ in range(MAX_ROUNDS):
        gain, command_rate, first, last = dynamics.evaluate(command)
        advantage = dynamics.improve(gain, first, last)
        better = np.where(np.abs(advantage) <= tie_margin(model), command, advantage > 0)
        better[1, -1, -1] = True  # a full battery at Δmax must answer, or no update would ever renew the chain
        if (better == command).all():
            return ExactBattery(min(gain, worst), command_rate if gain < worst else 0.0, advantage)
        command = better
    raise RunFailed(f"the exact-battery bound did not settle in {MAX_ROUNDS} rounds for {model}")


def level_thresholds(model: Model) -> Floats:
    """``[r, b]``: the least AoI at which a gateway that sees level b commands. It never spends the reserve."""
    advantage = solve_exact_battery(model).advantage
    thresholds = least_aoi(commands(advantage.transpose(0, 2, 1), tie_margin(model))).astype(float)
    thresholds[:, : model.reserve + 1] = model.max_aoi + 1
    return thresholds


def most_likely_table(model: Model, depth: int) -> Table:
    """Take the belief's most likely level for the truth, and do what is optimal at that level."""
    check_size(model, depth)
    steps = np.arange(depth + 1)
    likeliest = [
        beliefs(model, np.full(depth + 1, row), steps).round(12).argmax(axis=1) for row in range(model.battery + 1)
    ]
    return Table(model, level_thresholds(model)[:, likeliest].astype(np.int64))
