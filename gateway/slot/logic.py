"""A slot, as the gateway lives it: requests in, commands out, then reports and silences in."""

import numpy as np

from gateway.policies.base import Policy, SleepPolicy
from gateway.slot.presence import LAST_PROBE_SLOTS
from gateway.slot.ranking import most_urgent
from gateway.slot.state import FleetState, Report
from gateway.slot.tally import Tally
from gateway.slot.trace import SlotTrace
from shared.model.arrays import EVERYONE, Bools, Floats, Ints, Numbers, Sensors
from shared.model.parameters import NO_LEVEL

NOBODY = np.zeros(0, dtype=np.intp)


class SlotLogic:
    """Call `decide`, and then `end`. In between come reports, and requests that are handled as they arrive.

    A simulation calls `observe` in place of `end`, with the outcome of every command.
    """

    def __init__(
        self, state: FleetState, policy: Policy, sleep_policy: SleepPolicy, budget: int | None, traced: Ints
    ) -> None:
        self.state, self.policy, self.sleep_policy, self.budget = state, policy, sleep_policy, budget
        self.fleet = fleet = state.fleet
        self.tally = Tally(fleet)
        self.trace = SlotTrace(fleet, state.belief, traced)
        self.budget_binds = False  # whether the latest ranking left a sensor out
        self._listeners: Sensors = EVERYONE if fleet.modes == {"listen"} else np.flatnonzero(fleet.in_mode("listen"))
        watched = fleet.spread([kind.watch for kind in fleet.kinds])
        self._watched = watched if watched.any() else None
        self._requests: Ints = np.zeros(len(fleet), dtype=np.int64)
        self._requested: Bools = np.zeros(len(fleet), dtype=bool)
        self._commanded: Ints = NOBODY
        self._reports: dict[int, int] = {}  # the levels of this slot's reports, other than those given to `observe`
        self._sleeps: dict[int, int] = {}  # this slot's instructions

    def decide(self, requests: Numbers, may_command: bool = True) -> Numbers:
        """Begin the next slot, given each sensor's number of requests. Returns the sensors to command, in order."""
        slot = self.state.begin_slot()
        self._requests = np.asarray(requests)
        if self._watched is not None:
            self._requests = np.maximum(self._requests, self._watched)
        self._requested = self._requests.astype(bool, copy=False)
        aoi = self.state.aoi(slot - 1)
        self._commanded = self._choose(slot, aoi) if may_command and "listen" in self.fleet.modes else NOBODY
        if self.trace.ids:
            self.trace.open(slot, aoi)
        return self._commanded

    def would_command(self, k: int, slot: int) -> bool:
        """Whether the policy wants a command for a request in this slot or the next."""
        state = self.state
        aoi = state.aoi_of(k, slot - 1)
        is_free = aoi > 0 and state.free_from.item(k) <= slot and self.fleet.kind(k).listens
        return is_free and self.policy.wants(k, slot, True, aoi)

    def has_spare_budget(self) -> bool:
        return self.budget is None or (not self.budget_binds and len(self._commanded) < self.budget)

    def ask(self, k: int, requests: int = 1) -> None:
        """Count requests in the slot under way."""
        self._requests[k] += requests
        self._requested[k] = True

    def command(self, k: int) -> None:
        """Count a command that was not in the slot's first decision."""
        self._commanded = np.append(self._commanded, k)

    def report(self, k: int, report: Report) -> None:
        self.state.reported(k, report)
        if report.measured == self.state.slot:
            self._reports[k] = report.level

    def choose_sleep(self, k: int) -> int:
        """The slots that a sensor which has just reported should sleep."""
        kind, level = self.fleet.kind(k), self.state.least_level(k)
        if level == NO_LEVEL:
            return kind.safe_sleep
        if level <= kind.model.reserve:
            return kind.recovery_wait(level)
        return kind.limit_sleep(self.sleep_policy.sleep(k, level, self.state.slot))

    def tell_to_sleep(self, k: int, slots: int) -> None:
        self.state.told_to_sleep(k, slots, self.fleet.kind(k).late_sleep)
        self._sleeps[k] = slots

    def observe(self, levels: Numbers) -> None:
        """End a simulated slot. `levels` has, for each commanded sensor, its reported level or SILENCE."""
        outcome = np.asarray(levels, dtype=np.int64)
        if len(outcome):
            self.state.all_answered(self._commanded, outcome)
        self._close(self._commanded, outcome)

    def end(self) -> None:
        self.state.end_slot()
        self._close(NOBODY, NOBODY)

    def take_over(self, other: "SlotLogic") -> None:
        """Between two slots, go on with the run of the logic that this one replaces."""
        self.state.skip(other.state.slot)
        self.tally = other.tally
        self.tally.use(self.fleet)
        self.trace.take_over(other.trace)

    def _close(self, answering: Ints, outcome: Ints) -> None:
        state = self.state
        state.asked(self._requested)
        aoi = state.aoi(state.slot)
        updates = int(np.count_nonzero(outcome)) + len(self._reports)
        self.tally.add_slot(aoi, self._requested, len(self._commanded), updates)
        if self.trace.ids:
            levels = np.zeros(len(aoi), dtype=np.int64)
            levels[answering] = outcome
            levels[list(self._reports)] = list(self._reports.values())
            self.trace.close(state.slot, self._requests, self._commanded, levels, aoi, self._sleeps)
        self._reports.clear()
        self._sleeps.clear()

    def _choose(self, slot: int, aoi: Ints) -> Ints:
        state, listeners = self.state, self._listeners
        scores = self.policy.score(slot, listeners, self._requested[listeners], aoi[listeners])
        says_yes_or_no = scores.dtype == bool
        places = (scores if says_yes_or_no else scores > 0).nonzero()[0]
        wanted = places if isinstance(listeners, slice) else listeners[places]
        if slot < state.all_free_from:
            is_free = state.free_from[wanted] <= slot
            places, wanted = places[is_free], wanted[is_free]
        self.budget_binds = self.budget is not None and len(wanted) > self.budget
        if self.budget is None or not self.budget_binds:
            return wanted
        urgency = np.asarray(aoi[wanted] * self.fleet.weights[wanted] if says_yes_or_no else scores[places])
        if state.presence.away:
            urgency = self._with_the_absent_last(wanted, urgency, slot)
        return wanted[most_urgent(urgency, self.budget, slot)]

    def _with_the_absent_last(self, wanted: Ints, urgency: Floats, slot: int) -> Floats:
        """They get what the others leave of the budget, unless it has left them nothing for very long."""
        state = self.state
        is_away = np.isin(wanted, [k for k in state.presence.away if state.presence.online.get(k) is False])
        can_wait = slot - state.free_from[wanted] < LAST_PROBE_SLOTS
        return np.where(is_away & can_wait, -np.inf, urgency)
