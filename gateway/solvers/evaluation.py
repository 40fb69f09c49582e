"""The exact long-run cost of any table on the real system, where the battery keeps filling past the belief depth."""

from dataclasses import dataclass

import numpy as np

from gateway.solvers.renewal_chain import Chain, Lines
from gateway.solvers.table import Table
from shared.model.arrays import Bools, Floats


@dataclass(frozen=True)
class Performance:
    """Mean on-demand AoI, and the share of slots with a command."""

    cost: float
    command_rate: float


def evaluate(table: Table) -> Performance:
    """Long-run means for a run that starts in row 0 with Δ = Δmax."""
    model = table.model
    p, worst = model.request_rate, model.request_rate * model.max_aoi
    lines = Lines(model, table.depth, truncated=False)
    command = lines.actions(table)
    chain = lines.chain(command)
    chance = p * command[1] + (1 - p) * command[0]
    stuck = (chance[-1] == 0) & (chance < 1).all(axis=0)  # lines on which the table may fall silent for good
    start = _first_command(table, lines)

    # Only in these cases can the long run depend on the start.
    if model.harvest_rate in (0, 1) or stuck.any() or (chance == 0).all():
        cost = rate = 0.0
        for share, members in _closed_classes(chain, start, stuck):
            part = Chain(
                chain.moves[np.ix_(members, members)], chain.cost[members], chain.slots[members], chain.reaches_end
            )
            mean = _means(part)
            cost, rate = cost + share * (mean.cost - worst), rate + share * mean.command_rate
        return Performance(worst + cost, rate)
    mean, share = _means(chain), float(start.sum())
    return Performance(share * mean.cost + (1 - share) * worst, share * mean.command_rate)


def _means(chain: Chain) -> Performance:
    cost, rate = np.linalg.solve(chain.equations(), np.column_stack([chain.cost, np.ones(len(chain.cost))]))[0]
    return Performance(float(cost), float(rate))


def _first_command(table: Table, lines: Lines) -> Floats:
    """Where the first command leads. The sum falls short of 1 by the chance that it is never sent."""
    model = table.model
    rate, p = model.harvest_rate, model.request_rate
    chance = np.array([1 - p, p]) @ (table.thresholds[:, 0] <= model.max_aoi)
    belief, levels = np.full(model.battery + 1, 1 / (model.battery + 1)), np.zeros(model.battery + 1)
    for q in chance[:-1]:
        levels += q * belief
        belief *= 1 - q
        rising = rate * belief[:-1]
        belief[:-1] -= rising
        belief[1:] += rising
    if (q := chance[-1]) > 0:
        carried = 0.0
        for level, mass in enumerate(belief):  # solves x = β + (1 − q) Λx from the bottom up
            stays = 1 - rate if level < model.battery else 1
            visits = (mass + carried) / (1 - (1 - q) * stays)
            levels[level] += q * visits
            carried = (1 - q) * rate * visits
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
