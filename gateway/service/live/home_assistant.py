"""Home Assistant's MQTT discovery: each sensor is a device with a value, an age, a battery and a refresh button."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gateway.protocol.core import Gateway
from gateway.service.live.snapshot import Snapshot
from shared.wire.messages import ONLINE, VERSION

CLIENT = "home-assistant"
BATCH = 20  # sensors in one step
STATES_EVERY_S = 30.0
MAX_STATE_CHARACTERS = 255  # Home Assistant's limit

Message = tuple[str, bytes, bool]  # topic, payload, retain


class HomeAssistant:
    """Hands out its messages a few at a time, so that announcing a fleet never holds up a slot."""

    def __init__(self, gateway: Gateway, prefix: str, slot_length_s: float) -> None:
        self._gateway, self._prefix, self._slot_length_s = gateway, prefix, slot_length_s
        self.birth_topic = f"{prefix}/status"
        root = gateway.topics.root
        plain = re.sub(r"[^A-Za-z0-9_-]", "_", root)
        self._node = plain if plain == root else f"{plain}_{hashlib.sha256(root.encode()).hexdigest()[:6]}"
        self._unannounced: Iterator[int] = iter(())
        self._due: dict[int, None] = {}  # sensors whose state is to be sent, in order
        self._all_due_at = 0.0

    def announce(self) -> None:
        self._unannounced = iter(range(len(self._gateway.fleet)))
        self._all_due_at = 0.0

    def hear_birth(self, payload: bytes) -> None:
        if payload == ONLINE:
            self.announce()

    def changed(self, sensors: set[int]) -> None:
        self._due.update(dict.fromkeys(sensors))

    def step(self, now: float, snapshot: Snapshot) -> list[Message]:
        configs = [
            message for _, k in zip(range(BATCH), self._unannounced, strict=False) for message in self._configs(k)
        ]
        if configs:
            return configs
        if now >= self._all_due_at:
            self._all_due_at = now + STATES_EVERY_S
            self.changed(set(range(len(snapshot.aoi))))
        entries = self._gateway.cache.entries
        batch = [k for _, k in zip(range(BATCH), self._due, strict=False) if snapshot.entries[k] is entries[k]]
        for k in batch:
            del self._due[k]
        return [self._state(row, snapshot.figures["slot"]) for row in snapshot.rows(np.array(batch))] if batch else []

    def _state(self, row: dict[str, Any], slot: int) -> Message:
        value = row["value"]
        if not isinstance(value, int | float | None):
            value = (value if isinstance(value, str) else json.dumps(value))[:MAX_STATE_CHARACTERS]
        # Unlike the AoI, the age shown to people has no cap.
        age = row["updated_slot"] and round((slot - row["updated_slot"]) * self._slot_length_s, 3)
        state = {"value": value, "age": age, "battery": round(100 * row["battery"] / row["capacity"])}
        return self._gateway.topics.sensor(row["id"], "state"), json.dumps(state).encode(), True

    def _configs(self, k: int) -> Iterator[Message]:
        topics, name = self._gateway.topics, self._gateway.fleet.ids[k]
        device = f"freshgate_{self._node}_{name}"
        measured = {"state_class": "measurement"}
        entities: dict[str, dict[str, Any]] = {
            "value": {"name": "Value"},
            "age": {"name": "Age", "device_class": "duration", "unit_of_measurement": "s", **measured},
            "battery": {"name": "Estimated battery", "device_class": "battery", "unit_of_measurement": "%", **measured},
        }
        for key, config in entities.items():
            config |= {"state_topic": topics.sensor(name, "state"), "value_template": f"{{{{ value_json.{key} }}}}"}
        request = json.dumps({"v": VERSION, "id": "refresh", "sensor": name})
        entities["refresh"] = {"name": "Refresh", "command_topic": topics.requests + CLIENT, "payload_press": request}
        for key, config in entities.items():
            config |= {
                "unique_id": f"{device}_{key}",
                "availability_topic": topics.gateway_status,
                "device": {"identifiers": [device], "name": name, "manufacturer": "Freshgate"},
                "origin": {"name": "Freshgate"},
            }
            component = "button" if key == "refresh" else "sensor"
            yield f"{self._prefix}/{component}/{self._node}/{name}_{key}/config", json.dumps(config).encode(), True
