"""What the parts of the gateway's core have in common."""

from dataclasses import dataclass, field

from gateway.protocol.cache import Cache
from gateway.protocol.schedule import Schedule
from gateway.slot.logic import SlotLogic
from shared.logs import Rejections
from shared.wire.messages import Message
from shared.wire.topics import Topics


@dataclass
class Counts:
    requests: int = 0
    replies: int = 0
    late_updates: int = 0


@dataclass
class Context:
    logic: SlotLogic
    cache: Cache
    topics: Topics
    run: str
    slot_length_s: float
    schedule: Schedule | None = None  # None in lock-step
    outbox: list[Message] = field(default_factory=list)
    rejections: Rejections = field(default_factory=Rejections)
    counts: Counts = field(default_factory=Counts)
