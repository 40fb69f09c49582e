"""Each sensor's reading as retained JSON, for consumers that make no requests."""

import json
from datetime import UTC, datetime
from typing import Any

from gateway.service.live.view import Row

MAX_STATE_CHARACTERS = 255  # Home Assistant's limit
DEAD = ("offline", "overdue", "unreadable")


def state_of(row: Row, for_home_assistant: bool) -> bytes:
    value, percent, next_report = row["value"], row["battery_percent"], row["next_report"]
    if for_home_assistant and not isinstance(value, int | float | None):
        value = (value if isinstance(value, str) else json.dumps(value))[:MAX_STATE_CHARACTERS]
    state: dict[str, Any] = {"value": value, "time": row["time"], "age": row["age"]}
    state["battery"] = None if percent is None else round(percent)
    state["next_report"] = next_report and datetime.fromtimestamp(next_report, UTC).isoformat(timespec="seconds")
    state |= {"available": value is not None and row["problem"] not in DEAD, "problem": row["problem"]}
    return json.dumps(state).encode()
