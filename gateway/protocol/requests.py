"""Requests for readings: which are answered at once, which wait for a slot or an update, and the replies."""

from collections import Counter
from typing import Any, NamedTuple

from gateway.devices.device import Device
from gateway.protocol.commander import Commander
from gateway.protocol.context import Context
from gateway.timeline import Moment
from shared.wire.codec import encode
from shared.wire.messages import VERSION, Message, RequestId


class Asker(NamedTuple):
    client: str
    id: RequestId | None
    as_json: bool


def readings_of(device: Device) -> dict[str, dict[str, Any]]:
    """As replies, records and states give them."""
    readings = {}
    for config in device.config.readings:
        held = device.record.readings.get(config.name)
        readings[config.name] = {"value": held and held.value, "unit": config.unit, "time": held and held.time}
    return readings


class Requests:
    def __init__(self, context: Context, commander: Commander) -> None:
        self._context, self._site, self._commander = context, context.registry.site, commander
        self.may_command = False  # while a slot is under way, and the broker is there
        self.is_in_slot = False
        self._for_next_slot: dict[Device, list[Asker]] = {}
        self._answered_early: Counter[str] = Counter()  # these count as requests of the next slot too
        self._for_update: dict[Device, list[Asker]] = {}
        self._graced: set[Device] = set()  # commanded late in this slot, so that their askers wait through the next

    def would_wait(self, device: Device) -> bool:
        if self._context.is_lockstep or device in self._site.awaiting:
            return True
        logic = self._site.logic
        return logic.would_command(device.k, logic.state.slot + (not self._counts_now(device)))

    def answer_at_once(self, device: Device, askers: list[Asker], now: Moment) -> None:
        counts = self._site.logic.events.requests if self._counts_now(device) else self._answered_early
        counts[device.id] += len(askers)
        self._reply(device, askers, now)

    def hold(self, device: Device, asker: Asker, now: Moment) -> None:
        """Keep a request for which `would_wait`. A device with its own topic is commanded now, if it may be."""
        logic, awaiting = self._site.logic, self._site.awaiting
        if self._counts_now(device) and not self._context.is_lockstep:
            if device not in awaiting and self.may_command and logic.has_spare_budget():
                self.command(device, now)
            if device in awaiting:
                logic.events.requests[device.id] += 1
                self._for_update.setdefault(device, []).append(asker)
                return
        self._for_next_slot.setdefault(device, []).append(asker)

    def command(self, device: Device, now: Moment) -> None:
        self._commander.command(device, now)
        if self._commander.is_late(now):
            self._graced.add(device)

    def take_for_next_slot(self) -> Counter[str]:
        """The number of requests for each sensor."""
        counts, self._answered_early = self._answered_early, Counter()
        for device, askers in self._for_next_slot.items():
            counts[device.id] += len(askers)
        return counts

    def begin_slot(self, now: Moment) -> None:
        """After the slot's commands have gone out."""
        asked, self._for_next_slot, self.is_in_slot = self._for_next_slot, {}, True
        for device, askers in asked.items():
            if device in self._site.awaiting or (self._context.is_lockstep and not device.kind.listens):
                self._for_update.setdefault(device, []).extend(askers)
            else:
                self._reply(device, askers, now)

    def updated(self, device: Device, now: Moment) -> None:
        if device in self._for_update:
            self._reply(device, self._for_update.pop(device), now)
        if device in self._for_next_slot and not self.would_wait(device):
            self.answer_at_once(device, self._for_next_slot.pop(device), now)

    def count_the_answered(self) -> None:
        """Before the last slot ends: there is no next one for them to count in."""
        self._site.logic.events.requests.update(self._answered_early)
        self._answered_early.clear()

    def end_slot(self, now: Moment) -> None:
        for device in [device for device in self._for_update if device not in self._graced]:
            self._reply(device, self._for_update.pop(device), now)
        self._graced.clear()
        self.is_in_slot = self.may_command = False

    def turn_away(self, now: Moment) -> None:
        """Tell those who wait for a next slot that there will be none."""
        self.end_slot(now)
        while self._for_next_slot:
            for asker in self._for_next_slot.popitem()[1]:
                self.refuse(asker, "shutting_down", "the gateway is stopping")

    def removed(self, device: Device) -> None:
        for waiting in (self._for_next_slot, self._for_update):
            for asker in waiting.pop(device, ()):
                self.refuse(asker, "unknown_sensor", f"the sensor {device.id!r} has just been removed")

    def refuse(self, asker: Asker, code: str, message: str) -> None:
        self.send(asker, {"error": {"code": code, "message": message}})

    def send(self, asker: Asker, fields: dict[str, Any]) -> None:
        payload = encode({"v": VERSION, "id": asker.id, **fields}, asker.as_json)
        self._context.outbox.append(Message(self._context.topics.replies + asker.client, payload))

    def _counts_now(self, device: Device) -> bool:
        """Whether a request belongs to the slot under way. The slot message has gone, so not if only that commands."""
        return self.is_in_slot and (device.kind.commands != "slot" or not device.kind.listens)

    def _reply(self, device: Device, askers: list[Asker], now: Moment) -> None:
        state, held = self._site.logic.state, device.reading
        slot = max(state.slot, self._site.schedule.slot_to_be_in(now.date))  # a slot may be ended long after its time
        fields = {"sensor": device.id, "slot": slot, "value": held and held.value, "time": held and held.time}
        fields |= {"aoi": state.aoi_of(device.k, slot), "fresh": state.measured.item(device.k) == slot}
        if device.dialect:
            fields["readings"] = readings_of(device)
        for asker in askers:
            self.send(asker, fields)
        self._context.counts.replies += len(askers)
