"""How a real device is shown, and which topics it speaks. The keys are Home Assistant's where it has one."""

from dataclasses import dataclass, fields


@dataclass(frozen=True, slots=True)
class Device:
    """With a `state_topic` it is a foreign device: one that knows nothing of Freshgate's own messages."""

    name: str | None = None
    unit: str | None = None
    device_class: str | None = None
    state_class: str | None = None
    address: str | None = None
    field: str | None = None  # which of its measurements a preset reads
    state_topic: str | None = None
    reply_topic: str | None = None  # where it answers a request, if not on the state topic
    value_template: str | None = None
    time_template: str | None = None
    counter_template: str | None = None
    ignore_repeats: bool = False
    battery_topic: str | None = None
    battery_template: str | None = None
    battery_counter_template: str | None = None  # while it stays the same, the battery reading is an old one
    availability_topic: str | None = None
    availability_template: str | None = None
    payload_available: str = "online"
    payload_not_available: str = "offline"
    command_topic: str | None = None
    command_template: str | None = None
    command_retain: bool = False
    sleep_tolerance: float = 0.0  # a sleep within this share of the last one is not worth a message
    downlinks_per_day: int | None = None


TEMPLATE_KEYS = tuple(item.name for item in fields(Device) if item.name.endswith("_template"))
