"""The adaptive policy: keeps a plan for each family of regimes, and averages them over the learning belief."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.beliefs.learning import LearningBelief
from gateway.policies.base import Policy
from gateway.policies.planner import Forecast, Plan, aoi_grid, plan
from shared.errors import BadInput
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet

HORIZON_STEPS = 1440
REVIEW_SLOTS = 30
RELEVANT = 0.02  # a family that no sensor believes in more than this keeps its old plan
LONG_SHOT = 0.05
MAX_CELLS = 20_000_000
IDLE_MARGIN = 0.05  # without a request, a command must gain more than the plan's rounding
PRICE_MEMORY_SLOTS = 2000


@dataclass
class _Family:
    regimes: slice
    plan: Plan | None = None
    made_at: int = 0
    expires_at: float = 0
    requests: Floats | None = None
    price: float = 0.0
    repeats: int = 0


class AdaptivePolicy(Policy):
    """With `between_slots`, planning happens in `think` and the old plan serves meanwhile. Else it happens at once."""

    def __init__(self, fleet: Fleet, belief: LearningBelief, budget: int | None, between_slots: bool) -> None:
        self._fleet, self._belief, self._budget, self._between_slots = fleet, belief, budget, between_slots
        self._max_aoi = fleet.each("max_aoi")
        self._delivery = (1 - fleet.each("command_loss")) * (1 - fleet.each("update_loss"))
        cells = belief.mass[:, 0].size * len(aoi_grid(int(self._max_aoi.max())))
        if cells > MAX_CELLS:
            raise BadInput(
                f"the adaptive policy would plan over {cells:,} states, and its limit is {MAX_CELLS:,}: "
                "use fewer sensors on one gateway, or a smaller --battery"
            )
        self._families = [_Family(belief.regimes.steady), _Family(belief.regimes.daily)]
        self._work: Iterator[None] | None = None
        self._review_at, self.price = 0, 0.0

    def think(self) -> bool:
        if self._work is None and self._belief.now >= self._review_at:
            self._review_at = self._belief.now + REVIEW_SLOTS
            self._work = self._review()
        if self._work is not None and next(self._work, "done") == "done":
            self._work = None
        return self._work is not None

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Floats:
        while (not self._between_slots or self._families[-1].plan is None) and self.think():
            pass
        joint, idle = self._without_long_shots(), np.zeros(len(aoi))
        for family in self._families:
            chance = joint[:, family.regimes]
            if (made := family.plan) is not None and chance.max() > 1e-7:
                point = min(int((self._belief.now - family.made_at) / made.slots_per_point), len(made.idle) - 1)
                place = np.interp(aoi, made.ages, np.arange(len(made.ages)))
                below = np.minimum(place.astype(np.intp), len(made.ages) - 2)
                pair = made.idle[point][made.group[:, None], below[:, None] + (0, 1)]
                low, high = np.einsum("kazb,kzb->ak", pair, chance)
                idle += low + (place - below) * (high - low)
        saving = self._delivery * (1 - joint[:, :, 0].sum(axis=1)) * np.minimum(aoi, self._max_aoi - 1)
        scores: Floats = self._fleet.weights * (idle + np.where(requested, saving + 1e-6, -IDLE_MARGIN))
        if self._budget is not None:  # a command is worth what the best sensor left out would have gained
            left_out = max(float(np.partition(scores, -self._budget - 1)[-self._budget - 1]), 0)
            self.price += (left_out - self.price) / min(self._belief.now + 1, PRICE_MEMORY_SLOTS)
        return scores

    def _without_long_shots(self) -> Floats:
        """The belief, with very unlikely steady rates faded out.

        Averaging assumes that waiting will reveal the regime, which only a command does. So the faint chance that the
        harvest has just ceased, with all that a unit would then be worth, would make the gateway wait for nothing.
        """
        joint = self._belief.mass[:, 0].copy()
        steady = joint[:, self._belief.regimes.steady]
        steady *= 1 - LONG_SHOT / (steady.sum(axis=2, keepdims=True) + LONG_SHOT)
        joint /= joint.sum(axis=(1, 2), keepdims=True)
        return joint

    def _review(self) -> Iterator[None]:
        belief = self._belief
        requests = belief.pattern.requests()
        for family in self._families:
            if family.plan is None or (self._is_relevant(family) and self._is_stale(family, requests)):
                now, price = belief.now, self.price
                forecast, lifetime = self._forecast(family, requests)
                family.plan = yield from plan(self._fleet, forecast, family.plan)
                family.made_at, family.requests, family.price = now, requests, price
                family.repeats = family.repeats + 1 if forecast.timeless and family is self._families[0] else 0
                settled = family.repeats > 2 and belief.pattern.knows_whole_day
                family.expires_at = math.inf if settled else now + lifetime

    def _is_relevant(self, family: _Family) -> bool:
        return bool(self._belief.mass[:, 0, family.regimes].sum(axis=(1, 2)).max() > RELEVANT)

    def _is_stale(self, family: _Family, requests: Floats) -> bool:
        now = self._belief.now
        if now >= family.expires_at or family.requests is None:
            return True
        moved = np.abs(requests - family.requests).mean() > 0.1 * requests.mean()
        repriced = abs(self.price - family.price) > 0.25 * family.price + 1
        return bool(moved or repriced) and now - family.made_at >= min(family.made_at, HORIZON_STEPS // 4)

    def _forecast(self, family: _Family, requests: Floats) -> tuple[Forecast, float]:
        """The rates ahead, and for how many slots a plan on them should serve."""
        belief, pattern = self._belief, self._belief.pattern
        day, bin_slots = pattern.day_slots, pattern.day_slots / pattern.bins
        # Short slots are planned several to a step, as far as one update a step loses nothing.
        stride = max(int(min(day / HORIZON_STEPS, self._max_aoi.min() / 128, 0.3 / belief.profile.max())), 1)
        horizon = int(min(max(day / stride, HORIZON_STEPS / 4), HORIZON_STEPS))
        first_day = not pattern.knows_whole_day
        lifetime = max(3 * bin_slots, REVIEW_SLOTS) if first_day else max(stride * horizon / 2, bin_slots)
        served = max(min(int(lifetime / stride), horizon // 2), 1)
        # No unit is worth keeping for longer than it takes to spend a full battery at the slowest useful pace.
        steps = min(horizon, served + int((belief.capacity * self._max_aoi).max() / stride) + 100)
        time_bins = pattern.bin_at(belief.now + stride * np.arange(steps))
        period = np.cumsum(np.diff(time_bins, prepend=time_bins[0]) != 0)
        starts = np.unique(period, return_index=True)[1]
        harvest = belief.regimes.rates(belief.profile.T[time_bins[starts]])[..., family.regimes]
        if first_day:  # the present regime holds for an hour or so, and then the outlook takes over
            outlook = pattern.first_day_outlook(belief.time_bin).T[time_bins[starts], :, None]
            trust = np.clip(1.5 - 12 * starts * stride / day, 0, 1)[:, None, None]
            harvest = trust * harvest[0] + (1 - trust) * outlook
        moves = belief.regimes.within[family.regimes, family.regimes]
        return Forecast(harvest, requests.T[time_bins[starts]], period, stride, served, moves, self.price), lifetime
