"""`freshgate listen`: run messages through a gateway's core, and show what it reads and would send. Nothing is sent."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gateway.devices.guess import as_toml, guess_table, numbers_in, template_for
from gateway.devices.payloads import variables_of
from gateway.protocol.admission import Admission
from gateway.protocol.cache import Cache
from gateway.protocol.context import Context
from gateway.protocol.core import Gateway
from gateway.protocol.schedule import Moment, Schedule
from gateway.service.clock import moment
from gateway.service.setup import Setup
from shared.errors import BadInput
from shared.wire.codec import BadMessage, decode
from shared.wire.topics import Topics
from shared.wording import printable

MAX_TOPICS = 200  # to make up a table for
SHOWN_CHARACTERS, SHOWN_NUMBERS = 2000, 12
Table = dict[str, Any]


class DryRun:
    """A gateway for one sensor, whose outbox is only looked at."""

    def __init__(self, setup: Setup) -> None:
        now, length = moment(), setup.service.slot_length
        self._schedule = Schedule(1, now.steady, length)
        context = Context(setup.logic, Cache(1), Topics(setup.service.root), "listen", length)
        self._core = Gateway(context, setup.directory, Admission(1), None)
        self._core.start(self._schedule, now)
        own = [context.topics.sensor(setup.logic.fleet.ids[0], "update")]
        self.subscriptions = setup.directory.subscriptions or own

    def read(self, topic: str, payload: bytes, retained: bool, now: Moment) -> dict[str, Any]:
        core, context = self._core, self._core.context
        core.state.skip(max(self._schedule.slot_at(now.steady) - core.state.slot, 0))
        context.rejections.counts.clear()
        context.cache.changed.clear()
        core.receive(topic, payload, retained, now)
        reads = self._said(topic, payload)
        if context.cache.changed and (entry := context.cache.entries[0]):
            reads |= {"value": entry.value, "time": entry.time}
        if 0 in context.cache.charges and (context.cache.changed or "battery" in reads):
            reads |= {"battery_percent": round(100 * context.cache.charges[0], 1), "level": core.state.level.item(0)}
        sends = [self._shown(*message) for message in context.outbox]
        context.outbox.clear()
        if core.fleet.kind(0).listens and core.directory.devices and context.cache.changed:
            sends.append(self._shown(*core.directory.devices[0].command(None)) | {"when": "a request needs it"})
        problem = context.cache.troubles.pop(0, None)
        return {
            "reads": reads,
            "left_out": list(context.rejections.counts),
            "problem": problem and problem.reason,
            "would_send": sends,
        }

    def _said(self, topic: str, payload: bytes) -> dict[str, Any]:
        directory = self._core.directory
        try:
            said = [said._asdict() for _, said in directory.read(directory.listeners(topic), payload)]
        except BadMessage:
            return {}
        return {key: part[key] for part in said for key in ("value", "battery", "available") if part[key] is not None}

    def _shown(self, topic: str, payload: bytes, retain: bool) -> dict[str, Any]:
        text = payload.decode(errors="replace") if self._core.directory.devices else json.dumps(decode(payload))
        return {"topic": topic, "payload": text, "retain": retain}


@dataclass
class Listener:
    """Without a `configured` sensor, it makes up a table for each topic, and reads with that."""

    setup_for: Callable[[Table], Setup]
    configured: tuple[Table, DryRun] | None = None

    def __post_init__(self) -> None:
        self._runs: dict[str, DryRun] = {}

    def hear(self, topic: str, payload: bytes, retained: bool) -> dict[str, Any]:
        record: dict[str, Any] = {"topic": topic, "payload": payload.decode(errors="replace"), "retained": retained}
        key = "" if self.configured else topic
        if key not in self._runs and len(self._runs) < MAX_TOPICS:
            try:
                record |= self._start(key, payload)
            except (BadMessage, BadInput) as error:
                record["problem"] = str(error)
        return record | (self._runs[key].read(topic, payload, retained, moment()) if key in self._runs else {})

    def _start(self, topic: str, payload: bytes) -> dict[str, Any]:
        if self.configured:
            table, self._runs[topic] = self.configured
            return {"table": as_toml(table)}
        message = variables_of(payload)
        table = guess_table(topic, message)
        self._runs[topic] = DryRun(self.setup_for(table))
        templates = [template_for(path) for path, _ in numbers_in(message.get("value_json")) if path]
        return {"table": as_toml(table), "other_numbers": [text for text in templates if text not in table.values()]}


def in_words(record: dict[str, Any]) -> Iterator[str]:
    yield printable(f"{record['topic']}{' (retained)' * record['retained']}  {record['payload'][:SHOWN_CHARACTERS]}")
    reads = ", ".join(
        f"{key.replace('_', ' ')} {json.dumps(value, ensure_ascii=False)}"
        for key, value in record.get("reads", {}).items()
        if key != "time"
    )
    yield printable(f"  reads       {reads or 'nothing'}")
    if record.get("left_out"):
        yield f"  leaves out  what is {', '.join(record['left_out']).replace('_', ' ')}"
    if record.get("problem"):
        yield printable(f"  problem     {record['problem']}")
    for message in record.get("would_send") or [None]:
        notes = message and " (retained)" * message["retain"] + (
            f", when {message['when']}" if "when" in message else ""
        )
        yield printable(
            f"  would send  {message['topic']}  {message['payload']}{notes}" if message else "  would send  nothing"
        )
    if "table" in record:
        yield f"\n{record['table']}"
        for template in record.get("other_numbers", [])[:SHOWN_NUMBERS]:
            yield f"# also in this message: {template}"
        yield ""
