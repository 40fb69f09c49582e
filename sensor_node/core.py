"""Slot messages in, updates out, for every sensor on one connection."""

from sensor_node.batteries import Batteries
from sensor_node.signals import Signal
from shared.model.fleet import Fleet
from shared.wire.codec import encode
from shared.wire.messages import VERSION, Slot
from shared.wire.slot_order import MAX_JUMP, Order, SlotOrder
from shared.wire.topics import Topics

MAX_TRACED_GAP = 1000


class SensorNode:
    def __init__(self, fleet: Fleet, batteries: Batteries, signal: Signal, topics: Topics) -> None:
        self.batteries, self.order = batteries, SlotOrder()
        self.slots = 0
        self._index, self._signal = fleet.index, signal
        self._topics = [topics.sensor(name, "update") for name in fleet.ids]
        self._updates: dict[int, bytes] = {}  # of the latest slot, to say again in lock-step

    def hear(self, message: Slot, wall_time: float) -> list[tuple[str, bytes]]:
        """The answers to a slot message. Hearing one again never spends again."""
        run, last = self.order.run, self.order.slot
        order = self.order.admit(message.run, message.slot)
        if order is Order.NEW:
            self._updates = {}
            if run == message.run and message.slot > last + 1:
                self._catch_up(last + 1, message.slot - last - 1)
            if message.slot > 0 and not message.roll_call:
                self._run_slot(message, wall_time)
        if order is Order.STALE or not message.lockstep:
            return [(self._topics[k], update) for k, update in self._updates.items()] if order is Order.NEW else []
        idle = encode({"v": VERSION, "run": message.run, "slot": message.slot, "idle": True})
        updates = {} if message.roll_call else self._updates
        return [(topic, updates.get(k, idle)) for k, topic in enumerate(self._topics)]

    def _catch_up(self, first: int, count: int) -> None:
        """The sun does not wait for the broker: harvest through the slots that were missed."""
        if count * len(self._topics) > MAX_TRACED_GAP:
            self.batteries.rest(first, min(count, 10 * MAX_JUMP // len(self._topics)))
        else:
            for slot in range(first, first + count):
                self.batteries.step(slot, ())
        self.slots += count

    def _run_slot(self, message: Slot, wall_time: float) -> None:
        commanded = sorted({self._index[name] for name in message.commanded if name in self._index})
        self.slots += 1
        for k, level in zip(commanded, self.batteries.step(message.slot, commanded), strict=True):
            if level:
                value = self._signal.reading(k, message.slot)
                update = {"slot": message.slot, "value": value, "time": wall_time, "battery": int(level)}
                self._updates[k] = encode({"v": VERSION, "run": message.run, **update})
