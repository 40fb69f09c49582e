"""All that a gateway is built from. A reload makes a new one, in a thread of its own."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gateway.devices.directory import Directory
from gateway.loading import load_policy_config
from gateway.slot.assembly import assemble, interval_baseline
from gateway.slot.logic import SlotLogic
from shared.config.fleet_config import fleet_of
from shared.config.settings import Settings
from shared.errors import BadInput
from shared.model.intervals import warm_up_slots
from shared.mqtt.access import AccessConfig


@dataclass(frozen=True)
class ServiceConfig:
    """These hold until the gateway is restarted."""

    root: str
    slot_length: float
    slots: int | None
    lockstep: bool
    lockstep_timeout: float
    clients: int
    client_rate: float
    connect_timeout: float | None
    state: str | None
    out: str | None


@dataclass(frozen=True)
class WindowsConfig:
    """So do these."""

    http: int | None
    http_host: str
    http_requests: bool
    metrics_sensors: int
    publish_state: bool
    announce_rate: float
    home_assistant: bool
    discovery_prefix: str
    birth_topic: str


@dataclass(frozen=True)
class Setup:
    service: ServiceConfig
    windows: WindowsConfig
    access: AccessConfig
    logic: SlotLogic
    directory: Directory
    facts: dict[str, Any]  # the figures that no slot changes
    settings_record: dict[str, Any]

    def needs_restart_for(self, other: "Setup") -> list[str]:
        pairs = ((self.service, other.service), (self.windows, other.windows), (self.access, other.access))
        return [name for mine, theirs in pairs for name, value in vars(mine).items() if value != getattr(theirs, name)]


def setup_of(settings: Settings) -> Setup:
    settings, policy = load_policy_config(settings)
    fleet = fleet_of(settings)
    directory = Directory(fleet)
    if settings.lockstep and directory.devices:
        name = fleet.ids[min(directory.devices)]
        raise BadInput(f"the sensor {name} has a state_topic, and such a device cannot take part in lock-step")
    assembly = assemble(policy, fleet, fleet.chosen(settings.trace_sensors, tracing=bool(settings.out)))
    assembly.logic.tally.start_after(warm_up_slots(settings.warm_up, fleet))
    facts: dict[str, Any] = {
        "root": settings.root,
        "policy": settings.policy,
        "budget": settings.budget,
        "cost": settings.cost.name,
    }
    facts |= {"slot_length_s": settings.slot_length, "solve_seconds": assembly.solve_seconds}
    if not directory.devices:  # the model's rates say little of a real device
        facts |= interval_baseline(fleet)
    if settings.bound:
        facts |= assembly.bound()
    elif settings.http is not None and not directory.devices and assembly.bound_is_quick:
        with suppress(BadInput):  # the page does without it
            facts |= assembly.bound()
    configs = settings.pick(ServiceConfig), settings.pick(WindowsConfig), settings.pick(AccessConfig)
    return Setup(*configs, assembly.logic, directory, facts, settings.record())
