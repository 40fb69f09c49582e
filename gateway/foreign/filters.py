"""The filters of Home Assistant's that its users' MQTT templates lean on, beside Jinja's own."""

import base64
import json
import struct
from collections.abc import Callable
from typing import Any

from jinja2 import StrictUndefined

from shared.wire.instants import unix_seconds

_NO_DEFAULT = object()


def _converter(convert: Callable[..., Any]) -> Callable[..., Any]:
    """Jinja's own `float` and `int` give 0 for what they cannot read, which would pass for a reading."""

    def converted(value: Any, default: Any = _NO_DEFAULT, **options: Any) -> Any:
        try:
            return convert(value, **options)
        except (TypeError, ValueError):
            if default is not _NO_DEFAULT:
                return default
            if value is None:
                return StrictUndefined()
            raise

    return converted


def _whole(value: Any, base: int = 10) -> int:
    return int(float(value)) if base == 10 else int(value, base)


def _round(value: Any, precision: int = 0) -> float:
    return round(float(value), precision or None)


def _as_bytes(value: Any) -> bytes:
    return value.encode() if isinstance(value, str) else bytes(memoryview(value))


def _from_base64(text: str, encoding: str | None = "utf-8") -> bytes | str:
    data = base64.b64decode(str(text))
    return data.decode(encoding) if encoding else data


def _find(message: Any, path: str) -> Any:
    """Freshgate's own: the value of a key at any depth, in any letter case. Dots join nested keys."""
    key, _, rest = str(path).partition(".")
    level = [message]
    while level:
        pairs = [pair for item in level if isinstance(item, dict) for pair in item.items()]
        for name, value in pairs:
            if name.lower() == key.lower():
                return _find(value, rest) if rest else value
        level = [value for _, value in pairs]
    return StrictUndefined()


FILTERS: dict[str, Callable[..., Any]] = {
    "find": _find,
    "float": _converter(float),
    "int": _converter(_whole),
    "round": _round,
    "multiply": lambda value, factor: float(value) * factor,
    "is_defined": lambda value: value,  # here every undefined value yields nothing
    "iif": lambda value, yes=True, no=False: yes if value else no,
    "bitwise_and": lambda first, second: first & second,
    "bitwise_or": lambda first, second: first | second,
    "to_json": json.dumps,
    "from_json": lambda text: json.loads(str(text)),
    "as_timestamp": unix_seconds,
    "from_hex": lambda text: bytes.fromhex(str(text)),
    "pack": lambda value, layout: struct.pack(layout, value),
    "unpack": lambda data, layout, offset=0: struct.unpack_from(layout, data, offset)[0],
    "base64_encode": lambda value: base64.b64encode(_as_bytes(value)).decode(),
    "base64_decode": _from_base64,
}
FUNCTIONS = {name: FILTERS[name] for name in ("float", "int", "iif", "as_timestamp", "pack", "unpack")} | {
    "min": min,
    "max": max,
}
