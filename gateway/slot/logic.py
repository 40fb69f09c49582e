"""A slot, as the gateway lives it: requests in, commands out, then updates and silences in."""

from typing import Any

import numpy as np

from gateway.beliefs.base import OFF_TABLE, Belief
from gateway.beliefs.cell import CellBelief
from gateway.beliefs.learning import LearningBelief
from gateway.policies.base import Policy
from gateway.policies.tables import ThresholdPolicy
from gateway.slot.tally import Tally
from shared.model.arrays import Floats, Ints, Numbers
from shared.model.fleet import Fleet
from shared.model.parameters import NO_EVIDENCE

LEARNING_EVERY = 10  # slots between two rows of learning.csv


class SlotLogic:
    """Call `decide` and `observe` in turn. Trace rows of the `traced` sensors go to `rows` and `learning_rows`."""

    def __init__(self, fleet: Fleet, belief: Belief, policy: Policy, budget: int | None, traced: Ints) -> None:
        self.fleet, self.belief, self.policy, self.budget = fleet, belief, policy, budget
        self.max_aoi: Ints = fleet.each("max_aoi")
        self.aoi = self.max_aoi.copy()
        self.slot = 0
        self.tally = Tally(len(fleet))
        self.rows: list[str] = []
        self.learning_rows: list[str] = []
        self._traced, self._traced_ids = traced, [fleet.ids[k] for k in traced]
        self._shares = fleet.weights / fleet.weights.sum() if np.ptp(fleet.weights) else None
        self._nobody = np.zeros(0, dtype=np.intp)

    def decide(self, requests: Numbers, may_command: bool = True) -> Numbers:
        """Begin the next slot, given each sensor's number of requests. Returns the sensors to command, in order."""
        self.slot += 1
        counts = np.asarray(requests)
        self._requested = counts if counts.dtype == bool else counts > 0
        self._commanded = self._choose() if may_command else self._nobody
        if self._traced_ids:
            self._open_rows(counts)
        return self._commanded

    def observe(self, levels: Numbers) -> None:
        """End the slot. `levels` has, for each commanded sensor, its reported level, SILENCE or NO_EVIDENCE."""
        outcome = np.asarray(levels, dtype=np.int64)
        updated = self._commanded[outcome > 0]
        self.aoi += 1
        np.minimum(self.aoi, self.max_aoi, out=self.aoi)
        self.aoi[updated] = 1
        self.belief.advance(self._requested, self._commanded, outcome)

        tally, served = self.tally, self.aoi * self._requested
        tally.slots += 1
        tally.cost += int(served.sum())
        tally.requested += int(np.count_nonzero(self._requested))
        tally.commands += len(outcome)
        tally.updates += len(updated)
        tally.most_commands = max(tally.most_commands, len(outcome))
        if self._shares is not None:
            tally.weighted_cost = (tally.weighted_cost or 0) + float((self._shares * served).sum())
        if tally.slots == tally.next_mark:
            tally.mark()
        if self._traced_ids:
            self._close_rows(outcome, served)

    def skip(self, slots: int) -> None:
        """Let slots pass unseen, between `observe` and `decide`."""
        self.slot += slots
        np.minimum(self.aoi + slots, self.max_aoi, out=self.aoi)
        self.belief.skip(slots)

    def _choose(self) -> Ints:
        scores = self.policy.score(self.slot, self._requested, self.aoi)
        wanted = np.flatnonzero(scores if scores.dtype == bool else scores > 0)
        if self.budget is None or len(wanted) <= self.budget:
            return wanted
        urgency: Any = self.aoi[wanted] * self.fleet.weights[wanted] if scores.dtype == bool else scores[wanted]
        return wanted[self._largest(urgency, self.budget)]

    def _largest(self, urgency: Floats, count: int) -> Ints:
        """Ties at the cut take turns by slot, so that no sensor is starved and no machine's sort order matters."""
        cut = np.partition(urgency, -count)[-count]
        chosen, tied = urgency > cut, np.flatnonzero(urgency == cut)
        turn = self.slot * 2_654_435_761 % len(tied)
        chosen[tied.take(np.arange(turn, turn + count - np.count_nonzero(chosen)), mode="wrap")] = True
        return np.flatnonzero(chosen)

    def _open_rows(self, counts: Ints) -> None:
        traced, belief = self._traced, self.belief
        columns = (counts[traced].astype(int), self.aoi[traced], *belief.cells(traced), belief.p_empty(traced))
        self._openings = [
            f"{self.slot},{name},{requests},{aoi},{',' if row == OFF_TABLE else f'{row},{step}'},{p_empty:.10g},"
            for name, requests, aoi, row, step, p_empty in zip(
                self._traced_ids, *(column.tolist() for column in columns), strict=True
            )
        ]
        if isinstance(belief, LearningBelief) and self.slot % LEARNING_EVERY == 1:
            rates = zip(self._traced_ids, belief.harvest_rate()[traced], belief.request_rate()[traced], strict=True)
            self.learning_rows += [f"{self.slot},{name},{harvest:.4g},{asked:.4g}\n" for name, harvest, asked in rates]

    def _close_rows(self, outcome: Ints, served: Ints) -> None:
        table = np.zeros((4, len(self.aoi)), dtype=np.int64)
        table[0, self._commanded], table[1, self._commanded], table[2], table[3] = 1, outcome, self.aoi, served
        self.rows += [
            f"{opening}{command},{f'1,{level}' if level > 0 else '0,'},{aoi},{cost}\n"
            for opening, command, level, aoi, cost in zip(self._openings, *table[:, self._traced].tolist(), strict=True)
        ]


class OneSensorLogic(SlotLogic):
    """The same slot for one sensor with a table, on the same arrays but without NumPy's cost per call.

    A property test holds it equal to SlotLogic.
    """

    def __init__(self, fleet: Fleet, belief: CellBelief, policy: ThresholdPolicy, traced: Ints) -> None:
        super().__init__(fleet, belief, policy, None, traced)
        table = policy.tables[0]
        self._thresholds, self._depth, self._model = table.thresholds.tolist(), table.depth, fleet.kinds[0].model
        self._aoi, self._row, self._steps = self.aoi.data, belief.row.data, belief.steps.data
        self._max_aoi = self._model.max_aoi

    def decide(self, requests: Numbers, may_command: bool = True) -> Numbers:
        self.slot += 1
        count, aoi, row, steps = requests[0], self._aoi[0], self._row[0], self._steps[0]
        self._asked = asked = 1 if count else 0
        step = steps if steps < self._depth else self._depth
        if self._traced_ids:
            dry = 1 - self._model.harvest_rate
            p_empty = 0 if row > 1 else (dry if row else 1 / (self._model.battery + 1)) * dry**steps
            self._opening = f"{self.slot},{self._traced_ids[0]},{count},{aoi},{row},{step},{p_empty:.10g},"
        return (0,) if aoi >= self._thresholds[asked][row][step] and may_command else ()

    def observe(self, levels: Numbers) -> None:
        tally, aoi, level = self.tally, self._aoi[0], NO_EVIDENCE
        if aoi < self._max_aoi:
            aoi += 1
        if command := len(levels):
            level = int(levels[0])
            tally.commands += 1
            tally.most_commands = 1
        if level == NO_EVIDENCE:
            self._steps[0] += 1
        else:
            self._row[0], self._steps[0] = level or 1, 0
            if level:
                aoi = 1
                tally.updates += 1
        self._aoi[0] = aoi
        if self._asked:
            tally.cost += aoi
            tally.requested += 1
        tally.slots += 1
        if tally.slots == tally.next_mark:
            tally.mark()
        if self._traced_ids:
            update = f"1,{level}" if level > 0 else "0,"
            self.rows.append(f"{self._opening}{command},{update},{aoi},{aoi * self._asked}\n")
