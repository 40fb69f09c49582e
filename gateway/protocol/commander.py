"""Everything that the gateway tells sensors: the slot message, commands on their own topics, and sleeps."""

from collections import defaultdict
from typing import Any

from gateway.devices.directory import Directory
from gateway.devices.downlinks import Downlinks
from gateway.devices.templates import TemplateFailed
from gateway.protocol.context import Context
from gateway.protocol.schedule import Moment
from shared.wire.codec import BadMessage, encode
from shared.wire.messages import VERSION


class Commander:
    def __init__(self, context: Context, directory: Directory) -> None:
        self._context, self._devices = context, directory.devices
        self.downlinks: defaultdict[int, Downlinks] = defaultdict(Downlinks)
        self._slot_message = b""
        self._sleeps: dict[str, int] = {}  # lock-step repeats this slot's instructions in the next slot message

    def open_slot(self, commanded: list[int], now: Moment) -> None:
        context = self._context
        self._slot_message = encode(self._slot_fields(commanded))
        self._sleeps = {}
        context.outbox.append((context.topics.slot, self._slot_message, False))
        for k in commanded:
            self.command(k, now)

    def call_roll(self) -> None:
        """In lock-step: ask who is there, before the first slot."""
        self._slot_message = encode(self._slot_fields([]) | {"roll": True})
        self.call_again()

    def call_again(self) -> None:
        """In lock-step: repeat the latest call for whoever missed it."""
        self._context.outbox.append((self._context.topics.again, self._slot_message, False))

    def command(self, k: int, now: Moment, grace: int = 0) -> None:
        state = self._context.logic.state
        state.commanded(k, grace)
        form = state.fleet.kind(k).commands
        if k in self._devices:
            if not self._tell_foreign(k, None, now):
                state.not_heard(k)
        elif form != "slot":
            self._tell(k, {}, form == "json")

    def send_to_sleep(self, k: int, gap: int, as_json: bool, now: Moment) -> None:
        """Answer a report that came `gap` slots after the one before."""
        context, logic = self._context, self._context.logic
        slots, in_force = logic.choose_sleep(k), logic.state.sleep.item(k)
        seconds = round(slots * context.slot_length_s, 9)
        if k in self._devices:
            is_due = self.downlinks[k].is_worth_sending(self._devices[k].device, slots, in_force, gap, now.wall)
            if not (is_due and self._tell_foreign(k, seconds, now)):
                slots = in_force
        else:
            self._tell(k, {"sleep_s": int(seconds) if seconds == int(seconds) else seconds}, as_json)
            if context.schedule is None:
                self._sleeps[logic.fleet.ids[k]] = slots
        logic.tell_to_sleep(k, slots)

    def _tell(self, k: int, fields: dict[str, Any], as_json: bool) -> None:
        context = self._context
        message = {"v": VERSION, "run": context.run, "slot": context.logic.state.slot, **fields}
        topic = context.topics.sensor(context.logic.fleet.ids[k], "command")
        context.outbox.append((topic, encode(message, as_json), False))

    def _tell_foreign(self, k: int, sleep_s: float | None, now: Moment) -> bool:
        foreign = self._devices[k]
        try:
            message = foreign.command(sleep_s)
        except TemplateFailed as error:
            failure = BadMessage("template_failed", f"the command_template of {foreign.name} failed: {error}")
            self._context.rejections.add_once(failure, f"{foreign.name}/command_template")
            return False
        is_allowed = self.downlinks[k].allow(foreign.device, now.wall)
        if is_allowed:
            self._context.outbox.append(message)
        return is_allowed

    def _slot_fields(self, commanded: list[int]) -> dict[str, Any]:
        context, ids = self._context, self._context.logic.fleet.ids
        fields = {"v": VERSION, "run": context.run, "slot": context.logic.state.slot}
        fields["commanded"] = [ids[k] for k in commanded]
        if context.schedule is None:
            fields["lockstep"] = True
        if self._sleeps:
            fields["sleep"] = self._sleeps
        return fields
