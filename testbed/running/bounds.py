"""What no gateway could beat. Only here is the true battery read, or a trace seen ahead."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gateway.assembly import Assembly
from gateway.policies.weighted import LevelPolicy
from gateway.solvers.clairvoyant import clairvoyant_costs
from sensor_node.batteries import Batteries
from shared.errors import BadInput
from shared.model.arrays import Ints
from shared.model.fleet import Fleet
from testbed.running.scenario import Scenario

MAX_WORK = 2e11  # slots × states, for all sensors that differ
BLOCK_CELLS = 1_000_000


class ExactBatteryPolicy(LevelPolicy):
    def __init__(self, fleet: Fleet, batteries: Batteries) -> None:
        super().__init__(fleet)
        self._batteries = batteries

    def levels(self) -> Ints:
        return self._batteries.level


def lower_bound(scenario: Scenario, assembly: Assembly) -> dict[str, Any]:
    if scenario.bernoulli:
        return assembly.bound()
    fleet, settings = scenario.fleet, scenario.settings
    shared_sky = bool(settings.harvest_trace) or settings.harvester == "solar"
    like = np.unique(fleet.kind_of, return_index=True)[1][fleet.kind_of] if shared_sky else np.arange(len(fleet))
    distinct = np.unique(like)
    states = (fleet.each("battery")[distinct] + 1) * fleet.each("max_aoi")[distinct] + 5000
    if scenario.slots * float(states.sum()) > MAX_WORK:
        raise BadInput("the clairvoyant bound would take too long; use fewer --slots or sensors, or leave out --bound")
    costs = np.zeros(len(fleet))
    for k in distinct:
        costs[k] = clairvoyant_costs(fleet.kind(k).model, _backward(scenario, k)).mean() / scenario.slots
    return {"lower_bound": float(costs[like] @ fleet.weights / fleet.weights.sum()), "bound_kind": "clairvoyant"}


def _backward(scenario: Scenario, k: int) -> Iterator[tuple[int, float]]:
    """Sensor k's harvest and chance of a request, last slot first. A request trace is known ahead too."""
    size = max(BLOCK_CELLS // len(scenario.fleet), 1)
    starts = range(1, scenario.slots + 1, size)
    lengths = [min(size, scenario.slots + 1 - first) for first in starts]
    # A Markov harvester must be drawn in order.
    blocks = [
        scenario.harvest.units(first, count)[:, k].astype(np.int32)
        for first, count in zip(starts, lengths, strict=True)
    ]
    for first, units in zip(reversed(starts), reversed(blocks), strict=True):
        asked = np.full(len(units), scenario.fleet.kind(k).model.request_rate)
        if scenario.settings.request_trace:
            asked[:] = scenario.demand.counts(first, len(units))[:, k] > 0
        yield from zip(units[::-1].tolist(), asked[::-1].tolist(), strict=True)
