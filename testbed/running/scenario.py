"""The world that settings describe: sensors, their energy, their users and the length of the run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gateway.service.policy_file import adopt_policy_file
from gateway.solvers.table import Table
from requester.demand import Demand, demand_of
from sensor_node.harvesters import Harvest, harvest_of
from sensor_node.signals import signal_of
from shared.config.settings import Settings
from shared.model.fleet import Fleet, fleet_of


@dataclass(frozen=True)
class Scenario:
    settings: Settings
    fleet: Fleet
    table: Table | None  # from --policy-file
    harvest: Harvest
    demand: Demand
    slots: int
    inputs: dict[str, str]  # what was read from each trace

    @property
    def bernoulli(self) -> bool:
        """Whether the world follows the paper's model, so that its theory applies."""
        settings = self.settings
        return settings.harvester == "bernoulli" and not settings.harvest_trace and not settings.request_trace


def scenario_of(settings: Settings, default_slots: Callable[[int], int]) -> Scenario:
    """Without --slots the run lasts as long as the harvest trace, else the request trace, else the value trace.

    With no trace either, `default_slots` gives the length from the number of sensors.
    """
    settings, table = adopt_policy_file(settings)
    fleet = fleet_of(settings)
    harvest, demand, signal = harvest_of(settings, fleet), demand_of(settings, fleet), signal_of(settings, fleet)
    slots = settings.slots or harvest.slots or demand.slots or signal.slots or default_slots(len(fleet))
    read = {
        "harvest_trace": harvest.description,
        "request_trace": demand.description,
        "value_trace": signal.description,
    }
    settings = replace(settings, slots=slots, given=settings.given | {"slots"})
    return Scenario(settings, fleet, table, harvest, demand, slots, {name: text for name, text in read.items() if text})
