"""One foreign device: what its messages say, and how to word a message to it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from gateway.devices.payloads import reading_of
from gateway.devices.templates import COMMAND_VARIABLES, MESSAGE_VARIABLES, TemplateFailed, compile_template, render
from shared.errors import BadInput
from shared.model.device import TEMPLATE_KEYS, Device
from shared.wire.instants import unix_seconds
from shared.wire.messages import Message


class Said(NamedTuple):
    """What one message says of one device. None is for what it does not say."""

    value: Any = None
    time: float | None = None  # NaN if it gives one that cannot be read
    counter: str | None = None
    battery: float | None = None
    battery_counter: str | None = None
    available: bool | None = None
    failures: tuple[tuple[str, str], ...] = ()  # a template's key, and what went wrong


class ForeignDevice:
    __slots__ = ("_own", "_templates", "device", "name")

    def __init__(self, name: str, device: Device, mode: str) -> None:
        self.name, self.device = name, device
        self._own = {"id": name, "address": device.address, "field": device.field}
        self._templates = {}
        for key in TEMPLATE_KEYS:
            source, is_command = getattr(device, key), key == "command_template"
            try:
                if source:
                    self._templates[key] = compile_template(
                        source, COMMAND_VARIABLES if is_command else MESSAGE_VARIABLES
                    )
                if source and is_command and mode != "push":
                    self.command(60 if mode == "sleep" else None)
            except (ValueError, TemplateFailed) as error:
                raise BadInput(f"the sensor {name}: {key} has a mistake: {error}") from None

    def topics(self) -> dict[str, frozenset[str]]:
        """Each topic to hear, and which of "value", "battery" and "availability" it brings."""
        device = self.device
        has_battery = device.battery_topic or device.battery_template
        parts: dict[str, frozenset[str]] = {}
        for topic, part in (
            (device.state_topic, "value"),
            (device.reply_topic, "value"),
            (device.battery_topic or (has_battery and device.state_topic), "battery"),
            (not device.battery_topic and has_battery and device.reply_topic, "battery"),
            (device.availability_topic, "availability"),
        ):
            if topic:
                parts[topic] = parts.get(topic, frozenset()) | {part}
        return parts

    def read(self, parts: frozenset[str], message: Mapping[str, Any]) -> Said:
        variables, failures = {**self._own, **message}, []

        def text_of(key: str, without_template: str = "") -> str:
            try:
                return render(self._templates[key], variables) if key in self._templates else without_template
            except TemplateFailed as error:
                failures.append((key, str(error)))
                return ""

        value = time = counter = battery = battery_counter = available = None
        if "value" in parts:
            value = reading_of(text_of("value_template", message["value"]))
        if value is not None:
            stamp = text_of("time_template")
            time = unix_seconds(stamp) if stamp not in ("", "None") else None
            counter = text_of("counter_template") or None
        if "battery" in parts:
            battery = reading_of(text_of("battery_template", message["value"]))
            if battery is not None and not isinstance(battery, int | float):
                failures.append(("battery_template", f"it gave {str(battery)[:40]!r}, which is not a number"))
                battery = None
            battery_counter = text_of("battery_counter_template") or None
        if "availability" in parts:
            parsed = message.get("value_json")
            word = str(parsed.get("state")) if isinstance(parsed, dict) else message["value"]
            word = text_of("availability_template", word).lower()
            words = {self.device.payload_available.lower(): True, self.device.payload_not_available.lower(): False}
            available = words.get(word)
        return Said(value, time, counter, battery, battery_counter, available, tuple(failures))

    def command(self, sleep_s: float | None) -> Message:
        """A request for a reading or, given the seconds, an instruction to sleep. No message's text reaches it."""
        seconds = None if sleep_s is None else math.ceil(sleep_s - 1e-9)
        sleep = {} if sleep_s is None else {"sleep_s": seconds, "sleep_ms": round(1000 * sleep_s)}
        template = self._templates.get("command_template")
        text = render(template, self._own | sleep) if template else str(seconds or "")
        if template and not text:
            raise TemplateFailed('it gives nothing; sleep_s has a value only with mode = "sleep"')
        return self.device.command_topic or "", text.encode(errors="replace"), self.device.command_retain
