"""Reports, from Freshgate's own devices and from foreign ones, become events in a sensor's state."""

import zlib

from gateway.protocol.cache import Entry, Trouble
from gateway.protocol.commander import Commander
from gateway.protocol.context import Context
from gateway.protocol.dating import Date, date_of, is_possible
from gateway.protocol.desk import Desk
from gateway.protocol.schedule import Moment
from gateway.slot.state import Report
from shared.model.battery_scale import to_charge, to_level
from shared.model.parameters import NO_LEVEL
from shared.wire.codec import BadMessage, is_json
from shared.wire.messages import Update

SHOWN_BYTES = 300  # of a message that gave trouble


class Intake:
    def __init__(self, context: Context, commander: Commander, desk: Desk) -> None:
        self._context, self._commander, self._desk = context, commander, desk
        self._state, self._cache = context.logic.state, context.cache
        self._ahead: dict[int, tuple[Update, bool]] = {}  # measured in slots that a stalled gateway has yet to run

    def take_own(self, k: int, update: Update, payload: bytes, now: Moment) -> None:
        """An update on Freshgate's own topic. Raises BadMessage if it is dropped."""
        kind, context = self._state.fleet.kind(k), self._context
        if update.slot is not None and (kind.listens or context.schedule is None):
            self._check_slot(k, update.slot, update)
        else:
            has_identity = update.slot is not None or (update.time is not None and is_possible(update.time, now))
            if has_identity and self.is_repeat(k, payload):
                raise BadMessage("repeated", "the same report came before")
            update = update._replace(slot=None)  # a sleeper may name the slot of its last instruction
        if kind.battery_scale == "units" and update.battery is not None:
            try:
                to_level(update.battery, kind.battery_scale, kind.model.battery)
            except ValueError as error:
                raise BadMessage("bad_battery", str(error)) from None
        if update.value is None:
            self.note(k, BadMessage("malformed", "value must be a finite number, a string or a small map"), now)
        self.take(k, update, is_json(payload), now)

    def is_repeat(self, k: int, identity: bytes) -> bool:
        fingerprint, before = zlib.crc32(identity), self._cache.fingerprints.get(k)
        self._cache.fingerprints[k] = fingerprint
        return fingerprint == before

    def take(self, k: int, update: Update, as_json: bool, now: Moment, *, is_replayed: bool = False) -> None:
        """A replayed report is an old one that the broker kept: its device is not awake."""
        context, state = self._context, self._state
        sent, measured = self._dates(k, update, now)
        if measured.slot > state.slot:
            self._ahead[k] = (update, as_json)
            return
        is_held_up = update.slot is None and measured.slot < sent.slot and state.fleet.kind(k).listens
        if is_replayed or is_held_up:  # its battery reading is as old as its value
            sent = measured
        held = self._cache.entries[k]
        is_newer = held is None or (measured.slot, measured.time) >= (state.measured.item(k), held.time)
        has_value = update.value is not None and is_newer
        if has_value:
            self._cache.store(k, Entry(update.value, measured.time))
            self._cache.troubles.pop(k, None)
        level = self.level_of(k, update.battery, now) if sent.slot >= state.reported_in.item(k) else NO_LEVEL
        gap = sent.slot - state.reported_in.item(k)
        context.counts.late_updates += measured.slot < state.slot
        if is_held_up:
            state.not_heard(k)  # it may be the answer to a command, from a device that repeats an old reading
        context.logic.report(k, Report(level, sent.slot, measured.slot if has_value else None, update.slot is not None))
        if state.fleet.kind(k).mode == "sleep" and not is_replayed:
            self._commander.send_to_sleep(k, gap, as_json, now)
        self._desk.updated(k, now)

    def catch_up(self, now: Moment) -> None:
        ahead, self._ahead = self._ahead, {}
        for k, (update, as_json) in ahead.items():
            self.take(k, update, as_json, now)

    def level_of(self, k: int, battery: float | None, now: Moment) -> int:
        if battery is None:
            return NO_LEVEL
        kind = self._state.fleet.kind(k)
        try:
            level = to_level(battery, kind.battery_scale, kind.model.battery)
        except ValueError as error:
            self.note(k, BadMessage("bad_battery", str(error)), now)
            return NO_LEVEL
        self._cache.charges[k] = to_charge(battery, kind.battery_scale, kind.model.battery)
        return level

    def note(self, k: int, error: BadMessage, now: Moment) -> None:
        """Count a part of a report that was left out."""
        self._context.rejections.add_part(error, self._state.fleet.ids[k], now.steady)

    def garbled(self, k: int, reason: str, payload: bytes) -> None:
        """The sensor said something, so it was not silent."""
        self._state.not_heard(k)
        self._cache.troubles[k] = Trouble(reason, payload[:SHOWN_BYTES].decode(errors="replace"))

    def _check_slot(self, k: int, slot: int, update: Update) -> None:
        state, run = self._state, self._context.run
        if update.run not in (None, run):
            raise BadMessage("other_run", f"the update is from the run {update.run!r}, and this is {run!r}")
        if not 0 < slot <= state.slot:
            raise BadMessage("other_run", f"the update is for slot {slot}, and this is slot {state.slot}")
        if slot <= state.reported_in.item(k):
            raise BadMessage(
                "repeated", f"the update is for slot {slot}, and the cache has slot {state.reported_in[k]}"
            )
        if update.run is None and slot < state.slot and not state.was_commanded_in(k, slot):
            raise BadMessage("other_run", f"the update for slot {slot} answers no command of this run")

    def _dates(self, k: int, update: Update, now: Moment) -> tuple[Date, Date]:
        """When it was sent, and when its value was measured."""
        state, schedule, time = self._state, self._context.schedule, update.time
        slot = state.slot if update.slot is None else update.slot
        if schedule is None:  # in lock-step the slots alone measure age
            sent = Date(slot, time if time is not None and time > 0 else now.wall)
            return sent, sent
        follows_slot_message = update.slot is not None and state.fleet.kind(k).commands == "slot"
        is_from_start = follows_slot_message or slot < max(state.slot, schedule.slot_to_be_in(now.steady))
        sent = Date(slot, min(schedule.wall_start_of(slot, now), now.wall) if is_from_start else now.wall)
        if time is None:
            return sent, sent
        if not is_possible(time, now):
            self.note(k, BadMessage("bad_time", f"its time {time:g} is impossible, so the gateway's is used"), now)
            return sent, sent
        answers_command = update.slot is not None or state.awaits_update(k)
        return sent, date_of(time, sent, answers_command, schedule, now)
