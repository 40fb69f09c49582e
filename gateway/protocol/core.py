"""The gateway without I/O: messages and ticks in, messages out. It routes them to its other parts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gateway.devices.directory import Directory
from gateway.protocol.admission import Admission
from gateway.protocol.barrier import Barrier
from gateway.protocol.cache import Cache
from gateway.protocol.commander import Commander
from gateway.protocol.context import Context
from gateway.protocol.desk import Asker, Desk
from gateway.protocol.forecasts import read_forecast
from gateway.protocol.foreign_intake import ForeignIntake
from gateway.protocol.intake import Intake
from gateway.protocol.schedule import Moment, Schedule
from gateway.slot.logic import SlotLogic
from shared.parsing import ID_PATTERN
from shared.wire.codec import BadMessage, is_json
from shared.wire.messages import OFFLINE, ONLINE, Idle, Request, Run, StatusRequest, read_request, read_update

RETURN_S = 5.0  # after the broker is back, sensors need about this long to find it too
StatusPage = Callable[[int, int], dict[str, Any]]  # from an offset and a limit


class Gateway:
    """Call `begin_slot` and `end_slot` in turn, and `receive` at any time. What to send gathers in `context.outbox`.

    With a `barrier` the run is in lock-step.
    """

    def __init__(self, context: Context, directory: Directory, admission: Admission, barrier: Barrier | None) -> None:
        self.context, self.directory, self.barrier, self._admission = context, directory, barrier, admission
        self.logic, self.state, self.fleet = context.logic, context.logic.state, context.logic.fleet
        self.commander = Commander(context, directory)
        self.desk = Desk(context, self.commander)
        self.status_page: StatusPage = lambda offset, limit: {"sensors": []}
        self._intake = Intake(context, self.commander, self.desk)
        self._foreign = ForeignIntake(context, directory, self._intake, self.commander)

    def start(self, schedule: Schedule, now: Moment) -> None:
        """Before the first slot. Lock-step has no use for the schedule."""
        if self.barrier:
            return
        self.context.schedule = schedule
        if learner := self.logic.trace.learner:
            learner.forecast.date(schedule.first, schedule.wall_start_of(schedule.first, now), schedule.slot_length_s)

    def begin_slot(self, now: Moment, may_command: bool = True) -> None:
        self._admission.begin_slot()
        commanded = list(map(int, self.logic.decide(self.desk.requests_for_next_slot(), may_command)))
        if self.barrier:
            self.barrier.reset()
        self.commander.open_slot(commanded, now)
        self.desk.may_command = may_command
        self._intake.catch_up(now)
        self.desk.begin_slot(now)

    def end_slot(self, now: Moment, *, is_last: bool = False) -> None:
        if is_last:
            self.desk.count_the_answered()
        self.logic.end()
        self.desk.end_slot(now)

    def broker_left(self) -> None:
        if not self.barrier:  # lock-step waits for it
            self.state.not_heard()
            self.desk.may_command = False

    def broker_returned(self) -> None:
        if not self.barrier:
            self.state.broker_returned(round(RETURN_S / self.context.slot_length_s))

    def succeeded_by(self, logic: SlotLogic, directory: Directory) -> "Gateway":
        """Between two slots: the gateway for another fleet. The sensors that both have keep their state."""
        context = replace(self.context, logic=logic, cache=Cache(len(logic.fleet)))
        successor = Gateway(context, directory, self._admission, self.barrier)
        logic.take_over(self.logic)
        for k, name in enumerate(logic.fleet.ids):
            old_k = self.fleet.index.get(name)
            if old_k is not None:
                logic.state.take_over(k, self.state, old_k)
                context.cache.take_over(k, self.context.cache, old_k)
                if old_k in self.commander.downlinks:
                    successor.commander.downlinks[k] = self.commander.downlinks[old_k]
        successor.desk.take_over(self.desk)
        successor.status_page = self.status_page
        return successor

    def receive(self, topic: str, payload: bytes, retained: bool, now: Moment) -> None:
        topics = self.context.topics
        try:
            if listeners := self.directory.listeners(topic):
                self._foreign.take(listeners, payload, retained, now)
            elif topic.startswith(topics.requests):
                client = topic[len(topics.requests) :]
                if retained:
                    raise BadMessage("retained", "a retained request would be served at every start")
                if not ID_PATTERN.fullmatch(client):
                    raise BadMessage("malformed", "CLIENT must be 1 to 64 letters, digits, '_' or '-'")
                self.take_request(client, payload, now)
            elif topic.startswith(topics.sensors):
                name, _, leaf = topic[len(topics.sensors) :].partition("/")
                if leaf == "update":
                    self._take_update(name, payload, retained, now)
                elif (
                    leaf == "status" and name in self.fleet.index and payload in (ONLINE, OFFLINE) and not self.barrier
                ):
                    self.state.announced(self.fleet.index[name], payload == ONLINE, is_stored=retained)
            elif topic == topics.forecast and payload:
                self._take_forecast(payload, now)
        except BadMessage as error:
            self.context.rejections.add(error, topic, now.steady)

    def _take_update(self, name: str, payload: bytes, retained: bool, now: Moment) -> None:
        if retained:
            raise BadMessage("retained", "a retained update may be of any age")
        k = self.fleet.index.get(name)
        if k is None:
            raise BadMessage("unknown_sensor", "this gateway has no such sensor")
        try:
            update = read_update(payload)
            if self.barrier and update.slot in (None, self.state.slot) and update.run in (None, self.context.run):
                self.barrier.hear_sensor(k)
            if not isinstance(update, Idle):
                self._intake.take_own(k, update, payload, now)
        except BadMessage as error:
            if error.code not in ("repeated", "other_run"):
                self._intake.garbled(k, f"its update was refused: {error}", payload)
            if not (self.barrier and error.code == "repeated"):  # that is the answer to a repeated call
                raise

    def _take_forecast(self, payload: bytes, now: Moment) -> None:
        edges, values = read_forecast(payload)
        schedule, learner = self.context.schedule, self.logic.trace.learner
        if schedule and learner:
            first_began = schedule.wall_start_of(schedule.first, now)
            learner.forecast.take(schedule.first + (edges - first_began) / schedule.slot_length_s, values)

    def take_request(self, client: str, payload: bytes, now: Moment) -> None:
        """Raises BadMessage for one that is refused, after the refusal has been put in the outbox."""
        barrier, admission = self.barrier, self._admission
        allowed = (barrier is not None and client in barrier.clients) or admission.take(
            client, len(payload), now.steady
        )
        if allowed is None:
            raise BadMessage("rate_limited", admission.too_fast)
        request_id, as_json = None, is_json(payload)
        try:
            request = read_request(payload)
            if isinstance(request, Idle):
                if barrier and self._is_turn(barrier, client, request.slot, request.run):
                    barrier.hear_client(client, None, 0)
                return
            request_id = request.id
            if not allowed:
                raise BadMessage("rate_limited", admission.too_fast)
            asker = Asker(client, request_id, as_json)
            if isinstance(request, StatusRequest):
                admission.take_status(now.steady)
                self.desk.send(asker, {"status": self.status_page(request.offset, request.limit)})
            elif not (barrier and self._was_heard_before(barrier, client, request)):
                self._ask(asker, request.sensor, now)
        except BadMessage as error:
            asker = Asker(client, error.request_id if request_id is None else request_id, as_json)
            self.desk.refuse(asker, error.code, str(error))
            raise

    def _is_turn(self, barrier: Barrier, client: str, slot: int, run: Run | None) -> bool:
        return slot == self.state.slot and run in (None, self.context.run) and barrier.enrol(client)

    def _was_heard_before(self, barrier: Barrier, client: str, request: Request) -> bool:
        if request.after is None:
            return False
        if self._is_turn(barrier, client, request.after, request.run):
            return not barrier.hear_client(client, request.id, request.of)
        return client in barrier.clients  # the answer to an earlier call

    def _ask(self, asker: Asker, sensor: str, now: Moment) -> None:
        k = self.fleet.index.get(sensor)
        if k is None:
            known = ", ".join(self.fleet.ids[:5]) + (", …" if len(self.fleet) > 5 else "")
            raise BadMessage("unknown_sensor", f"unknown sensor {sensor!r}; this gateway has {known}")
        if self.desk.would_wait(k, now):
            self._admission.hold(asker.client, capped=not (self.barrier and asker.client in self.barrier.clients))
            self.desk.hold(k, asker, now)
        else:
            self.desk.answer_at_once(k, [asker], now)
        self.context.counts.requests += 1
