"""A first [[sensor]] table for a device, from one of its messages."""

import re
from collections.abc import Iterator
from typing import Any

from gateway.foreign.payloads import reading_of

Path = tuple[str | int, ...]
MAX_ITEMS = 3  # of a list, to look into
_MEASURED = {"temp|^tc$": "°C", "humid|^rh$|moist": "%", "press": "hPa", "illum|lux": "lx", "^value$|^state$": None}
_NOT_MEASURED = re.compile("batt|^bat|vcc|volt|rssi|snr|link|cnt|count|port|time|^ts$|^id$|^dr$|^v$", re.IGNORECASE)
_BATTERY = re.compile("batt|^v?bat|vcc", re.IGNORECASE)
MAX_VOLTS, MAX_PERCENT = 6.5, 100


def guess_table(topic: str, message: dict[str, Any]) -> dict[str, Any]:
    """`message` has the variables of its payload."""
    levels = [
        level
        for level in topic.split("/")
        if level.lower() not in ("state", "sensor", "tele", "up", "event", "events", "rpc")
    ]
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", "-".join(levels[-2:])).strip("-")[-64:] or "device"
    table: dict[str, Any] = {"id": name, "mode": "push", "state_topic": topic}
    numbers = dict(numbers_in(message.get("value_json")))
    measured = [path for path in numbers if path and not _NOT_MEASURED.search(str(path[-1]))]
    for pattern, unit in (*_MEASURED.items(), ("", None)):
        path = next((path for path in measured if re.search(pattern, str(path[-1]), re.IGNORECASE)), None)
        if path:
            table |= {"value_template": template_for(path)} | ({"unit": unit} if unit else {})
            break
    batteries = [path for path in numbers if any(_BATTERY.search(str(key)) for key in path) and numbers[path] > 0]
    batteries = [path for path in batteries if not re.search("cnt|^id$", str(path[-1]), re.IGNORECASE)]
    if batteries:
        path = min(batteries, key=lambda path: not MAX_VOLTS < numbers[path] <= MAX_PERCENT)
        table |= {"battery_template": template_for(path), "battery_scale": _guess_scale(numbers[path])}
    return table


def _guess_scale(reading: float) -> str:
    """One voltage does not tell the chemistry, and a wrong one would do harm, so that is left to the owner."""
    if reading <= MAX_VOLTS:
        return "volts:3.0:4.2"
    return "percent" if reading <= MAX_PERCENT else "volts:2000:3000"


def numbers_in(value: Any, path: Path = (), most_items: int = MAX_ITEMS) -> Iterator[tuple[Path, float]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:most_items]):
            yield from numbers_in(item, (*path, key), most_items)
    elif isinstance(value, int | float | str) and len(str(value)) < 30 and not str(value).startswith("{"):
        number = reading_of(str(value)) if str(value).isascii() else None
        if isinstance(number, int | float):
            yield path, number


def template_for(path: Path) -> str:
    """A device's keys go in as quoted text, so that they cannot become part of the template."""
    steps = (f".{key}" if re.fullmatch(r"[A-Za-z]\w*", str(key), re.ASCII) else f"[{key!a}]" for key in path)
    return f"{{{{ value_json{''.join(steps)} }}}}"
