"""Policy iteration on the renewal chain: one linear solve evaluates, one backward pass improves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.solvers.accuracy import ROUNDING, SETTLED, bellman_gap, chain_equations, solve_refined, tie_margin
from gateway.solvers.cells import expected_in_cells
from gateway.solvers.renewal_chain import Lines
from gateway.solvers.table import Table, commands, least_aoi
from shared.model.arrays import Bools, Floats

MAX_ROUNDS = 60  # it takes about ten; past this, rounding decides, and the gap says how much
SLAB_CELLS = 100_000  # how much of the full table is in memory at once


@dataclass(frozen=True, eq=False)
class Values:
    """The solved truncated model: gain g (with the price paid) and relative values h of the renewal states."""

    lines: Lines
    price: float
    gain: float
    relative: Floats
    command_rate: float
    beyond_depth: float  # the share of commands that come at the end of a line
    rounds: int
    gap: float  # the optimum of this truncated model is at most so far below the gain


def iterate(lines: Lines, price: float = 0.0) -> Values:
    """Minimise mean cost + price × command rate, over tables that do command on a request at a line's end."""
    model = lines.model
    command = np.zeros((2, *lines.aoi.shape), dtype=bool)
    pace = max(
        1 / max(model.rise - model.fall, 1e-9) - 1 / model.request_rate + 1, (2 * price / model.request_rate) ** 0.5
    )
    command[1] = lines.aoi >= min(pace, model.max_aoi)
    sides = np.ones((lines.count, 3))
    waiting = model.request_rate * lines.stale_cost.cumsum(axis=0)
    for rounds in range(1, MAX_ROUNDS + 1):
        chain = lines.chain(command)
        sides[:, 0], sides[:, 2] = chain.cost + price, chain.reaches_end
        equations = chain_equations(chain.moves, chain.slots, lines.full)
        solved = np.linalg.solve(equations, sides)
        if ROUNDING * np.abs(solved[:, 0]).max() > tie_margin(solved[lines.full, 0]):
            solved = solve_refined(equations, sides)
        gain, command_rate, at_end = solved[lines.full].tolist()
        relative = solved[:, 0]
        relative[lines.full] = 0
        before, (command, best) = command, _improve(lines, waiting, gain, relative, price)
        is_settled = (relative - best - ROUNDING * np.abs(relative)).max() <= SETTLED * tie_margin(gain)
        if is_settled or rounds == MAX_ROUNDS or np.array_equal(command, before):
            break
    gap = bellman_gap(gain, relative, best, lambda cost: solve_refined(equations, cost)[lines.full])
    return Values(lines, price, gain, relative, command_rate, at_end / command_rate, rounds, gap)


def _value_by_level(lines: Lines, relative: Floats) -> Floats:
    value: Floats = relative[lines.after_update]
    value[0] = 0
    return value


def _at_end(lines: Lines, gain: float, stop: Floats, saving: Floats) -> Floats:
    """The value of the repeating last cell: wait for a request and command then, or command in any case."""
    p = lines.model.request_rate
    excess = lines.model.worst_cost - gain
    value: Floats = stop + np.minimum(excess / p - saving, excess - p * saving)
    return value


def _improve(lines: Lines, waiting: Floats, gain: float, relative: Floats, price: float) -> tuple[Bools, Floats]:
    """Stop each line optimally, given what a command leads to. Returns the actions and the value of each start.

    Counting costs from the line's start leaves two array operations a slot::

        V[k] = (1 − p) min(stop[k], V[k + 1]) + p min(stop[k] − saving[k], V[k + 1])
    """
    p, length = lines.model.request_rate, len(lines.step)
    stop = lines.battery.expected(_value_by_level(lines, relative) + price)
    stop += lines.empty * relative.take(lines.after_silence)
    spent = waiting - gain * np.arange(1, length + 1)[:, None]
    options = np.empty((length, 2, lines.count))
    np.add(stop, spent, out=options[:, 0])
    np.subtract(options[:, 0], lines.saving, out=options[:, 1])
    value = np.empty((length + 1, lines.count))
    value[-1] = spent[-1] + _at_end(lines, gain, stop[-1], lines.saving[-1])
    value[-2] = value[-1] - (lines.model.worst_cost - gain)
    mix, best, later = np.array([1 - p, p]).dot, np.empty((2, lines.count)), value[-2]
    for option, now in zip(options[-2::-1], value[-3::-1], strict=True):
        later = mix(np.minimum(option, later, out=best), now)
    command = options.transpose(1, 0, 2) < value[1:]
    command[1, -1] = True
    return command, value[0]


def advantages(values: Values) -> Iterator[tuple[slice, Floats]]:
    """Q(wait) − Q(command) in every cell, reachable or not: slabs [r, step, row, Δ − 1] from the deepest step up."""
    lines, gain = values.lines, values.gain
    model, depth = lines.model, lines.depth
    p, rows, max_aoi = model.request_rate, model.battery + 1, model.max_aoi
    level = np.arange(rows)
    updated = expected_in_cells(model, depth, _value_by_level(lines, values.relative))[:, :, None]
    empty = expected_in_cells(model, depth, (level == 0).astype(float))[:, :, None]
    aged = np.minimum(np.arange(1, max_aoi + 1), max_aoi - 1)  # the index of Δ'
    staleness = model.costs[aged] - model.costs[0]
    silent, slot_cost = values.relative[aged], p * model.costs[aged] - gain
    mix = np.array([1 - p, p]).dot
    best = np.empty((2, rows * max_aoi))
    later: Floats = np.empty(0)
    onward = (level[:, None] * max_aoi + aged).ravel()
    onward_cost = np.tile(slot_cost[aged], rows)

    slab = max(1, SLAB_CELLS // (rows * max_aoi))
    for top in range(depth + 1, 0, -slab):
        steps = slice(max(top - slab, 0), top)
        options = np.empty((top - steps.start, 2, rows, max_aoi))
        options[:, 0] = empty[steps] * silent + (updated[steps] + values.price)
        options[:, 1] = options[:, 0] - (1 - empty[steps]) * staleness
        if top == depth + 1:
            later = _deepest_step(lines, gain, options[-1], slot_cost)[:, aged].ravel()
        waits = np.empty((len(options), rows * max_aoi))
        for option, wait in zip(options.reshape(len(options), 2, -1)[::-1], waits[::-1], strict=True):
            wait[:] = later
            later = mix(np.minimum(option, later, out=best)).take(onward)
            later += onward_cost
        yield steps, waits.reshape(-1, rows, max_aoi) - options.transpose(1, 0, 2, 3)


def _deepest_step(lines: Lines, gain: float, options: Floats, slot_cost: Floats) -> Floats:
    """Values [row, Δ − 1] at the depth, where only Δ still climbs."""
    p, spent = lines.model.request_rate, slot_cost.cumsum()
    shifted = np.ascontiguousarray((options + spent).transpose(2, 0, 1))
    value = np.empty((len(spent), options.shape[1]))
    value[-1] = _at_end(lines, gain, options[0, :, -1], options[0, :, -1] - options[1, :, -1]) + spent[-2]
    mix, later = np.array([1 - p, p]).dot, value[-1]
    for option, now in zip(shifted[-2::-1], value[-2::-1], strict=True):
        later = mix(np.minimum(option, later), now)
    values: Floats = value.T - (spent - slot_cost)
    return values


def table_of(values: Values) -> Table:
    model = values.lines.model
    thresholds = np.empty((2, model.battery + 1, values.lines.depth + 1), dtype=np.int64)
    for steps, advantage in advantages(values):
        thresholds[:, :, steps] = least_aoi(commands(advantage, tie_margin(values.gain))).transpose(0, 2, 1)
    return Table(model, thresholds)
