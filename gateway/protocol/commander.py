"""Everything that the gateway tells devices: the slot message, commands on their own topics, and sleeps."""

from typing import Any

from gateway.devices import commands
from gateway.devices.device import Device
from gateway.devices.downlinks import is_worth_sending, take_downlink
from gateway.devices.guard import may_instruct, pace_listener
from gateway.foreign.dialect import Dialect
from gateway.foreign.templates import TemplateFailed
from gateway.protocol.context import Context
from gateway.timeline import Moment
from shared.wire.codec import BadMessage, encode
from shared.wire.messages import VERSION, Message

LATE_SHARE = 0.5  # a command that goes out later in its slot gets the next one too, for its answer


class Commander:
    def __init__(self, context: Context) -> None:
        self._context, self._site = context, context.registry.site
        self._slot_message = b""
        self._sleeps: dict[str, int] = {}  # lock-step repeats this slot's instructions in the next slot message

    def announce_slot(self, commanded: list[str]) -> None:
        self._slot_message = encode(self._slot_fields(commanded))
        self._sleeps = {}
        self._context.outbox.append(Message(self._context.topics.slot, self._slot_message))

    def call_roll(self) -> None:
        """In lock-step: ask who is there, before the first slot."""
        self._slot_message = encode(self._slot_fields([]) | {"roll": True})
        self.call_again()

    def call_again(self) -> None:
        """In lock-step: repeat the latest call for whoever missed it."""
        self._context.outbox.append(Message(self._context.topics.again, self._slot_message))

    def is_late(self, now: Moment) -> bool:
        schedule = self._site.schedule
        return now.date > schedule.start_of(self._site.logic.state.slot) + LATE_SHARE * schedule.slot_length_s

    def command(self, device: Device, now: Moment) -> None:
        """Ask for a reading. A device that has no topic of its own for that is named in the slot message."""
        commands.commanded(device, now.date, grace=int(self.is_late(now)))
        pace_listener(device, now)
        if device.node:  # one request in a slot serves all its tables
            record, slot_start = (device.leader or device).record, device.record.commands[-1].slot_start
            if record.instructed == slot_start:
                return
            record.instructed = slot_start
        if device.dialect:
            if not self._tell_foreign(device, device.dialect, None, now):
                commands.not_heard(device)
        elif device.kind.commands != "slot":
            self._tell(device, {}, device.kind.commands == "json")

    def send_to_sleep(self, device: Device, slots: int, gap: int, now: Moment, as_json: bool = True) -> None:
        """Answer a report that came `gap` slots after the one before."""
        seconds = self._site.schedule.seconds_in(slots)
        device.record.instructed = now.date
        if not may_instruct(device):
            slots = 0
        elif device.dialect:
            is_due = is_worth_sending(device, slots, gap, now.date)
            if not is_due and device.config.payload_stay_awake is not None:  # somebody may have cancelled its sleep
                is_due, slots, seconds = True, device.sleep, self._site.schedule.seconds_in(device.sleep)
            if not (is_due and self._tell_foreign(device, device.dialect, seconds, now)):
                slots = device.sleep
        else:
            self._tell(device, {"sleep_s": int(seconds) if seconds == int(seconds) else seconds}, as_json)
            if self._context.is_lockstep:
                self._sleeps[device.id] = slots
        device.told_to_sleep(slots)

    def _tell(self, device: Device, fields: dict[str, Any], as_json: bool) -> None:
        context = self._context
        message = {"v": VERSION, "run": context.run, "slot": self._site.logic.state.slot, **fields}
        context.outbox.append(Message(context.topics.sensor(device.id, "command"), encode(message, as_json)))

    def _tell_foreign(self, device: Device, dialect: Dialect, sleep_s: float | None, now: Moment) -> bool:
        """Returns whether it was sent."""
        context = self._context
        try:
            message = dialect.command(sleep_s)
        except TemplateFailed as error:
            failure = BadMessage("template_failed", f"the command_template of {device.id} failed: {error}")
            context.rejections.add_once(failure, f"{device.id}/command_template")
            return False
        if not take_downlink(device.leader or device, now.date):
            return False
        if context.registry.directory.hears(message.topic):
            device.record.last_command = message.payload
        context.outbox.append(message)
        return True

    def _slot_fields(self, commanded: list[str]) -> dict[str, Any]:
        fields = {"v": VERSION, "run": self._context.run, "slot": self._site.logic.state.slot, "commanded": commanded}
        if self._context.is_lockstep:
            fields["lockstep"] = True
        if self._sleeps:
            fields["sleep"] = self._sleeps
        return fields
