"""Home Assistant's MQTT discovery: each sensor is a device with a value, an age and a battery."""

import hashlib
import json
import re
from typing import Any

from gateway.service.live.view import NO_DEVICE
from shared.model.device import Device
from shared.model.fleet import Fleet
from shared.wire.messages import VERSION, Message
from shared.wire.topics import Topics

CLIENT = "home-assistant"
ENTITIES = ("value", "age", "battery", "next_report", "refresh")
METERS = ("energy", "gas", "water")  # device classes that count up
WITHOUT_STATISTICS = ("date", "enum", "timestamp", "monetary", "volume")  # these take no state class "measurement"
UNIT_CLASSES = {"°C": "temperature", "°F": "temperature", "hPa": "pressure", "lx": "illuminance", "V": "voltage"}


class Discovery:
    def __init__(self, topics: Topics, prefix: str) -> None:
        self._topics, self._prefix = topics, prefix
        plain = re.sub(r"[^A-Za-z0-9_-]", "_", topics.root)
        self._node = (
            plain if plain == topics.root else f"{plain}_{hashlib.sha256(topics.root.encode()).hexdigest()[:6]}"
        )
        self.own_configs = f"{prefix}/sensor/{self._node}/+/config"  # the broker replays these, removed sensors' too

    def sensor_of(self, topic: str) -> str | None:
        """The sensor whose value this config topic announces."""
        before, after = self.own_configs.split("+")
        is_value = topic.startswith(before) and topic.endswith(f"_value{after}")
        return topic[len(before) : -len(f"_value{after}")] if is_value else None

    def configs(self, fleet: Fleet, k: int, is_numeric: bool) -> list[Message]:
        name, device, topics = fleet.ids[k], fleet.devices.get(k, NO_DEVICE), self._topics
        state_topic, listens = topics.sensor(name, "state"), fleet.kind(k).listens
        measured = {"state_class": "measurement"}
        battery = "Estimated battery" if listens and not device.state_topic else "Battery"
        entities: dict[str, dict[str, Any]] = {
            "value": {"name": "Value", **_classes(device, is_numeric)},
            "age": {"name": "Age", "device_class": "duration", "unit_of_measurement": "s", **measured},
            "battery": {"name": battery, "device_class": "battery", "unit_of_measurement": "%", **measured},
        }
        if not listens:
            entities["next_report"] = {"name": "Next report", "device_class": "timestamp"}
        for key, config in entities.items():
            config |= {"state_topic": state_topic, "value_template": f"{{{{ value_json.{key} }}}}"}
        if listens:
            request = json.dumps({"v": VERSION, "id": "refresh", "sensor": name})
            entities["refresh"] = {
                "name": "Refresh",
                "command_topic": topics.requests + CLIENT,
                "payload_press": request,
            }
        is_alive = {"topic": state_topic, "value_template": "{{ 'online' if value_json.available else 'offline' }}"}
        identifier = f"freshgate_{self._node}_{name}"
        for key, config in entities.items():
            if key in ("value", "battery"):
                config |= {"availability": [{"topic": topics.gateway_status}, is_alive], "availability_mode": "all"}
            else:
                config["availability_topic"] = topics.gateway_status
            config["unique_id"] = f"{identifier}_{key}"
            config["device"] = {"identifiers": [identifier], "name": device.name or name, "manufacturer": "Freshgate"}
            config["origin"] = {"name": "Freshgate"}
        return [(self._topic(name, key), json.dumps(config).encode(), True) for key, config in entities.items()]

    def removals(self, name: str, keys: tuple[str, ...] = ENTITIES) -> list[Message]:
        return [(self._topic(name, key), b"", True) for key in keys]

    def _topic(self, name: str, key: str) -> str:
        return f"{self._prefix}/{'button' if key == 'refresh' else 'sensor'}/{self._node}/{name}_{key}/config"


def _classes(device: Device, is_numeric: bool) -> dict[str, str]:
    """Home Assistant keeps statistics of an entity that has a state class, and refuses text for one."""
    device_class = device.device_class or UNIT_CLASSES.get(device.unit or "")
    state_class = device.state_class
    if not state_class and (device.unit or is_numeric) and device_class not in WITHOUT_STATISTICS:
        state_class = "total_increasing" if device_class in METERS else "measurement"
    classes = {"unit_of_measurement": device.unit, "device_class": device_class, "state_class": state_class}
    return {key: value for key, value in classes.items() if value}
