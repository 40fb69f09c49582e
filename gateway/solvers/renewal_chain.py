"""The small semi-Markov chain that a table induces from one command to the next.

A command leaves the system in one of N = Δmax + B − 1 renewal states: (row 1, Δ) for each Δ, then (row j, Δ = 1) for
j = 2..B. From each, step and Δ climb together along a line of L slots. The last slot of a line, where both have
reached their caps, repeats until a command. Arrays over the lines have shape (L, N).
"""

from dataclasses import dataclass

import numpy as np

from gateway.solvers.cells import arrivals, harvest_matrix
from gateway.solvers.table import Table
from shared.errors import BadInput
from shared.model.arrays import Bools, Floats
from shared.model.parameters import Model

MAX_BYTES = 2_000_000_000
MAX_CELLS = 4_000_000_000


def check_size(model: Model, depth: int) -> None:
    states = model.max_aoi + model.battery
    needed = 8 * (14 * states * max(depth, model.max_aoi) + 4 * states**2)
    cells = (model.battery + 1) * (depth + 1) * model.max_aoi
    if needed > MAX_BYTES or cells > MAX_CELLS:
        raise BadInput(
            f"the table is too large for memory: battery {model.battery}, max-aoi {model.max_aoi} and belief depth "
            f"{depth} make {cells:,} cells and need about {needed / 1e9:,.1f} GB; the limits are {MAX_CELLS:,} cells "
            f"and {MAX_BYTES / 1e9:g} GB. Lower --battery, --max-aoi or --belief-depth"
        )


@dataclass(frozen=True)
class Chain:
    """From each renewal state: where the next command leads, and the AoI and slots expected until then."""

    moves: Floats
    cost: Floats
    slots: Floats
    reaches_end: Floats

    def equations(self) -> Floats:
        """The matrix of h + g·slots − moves·h = cost, with h[0] = 0 and g in its place."""
        matrix = np.eye(len(self.cost)) - self.moves
        matrix[:, 0] = self.slots
        return matrix


class Lines:
    """The lines of one model. If `truncated`, the battery's law stops moving at the depth, as in the paper."""

    def __init__(self, model: Model, depth: int, *, truncated: bool) -> None:
        check_size(model, depth)
        self.model, self.depth, self._truncated = model, depth, truncated
        battery, max_aoi = model.battery, model.max_aoi
        self.count = count = max_aoi + battery - 1
        slot = np.arange(max(depth, max_aoi - 1) + 1)
        state = np.arange(count)
        self.step = np.minimum(slot, depth)
        self.row = np.maximum(state - max_aoi + 2, 1)
        self.aoi = np.minimum(np.where(state < max_aoi, state + 1, 1) + slot[:, None], max_aoi)
        self.after_silence = np.minimum(self.aoi, max_aoi - 1)
        self.aged = self.after_silence + 1.0
        self.after_update = np.concatenate([[0, 0], state[max_aoi:]])  # by level; level 0 is never used
        self.gained = arrivals(model.harvest_rate, battery, (self.step if truncated else slot) + 1)
        self.empty = self.gained[:, :1] * (self.row == 1)
        self.saving = (1 - self.empty) * self.after_silence  # what a command takes off a request's expected AoI
        self.level = np.minimum(self.row[:, None] - 1 + np.arange(battery + 1), battery)
        self._update_move = (state[:, None] * count + self.after_update[self.level]).ravel()
        self._silence_move = (state * count + self.after_silence).ravel()

    def actions(self, table: Table) -> Bools:
        """The table along the lines, shape (2, L, N)."""
        return self.aoi >= table.thresholds[:, self.row, self.step[:, None]]

    def chain(self, command: Bools) -> Chain:
        """The chain of the actions ``command[r]``. A line that never ends is cut off after its last slot."""
        p, count = self.model.request_rate, self.count
        asked = p * command[1]
        chance = asked + (1 - p) * command[0]
        visits = np.empty_like(chance)
        visits[0] = 1
        np.cumprod(1 - chance[:-1], axis=0, out=visits[1:])
        reaches_end = visits[-1].copy()
        np.divide(visits[-1], chance[-1], out=visits[-1], where=chance[-1] > 0)
        stops = visits * chance
        gained = stops.T @ self.gained
        silent = stops * self.empty
        cost = np.einsum("ln,ln->n", visits, p * self.aged - asked * self.saving)
        if not self._truncated:
            late = self._gained_while_waiting(chance[-1]) - self.gained[-1]
            gained += stops[-1, :, None] * late
            less_empty = late[:, 0] * (self.row == 1)
            silent[-1] += stops[-1] * less_empty
            cost += visits[-1] * asked[-1] * less_empty * (self.model.max_aoi - 1)
        gained[: self.model.max_aoi, 0] = 0
        moves = np.bincount(self._update_move, gained.ravel(), count * count)
        moves += np.bincount(self._silence_move, silent.ravel(), count * count)
        return Chain(moves.reshape(count, count).astype(float, copy=False), cost, visits.sum(axis=0), reaches_end)

    def _gained_while_waiting(self, chance: Floats) -> Floats:
        """The units gained by the time a line's last slot ends in a command: q Σ (1 − q)ⁿ Λⁿ a, for each chance q."""
        harvest = harvest_matrix(self.model.harvest_rate, self.model.battery).T
        law = np.zeros((self.count, len(harvest)))
        for q in np.unique(chance[chance > 0]):
            law[chance == q] = np.linalg.solve(np.eye(len(harvest)) - (1 - q) * harvest, q * self.gained[-1])
        return law
