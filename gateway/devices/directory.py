"""Which foreign devices a topic belongs to."""

from collections.abc import Iterator

from paho.mqtt.matcher import MQTTMatcher

from gateway.devices.foreign import ForeignDevice, Said
from gateway.devices.payloads import variables_of
from shared.model.fleet import Fleet

Listener = tuple[int, frozenset[str]]  # a sensor, and the parts that the topic brings it


class Directory:
    """Making one compiles every template, so it raises BadInput for a mistake in any."""

    def __init__(self, fleet: Fleet) -> None:
        self.devices = {
            k: ForeignDevice(fleet.ids[k], device, fleet.kind(k).mode)
            for k, device in fleet.devices.items()
            if device.state_topic
        }
        self._listeners: dict[str, list[Listener]] = {}
        for k, device in self.devices.items():
            for topic, parts in device.topics().items():
                self._listeners.setdefault(topic, []).append((k, parts))
        self._wildcards = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in self._listeners:
            if "+" in topic or "#" in topic:
                self._wildcards[topic] = topic

    @property
    def subscriptions(self) -> list[str]:
        return list(self._listeners)

    def listeners(self, topic: str) -> list[Listener]:
        if not self._listeners:
            return []
        filters = self._wildcards.iter_match(topic)  # type: ignore[no-untyped-call]
        parts_of: dict[int, frozenset[str]] = {}
        for name in (topic, *filters):
            for k, parts in self._listeners.get(name, ()):
                parts_of[k] = parts | parts_of.get(k, parts)
        return list(parts_of.items())

    def read(self, listeners: list[Listener], payload: bytes) -> Iterator[tuple[int, Said]]:
        """Raises BadMessage for a payload past the limits."""
        message = variables_of(payload)
        for k, parts in listeners:
            yield k, self.devices[k].read(parts, message)
