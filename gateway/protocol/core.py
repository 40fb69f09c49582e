"""The gateway without I/O: messages and ticks in, messages out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gateway.protocol.admission import Admission
from gateway.protocol.barrier import Barrier
from gateway.protocol.cache import Cache, Entry
from gateway.slot.logic import SlotLogic
from gateway.slot.presence import Presence
from shared.logs import Rejections
from shared.model.parameters import NO_EVIDENCE, SILENCE
from shared.parsing import ID_PATTERN
from shared.wire.codec import BadMessage, encode, is_json
from shared.wire.messages import VERSION, Idle, Request, RequestId, StatusRequest, read_request, read_update
from shared.wire.topics import Topics

Asker = tuple[str, RequestId | None, bool]  # the client, its request's ID, and whether it speaks JSON


class Gateway:
    """Call `begin_slot` and `end_slot` in turn, and `receive` at any time. What is to be sent gathers in `outbox`.

    `now` is monotonic time in seconds. With a `barrier` the run is in lock-step.
    """

    def __init__(self, logic: SlotLogic, topics: Topics, run: str, client_rate: float, barrier: Barrier | None) -> None:
        self.logic, self.topics, self.run, self.barrier = logic, topics, run, barrier
        self.fleet = fleet = logic.fleet
        self.cache, self.presence, self.rejections = Cache(fleet, run), Presence(), Rejections()
        self.outbox: list[tuple[str, bytes]] = []
        self.status_page: Callable[[int, int], dict[str, Any]] | None = None
        self.requests = self.replies = self.late_updates = 0
        self._admission = Admission(client_rate)
        self._next: dict[int, list[Asker]] = {}  # requests for the coming slot
        self._waiting: dict[int, list[Asker]] = {}  # requests of this slot whose sensor was commanded
        self._levels: dict[int, int] = {}  # the outcome so far of each command of this slot
        self._late: dict[int, Entry] = {}
        self._direct = any(kind.commands != "slot" for kind in fleet.kinds)
        self._slot_message = b""

    def begin_slot(self, now: float, wall_time: float, may_command: bool = True) -> None:
        asked, self._next = self._next, {}
        self._admission.begin_slot()
        commanded = list(map(int, self.logic.decide(self._counts(asked), may_command)))
        self.cache.begin_slot(self.logic.slot, wall_time)
        if self.barrier:
            self.barrier.reset()
        self._levels = {k: SILENCE if self.presence.could_hear(k, now) else NO_EVIDENCE for k in commanded}
        self._slot_message = encode(self._slot_fields(commanded))
        self.outbox.append((self.topics.slot, self._slot_message))
        if self._direct:
            self._command_directly(commanded)
        self._waiting = {k: asked.pop(k) for k in commanded if k in asked}
        for k, askers in asked.items():
            self._reply(k, askers, min(int(self.logic.aoi[k]) + 1, int(self.logic.max_aoi[k])))

    def end_slot(self) -> None:
        logic, late = self.logic, self._late
        for k, level in self._levels.items():
            if level <= 0:
                self.cache.note_unanswered(k)
        for k in late.keys() & self._levels.keys():  # the replies are still to go, so the fresher age counts at once
            logic.aoi[k] = min(logic.aoi[k], max(logic.slot - late[k].slot, 1))
        logic.observe(list(self._levels.values()))
        for k, entry in late.items():
            logic.aoi[k] = min(logic.aoi[k], logic.slot - entry.slot + 1)
            if self._levels.get(k, 0) <= 0 and not self.cache.commanded_since(k, entry.slot):
                logic.belief.relocate(k, entry.level, logic.slot - entry.slot)
        for k, askers in self._waiting.items():
            self._reply(k, askers, int(logic.aoi[k]))
        self._waiting, self._levels, self._late = {}, {}, {}

    def call_again(self) -> None:
        """In lock-step: repeat the latest call for whoever missed it."""
        self.outbox.append((self.topics.again, self._slot_message))

    def call_roll(self) -> None:
        """In lock-step: ask who is there, before the first slot."""
        self._slot_message = encode(self._slot_fields([]) | {"roll": True})
        self.call_again()

    def doubt_silence(self) -> None:
        """The broker was lost, or the slot is cut short: commands without an update so far prove nothing."""
        self._levels = {k: level or NO_EVIDENCE for k, level in self._levels.items()}

    def turn_away(self) -> None:
        """Tell those who wait for a next slot that there will be none."""
        for askers in self._next.values():
            for asker in askers:
                self._refuse(asker, "shutting_down", "the gateway is stopping")
        self._next = {}

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        try:
            if topic.startswith(self.topics.requests):
                self._take_request(topic[len(self.topics.requests) :], payload, retained, now)
            elif topic.startswith(self.topics.sensors):
                name, _, leaf = topic[len(self.topics.sensors) :].partition("/")
                if leaf == "update":
                    self._take_update(name, payload, retained)
                elif leaf == "status" and name in self.fleet.index and not self.barrier:
                    self._take_status(self.fleet.index[name], payload, now)
        except BadMessage as error:
            self.rejections.add(error, topic, now)

    def _counts(self, asked: dict[int, list[Asker]]) -> Any:
        if len(self.fleet.ids) == 1:
            return (len(asked.get(0, ())),)
        counts = np.zeros(len(self.fleet), dtype=np.int64)
        counts[list(asked)] = [len(askers) for askers in asked.values()]
        return counts

    def _slot_fields(self, commanded: list[int]) -> dict[str, Any]:
        ids = self.fleet.ids
        fields = {"v": VERSION, "run": self.run, "slot": self.logic.slot, "commanded": [ids[k] for k in commanded]}
        if self.barrier:
            fields["lockstep"] = True
        return fields

    def _command_directly(self, commanded: list[int]) -> None:
        command = {"v": VERSION, "run": self.run, "slot": self.logic.slot}
        for k in commanded:
            if (form := self.fleet.kind(k).commands) != "slot":
                self.outbox.append((self.topics.sensor(self.fleet.ids[k], "command"), encode(command, form == "json")))

    def _reply(self, k: int, askers: list[Asker], aoi: int, fresh: bool = False) -> None:
        value, time, *_ = self.cache.entries[k] or (None, None)
        reply: dict[str, Any] = {"v": VERSION, "id": None, "sensor": self.fleet.ids[k], "slot": self.logic.slot}
        reply.update(value=value, time=time, aoi=aoi, fresh=fresh)
        for client, reply["id"], as_json in askers:
            self.outbox.append((self.topics.replies + client, encode(reply, as_json)))
        self.replies += len(askers)

    def _refuse(self, asker: Asker, code: str, message: str) -> None:
        client, request_id, as_json = asker
        reply = {"v": VERSION, "id": request_id, "error": {"code": code, "message": message}}
        self.outbox.append((self.topics.replies + client, encode(reply, as_json)))

    def _take_status(self, k: int, payload: bytes, now: float) -> None:
        self.presence.hear_status(k, payload)
        if self._levels.get(k) == SILENCE and not self.presence.could_hear(k, now):
            self._levels[k] = NO_EVIDENCE

    def _take_update(self, name: str, payload: bytes, retained: bool) -> None:
        if retained:
            raise BadMessage("retained", "a retained update may be of any age")
        if (k := self.fleet.index.get(name)) is None:
            raise BadMessage("unknown_sensor", "this gateway has no such sensor")
        update = read_update(payload)
        current = update.slot == self.logic.slot and update.run in (None, self.run)
        if not isinstance(update, Idle):
            if self.barrier and (held := self.cache.entries[k]) and update.slot <= held.slot:
                return  # the answer to a repeated call
            entry = self.cache.accept(k, update)
            self.presence.hear_from(k)
            if current and k in self._levels:
                self._levels[k] = entry.level
                self._reply(k, self._waiting.pop(k, []), 1, fresh=True)
            else:
                self._late[k] = entry
                self.late_updates += 1
        if self.barrier and current:
            self.barrier.hear_sensor(k)

    def _take_request(self, client: str, payload: bytes, retained: bool, now: float) -> None:
        if retained:
            raise BadMessage("retained", "a retained request would be served at every start")
        barrier = self.barrier
        allowed = (barrier is not None and client in barrier.clients) or self._admit(client, len(payload), now)
        request_id = None
        try:
            request = read_request(payload)
            if isinstance(request, Idle):
                if barrier and self._is_turn(barrier, client, request.slot, request.run):
                    barrier.hear_client(client, None, 0)
                return
            request_id = request.id
            if not allowed:
                raise BadMessage("rate_limited", self._admission.too_fast)
            if isinstance(request, StatusRequest):
                self._answer_status((client, request_id, is_json(payload)), request, now)
            else:
                self._queue(client, request, is_json(payload))
        except BadMessage as error:
            asker = (client, error.request_id if request_id is None else request_id, is_json(payload))
            self._refuse(asker, error.code, str(error))
            raise

    def _admit(self, client: str, size: int, now: float) -> bool:
        if not ID_PATTERN.fullmatch(client):
            raise BadMessage("malformed", "CLIENT must be 1 to 64 letters, digits, '_' or '-'")
        if (allowed := self._admission.take(client, size, now)) is None:
            raise BadMessage("rate_limited", self._admission.too_fast)
        return allowed

    def _is_turn(self, barrier: Barrier, client: str, slot: int, run: Any) -> bool:
        return slot == self.logic.slot and run in (None, self.run) and barrier.enrol(client)

    def _queue(self, client: str, request: Request, as_json: bool) -> None:
        barrier = self.barrier
        if barrier and request.after is not None and self._is_turn(barrier, client, request.after, request.run):
            if not barrier.hear_client(client, request.id, request.of):
                return
        elif barrier and request.after is not None and client in barrier.clients:
            return  # the answer to an earlier call
        if (k := self.fleet.index.get(request.sensor)) is None:
            known = ", ".join(self.fleet.ids[:5]) + (", …" if len(self.fleet) > 5 else "")
            raise BadMessage("unknown_sensor", f"unknown sensor {request.sensor!r}; this gateway has {known}")
        self._admission.hold(client, capped=not (barrier and client in barrier.clients))
        self._next.setdefault(k, []).append((client, request.id, as_json))
        self.requests += 1

    def _answer_status(self, asker: Asker, request: StatusRequest, now: float) -> None:
        self._admission.take_status(now)
        status = self.status_page(request.offset, request.limit) if self.status_page else {"sensors": []}
        reply = {"v": VERSION, "id": request.id, "status": status}
        self.outbox.append((self.topics.replies + asker[0], encode(reply, asker[2])))
