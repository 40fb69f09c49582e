"""A sensor's table as text that its owner can paste."""

import json
from collections.abc import Mapping
from typing import Any


def sensor_toml(table: Mapping[str, Any]) -> str:
    lines = ["[[sensor]]", *_lines({key: value for key, value in table.items() if key != "reading"})]
    for reading in table.get("reading", ()):
        lines += ["", "[[sensor.reading]]", *_lines(reading)]
    return "\n".join(lines)


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    """JSON is TOML for these values, once nothing in it can move a terminal's cursor."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(character if character.isprintable() else f"\\U{ord(character):08x}" for character in text)
