"""Requests for readings: which are answered at once, which wait for a slot or an update, and the replies."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gateway.protocol.commander import Commander
from gateway.protocol.context import Context
from gateway.protocol.schedule import Moment
from shared.model.arrays import Numbers
from shared.wire.codec import encode
from shared.wire.messages import VERSION, RequestId


class Asker(NamedTuple):
    client: str
    id: RequestId | None
    as_json: bool


class Desk:
    def __init__(self, context: Context, commander: Commander) -> None:
        self._context, self._commander = context, commander
        self._logic, self._state = context.logic, context.logic.state
        self.may_command = False  # while a slot is under way, and the broker is there
        self._in_slot = False
        self._for_next_slot: dict[int, list[Asker]] = {}
        self._answered_early: Counter[int] = Counter()  # these count as requests of the next slot too
        self._for_update: dict[int, list[Asker]] = {}
        self._graced: set[int] = set()  # commanded late in this slot, so that their askers wait through the next

    def would_wait(self, k: int, now: Moment) -> bool:
        schedule, slot = self._context.schedule, self._state.slot
        if schedule is None or self._slot_at(now) > slot:
            return True
        return self._state.awaits_update(k) or self._logic.would_command(k, slot if self._counts_now(k) else slot + 1)

    def answer_at_once(self, k: int, askers: list[Asker], now: Moment) -> None:
        if self._counts_now(k):
            self._logic.ask(k, len(askers))
        else:
            self._answered_early[k] += len(askers)
        self._reply(k, askers, now)

    def hold(self, k: int, asker: Asker, now: Moment) -> None:
        """Keep a request for which `would_wait`. A device with its own topic is commanded now, if it may be."""
        schedule, state = self._context.schedule, self._state
        if schedule and self._counts_now(k) and self._slot_at(now) == state.slot:
            if not state.awaits_update(k) and self.may_command and self._logic.has_spare_budget():
                is_late = now.steady > schedule.start_of(state.slot) + schedule.slot_length_s / 2
                self._logic.command(k)
                self._commander.command(k, now, grace=int(is_late))
                if is_late:
                    self._graced.add(k)
            if state.awaits_update(k):
                self._logic.ask(k)
                self._for_update.setdefault(k, []).append(asker)
                return
        self._for_next_slot.setdefault(k, []).append(asker)

    def requests_for_next_slot(self) -> Numbers:
        counts, self._answered_early = self._answered_early, Counter()
        for k, askers in self._for_next_slot.items():
            counts[k] += len(askers)
        if len(self._logic.fleet) == 1:
            return (counts[0],)
        by_sensor = np.zeros(len(self._logic.fleet), dtype=np.int64)
        by_sensor[list(counts)] = list(counts.values())
        return by_sensor

    def begin_slot(self, now: Moment) -> None:
        """After the slot's commands have gone out."""
        asked, self._for_next_slot, self._in_slot = self._for_next_slot, {}, True
        fleet, in_lockstep = self._logic.fleet, self._context.schedule is None
        for k, askers in asked.items():
            if self._state.awaits_update(k) or (in_lockstep and not fleet.kind(k).listens):
                self._for_update.setdefault(k, []).extend(askers)
            else:
                self._reply(k, askers, now)

    def updated(self, k: int, now: Moment) -> None:
        if k in self._for_update:
            self._reply(k, self._for_update.pop(k), now)
        if k in self._for_next_slot and not self.would_wait(k, now):
            self.answer_at_once(k, self._for_next_slot.pop(k), now)

    def count_the_answered(self) -> None:
        """Before the last slot ends: there is no next one for them to count in."""
        while self._answered_early:
            self._logic.ask(*self._answered_early.popitem())

    def end_slot(self, now: Moment) -> None:
        for k in [k for k in self._for_update if k not in self._graced]:
            self._reply(k, self._for_update.pop(k), now)
        self._graced.clear()
        self._in_slot = self.may_command = False

    def turn_away(self, now: Moment) -> None:
        """Tell those who wait for a next slot that there will be none."""
        self.end_slot(now)
        while self._for_next_slot:
            for asker in self._for_next_slot.popitem()[1]:
                self.refuse(asker, "shutting_down", "the gateway is stopping")

    def take_over(self, other: "Desk") -> None:
        """Between two slots, go on with the requests of the desk that this one replaces."""
        index, ids = self._logic.fleet.index, other._logic.fleet.ids
        for mine, theirs in ((self._for_next_slot, other._for_next_slot), (self._for_update, other._for_update)):
            for k, askers in theirs.items():
                if ids[k] in index:
                    mine[index[ids[k]]] = askers
                    continue
                for asker in askers:
                    self.refuse(asker, "unknown_sensor", f"the sensor {ids[k]!r} has just been removed")
        self._answered_early.update({index[ids[k]]: n for k, n in other._answered_early.items() if ids[k] in index})

    def refuse(self, asker: Asker, code: str, message: str) -> None:
        self.send(asker, {"error": {"code": code, "message": message}})

    def send(self, asker: Asker, fields: dict[str, object]) -> None:
        payload = encode({"v": VERSION, "id": asker.id, **fields}, asker.as_json)
        self._context.outbox.append((self._context.topics.replies + asker.client, payload, False))

    def _counts_now(self, k: int) -> bool:
        """Whether a request belongs to the slot under way. The slot message has gone, so not if only that commands."""
        kind = self._logic.fleet.kind(k)
        return self._in_slot and (kind.commands != "slot" or not kind.listens)

    def _slot_at(self, now: Moment) -> int:
        """The true slot, which is ahead of the state's after a stall."""
        schedule = self._context.schedule
        by_clock = schedule.slot_to_be_in(now.steady) if schedule else 0
        return max(self._state.slot, by_clock)

    def _reply(self, k: int, askers: list[Asker], now: Moment) -> None:
        slot, state = self._slot_at(now), self._state
        value, time = self._context.cache.entries[k] or (None, None)
        reading = {"sensor": state.fleet.ids[k], "slot": slot, "value": value, "time": time}
        reading |= {"aoi": state.aoi_of(k, slot), "fresh": state.measured.item(k) == slot}
        for asker in askers:
            self.send(asker, reading)
        self._context.counts.replies += len(askers)
