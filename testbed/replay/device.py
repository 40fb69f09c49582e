"""The device that stands for a log: its battery is the owner's, and its messages are the log's rows."""

import json
from collections.abc import Mapping
from typing import Any

from shared.config.settings import Settings
from shared.errors import BadInput
from shared.model.chemistry import CHEMISTRIES

ID = TOPIC = "log"
BATTERY_SETTINGS = (
    *("chemistry", "empty_voltage", "battery_scale", "battery_capacity", "battery_voltage", "update_energy"),
    *("min_sleep", "max_sleep"),
)
_DIALECT = {
    "id": ID,
    "mode": "sleep",
    "state_topic": TOPIC,
    "value_template": "{{ value_json.battery }}",
    "battery_template": "{{ value_json.battery }}",
    "counter_template": "{{ value_json.row }}",  # so that a level voltage is not taken for a repeated message
    "command_topic": f"{TOPIC}/sleep",
}


def battery_of(settings: Settings, sensor_id: str | None, device: str | None) -> dict[str, Any]:
    """The battery settings that the owner gave, with those of one sensor in the config."""
    given = {name: getattr(settings, name) for name in settings.given}
    given |= _own_table(settings, sensor_id, device)
    if not given.get("chemistry"):
        raise BadInput(f"give --chemistry, one of: {', '.join(CHEMISTRIES)}")
    return {name: given[name] for name in BATTERY_SETTINGS if name in given}


def _own_table(settings: Settings, sensor_id: str | None, device: str | None) -> Mapping[str, Any]:
    tables = {table["id"]: table for table in settings.groups}
    if not tables and sensor_id:
        raise BadInput("--sensor names a [[sensor]] table, and needs a --config that has one")
    if (name := sensor_id or device) in tables:
        return tables[name]
    if len(tables) <= 1 and not sensor_id:
        return next(iter(tables.values()), {})
    problem = f"has no sensor {sensor_id!r}" if sensor_id else "has several sensors"
    raise BadInput(f"the config {problem}. Give --sensor, one of: {', '.join(tables)}")


def gateway_settings(battery: Mapping[str, Any], location: tuple[float, float] | None) -> Settings:
    """Nothing else of the owner's config is taken, so a replay cannot touch their gateway's state or files."""
    return Settings(groups=({**_DIALECT, **battery},), location=location, given=frozenset({"groups", "location"}))


def report_of(row: int, reading: float) -> bytes:
    return json.dumps({"row": row, "battery": reading}).encode()
