"""A gateway's sensors as lines for the terminal."""

import json
from collections.abc import Iterator
from typing import Any

from shared.wording import printable, spell

Row = dict[str, Any]


def status_lines(sensors: list[Row], now: float) -> Iterator[str]:
    """Keys that a gateway of release 1.0 does not send are left blank."""
    width = max((len(row["id"]) for row in sensors), default=0) + 2
    line = f"{{:<{max(width, 8)}}}{{:>6}}{{:>10}}{{:>24}}{{:>14}}  {{}}"
    yield "\n" + line.format("sensor", "AoI", "age", "battery", "next report", "value")
    for row in sorted(sensors, key=lambda row: not row.get("problem")):
        age = "-" if row.get("age") is None else spell(row["age"], 2)
        yield printable(line.format(row["id"], row["aoi"], age, _battery(row), _next_report(row, now), _value(row)))
        yield from reading_lines(row.get("readings", {}), now)
        if row.get("days_left") is not None and row.get("problem") != "running down":
            yield f"  At this rate its battery lasts about {row['days_left']:.0f} more days."
        if row.get("sleep_reason"):
            yield printable(f"  {row['sleep_reason']}")
        for sentence in filter(None, [row.get("reason"), *row.get("warnings", ())]):
            yield printable(f"  ! {sentence}")
        if row.get("last_message"):
            yield printable(f"    Last message: {row['last_message']}")


def reading_lines(readings: dict[str, Row], now: float) -> Iterator[str]:
    """Of a device that has several."""
    for name, reading in readings.items() if len(readings) > 1 else ():
        if reading.get("time") is None:
            yield printable(f"  {name}: no value yet")
        else:
            yield printable(f"  {name}: {_value(reading)}, {spell(max(now - reading['time'], 0), 2)} ago")


def _value(reading: Row) -> str:
    return f"{json.dumps(reading['value'], ensure_ascii=False)} {reading.get('unit') or ''}".rstrip()


def _battery(row: Row) -> str:
    percent = row.get("battery_percent", 100 * row["battery"] / row["capacity"])
    if percent is None:
        return "-"
    return (
        f"{percent:.0f}%"
        if row.get("chemistry")
        else f"{percent:.0f}% ({round(row['battery'], 1):,} of {row['capacity']:,})"
    )


def _next_report(row: Row, now: float) -> str:
    if not row.get("next_report"):
        return "-"
    wait = row["next_report"] - now
    return f"in {spell(wait, 2)}" if wait > 0 else "due"
