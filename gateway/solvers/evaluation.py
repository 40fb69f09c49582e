"""The exact long-run cost of any table on the real system, where the battery keeps filling past the belief depth."""

from dataclasses import dataclass

import numpy as np

from gateway.solvers.cells import charging_matrix, starting_law
from gateway.solvers.renewal_chain import Chain, Lines
from gateway.solvers.table import Table
from shared.model.arrays import Bools, Floats


@dataclass(frozen=True)
class Performance:
    """Exact long-run means: the cost of a slot, and the share of slots with a command (asleep: with a report)."""

    cost: float
    command_rate: float


def evaluate(table: Table) -> Performance:
    lines = Lines(table.model, table.depth, truncated=False)
    return evaluate_actions(lines, lines.actions(table), table.thresholds[:, 0] <= table.model.max_aoi)


def evaluate_actions(lines: Lines, command: Bools, at_first: Bools) -> Performance:
    """For a run that starts in row 0 with Δ = Δmax.

    ``command[r, slot, line]`` are the actions along the lines, and ``at_first[r, step]`` those in row 0.
    """
    model = lines.model
    p, worst = model.request_rate, model.worst_cost
    chain = lines.chain(command)
    chance = p * command[1] + (1 - p) * command[0]
    stuck = (chance[-1] == 0) & (chance < 1).all(axis=0)  # lines on which the rule may fall silent for good
    start = _first_command(lines, p * at_first[1] + (1 - p) * at_first[0])

    # Only in these cases can the long run depend on the start.
    if model.rise in (0, 1) or stuck.any() or (chance == 0).all():
        cost = rate = 0.0
        for share, members in _closed_classes(chain, start, stuck):
            moves = chain.moves[np.ix_(members, members)]
            mean = _means(Chain(moves, chain.cost[members], chain.slots[members], chain.reaches_end))
            cost += share * (mean.cost - worst)
            rate += share * mean.command_rate
        return Performance(worst + cost, rate)
    mean, share = _means(chain), float(start.sum())
    return Performance(share * mean.cost + (1 - share) * worst, share * mean.command_rate)


def _means(chain: Chain) -> Performance:
    cost, rate = np.linalg.solve(chain.equations(), np.column_stack([chain.cost, np.ones(len(chain.cost))]))[0]
    return Performance(float(cost), float(rate))


def _first_command(lines: Lines, chance: Floats) -> Floats:
    """Where the first command leads. The sum falls short of 1 by the chance that it is never sent."""
    model = lines.model
    charging = charging_matrix(model).T
    unasked, levels = starting_law(model), np.zeros(model.battery + 1)
    for q in chance[:-1]:
        levels += q * unasked
        unasked = charging @ ((1 - q) * unasked)
    q = chance[-1]
    if q > 0:
        levels += q * np.linalg.solve(np.eye(len(levels)) - (1 - q) * charging, unasked)
    states = np.concatenate([[model.max_aoi - 1], lines.after_update[1:]])
    return np.bincount(states, levels, lines.count).astype(float)


def _closed_classes(chain: Chain, start: Floats, stuck: Bools) -> list[tuple[float, Bools]]:
    """Each set of states that commands for ever and is never left, with the chance of ending up in it."""
    reach = ((chain.moves > 0) | np.eye(len(start), dtype=bool)).astype(np.float32)
    for _ in range(len(start).bit_length()):
        reach = np.sign(reach @ reach)
    leads = reach > 0
    recurrent = ~(leads & ~leads.T).any(axis=1)
    passing = ~recurrent
    inside = np.eye(int(passing.sum())) - chain.moves[np.ix_(passing, passing)]
    arrives = start + np.linalg.solve(inside.T, start[passing]) @ chain.moves[passing]
    classes = np.unique(leads[recurrent], axis=0)
    return [(float(arrives[members].sum()), members) for members in classes if not stuck[members].any()]
