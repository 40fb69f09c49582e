"""The gateway's core joined to the world: the link, the state file, the traces and the live windows."""

import secrets
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gateway.assembly import assemble
from gateway.protocol.barrier import Barrier
from gateway.protocol.claim import RootClaim
from gateway.protocol.core import Gateway
from gateway.service.live.home_assistant import HomeAssistant
from gateway.service.live.snapshot import Snapshot
from gateway.service.persistence import Moment, Persistence
from gateway.service.policy_file import adopt_policy_file
from gateway.service.schedule import Schedule, boot_id, steady_time
from shared.config.settings import Settings
from shared.errors import BadInput
from shared.logs import log
from shared.model.fleet import fleet_of
from shared.model.statistics import Durations
from shared.mqtt.access import access_of
from shared.mqtt.link import DOWN, UP, Link
from shared.storage import run_folder
from shared.storage.store import Store
from shared.storage.traces import GATEWAY_COLUMNS, LEARNING_COLUMNS, TraceFile
from shared.wire.codec import BadMessage, encode
from shared.wire.messages import ONLINE, VERSION
from shared.wire.topics import Topics

if TYPE_CHECKING:
    from gateway.service.live.server import LiveServer

SNAPSHOT_S = 0.25
GREET_S = 30.0  # two gateways may also meet when a split cluster heals


class Station:
    """Whoever paces the slots calls `pump` to move messages, and `begin_slot` and `end_slot` in turn."""

    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        settings, table = adopt_policy_file(settings)
        self.settings, self._cleanup = settings, cleanup
        self.topics, fleet, access = Topics(settings.root), fleet_of(settings), access_of(settings)
        self._store = Store(settings.state, "gateway") if settings.state else None
        if self._store:
            cleanup.callback(self._store.close)
        run = (self._store.records if self._store else {}).get("clock", {}).get("run") or secrets.token_hex(6)
        if settings.out:
            run_folder.check_free(Path(settings.out), "gateway", resuming=run)
            run_folder.make_folder(Path(settings.out))

        traced = fleet.chosen(settings.trace_sensors, tracing=bool(settings.out))
        assembly = assemble(settings, fleet, traced, table=table, on_clock=not settings.lockstep)
        self._known: dict[str, Any] = {"run": run, "root": settings.root, "policy": settings.policy}
        self._known |= {"budget": settings.budget, "slot_length_s": settings.slot_length}
        self._known["solve_seconds"] = assembly.solve_seconds
        try:
            self._known |= assembly.bound() if settings.bound or settings.http is not None else {}
        except BadInput:
            if settings.bound:
                raise
        barrier = Barrier(fleet.ids, settings.clients) if settings.lockstep else None
        self.core = Gateway(assembly.logic, self.topics, run, settings.client_rate, barrier)
        self.core.status_page = self._status_page
        self.claim = RootClaim(settings.root, secrets.token_hex(8), time.time())
        self.rival_suspected = False
        self.missed_slots, self.lateness = 0, Durations()
        self._persistence = Persistence(self._store, self.core, settings.slot_length) if self._store else None
        self._traces: list[TraceFile] = []
        self._snapshot: Snapshot | None = None
        self._snapshot_at = self._greet_at = self._began = self._ended = 0.0
        self._boot = boot_id()

        topics = self.topics
        wanted = [f"{topics.requests}+", topics.sensor("+", "update"), topics.sensor("+", "status")]
        wanted += [topics.gateway_status, topics.claim]
        self._home: HomeAssistant | None = None
        if settings.home_assistant:
            self._home = HomeAssistant(self.core, settings.discovery_prefix, settings.slot_length)
            wanted.append(self._home.birth_topic)
        self.link = cleanup.enter_context(Link(access, wanted, settings.connect_timeout, [topics.gateway_status]))
        self._server: LiveServer | None = None
        if settings.http is not None:
            from gateway.service.live import server

            self._server = server.LiveServer(settings.http_host, settings.http, self._look(steady_time()))
            cleanup.callback(self._server.stop)

    def open(self) -> Schedule:
        """The root is ours: resume, open the traces and go online."""
        settings, logic = self.settings, self.core.logic
        self.claim.serving = True
        self.schedule = self._persistence.resume(self._moment()) if self._persistence else Schedule(1, 0, 0)
        while logic.policy.think():
            pass
        if logic.slot == 0:
            self.schedule = Schedule(1, steady_time(), settings.slot_length)
        if self._persistence:
            self._persistence.checkpoint(self.schedule, self._moment())
        if settings.out:
            self.write_summary()
            files = [("gateway.csv", GATEWAY_COLUMNS, logic.rows)]
            files += [("learning.csv", LEARNING_COLUMNS, logic.learning_rows)] * (settings.policy == "adaptive")
            self._traces = [TraceFile(Path(settings.out, name), columns, rows) for name, columns, rows in files]
        self._cleanup.callback(self._close)
        self.link.announce()
        self._introduce()
        log.info("serving %d sensor(s) under %s/ with the %s policy", len(logic.fleet), settings.root, settings.policy)
        return self.schedule

    def begin_slot(self, now: float, may_command: bool = True) -> None:
        self._began = self._began or now
        self.core.begin_slot(now, time.time(), may_command)
        self.send(now)

    def end_slot(self, now: float) -> None:
        self.core.end_slot()
        self._ended = now
        if self._persistence and self._persistence.is_due(now):
            self._persistence.checkpoint(self.schedule, self._moment())

    def pump(self, timeout: float) -> float:
        """Wait for messages, hand them to the core and send what it answers. Returns the time."""
        events = self.link.poll(timeout)
        now, core, topics = steady_time(), self.core, self.topics
        for topic, payload, retained in events:
            if topic.startswith((topics.requests, topics.sensors)):
                core.receive(topic, payload, retained, now)
            else:
                self._hear_other(topic, payload, retained, now)
        self.send(now)
        return now

    def send(self, now: float) -> None:
        core = self.core
        if self._persistence:  # even with no change, since an earlier write may have failed
            self._persistence.save_cache(core.cache.changed, now)
        if core.cache.changed:
            if self._home:
                self._home.changed(core.cache.changed)
            core.cache.changed.clear()
        for count, (topic, payload) in enumerate(core.outbox):
            self.link.publish(topic, payload)
            if count % 500 == 20:  # in a large burst, the commands must not wait for the replies
                self.link.flush()
        core.outbox.clear()

    def chores(self, now: float) -> bool:
        """A short step of whatever can wait. Returns whether there is more to do right away."""
        self.link.flush()
        for trace in self._traces:
            trace.flush_if_due(now)
        self.show(now)
        if self.link.ready and now >= self._greet_at:
            self._greet(now)
        messages = self._home.step(now, self._look(now)) if self._home and self.link.is_drained else []
        for message in messages:
            self.link.publish(*message)
        return bool(messages)

    def show(self, now: float) -> None:
        if self._server:
            self._server.show(self._look(now))

    def figures(self) -> dict[str, Any]:
        core, seconds = self.core, self._ended - self._began
        return {
            **core.logic.tally.figures(),
            "slots_per_second": core.logic.tally.slots / seconds if seconds > 0 else None,
            "slot": core.logic.slot,
            **self._known,
            "requests": core.requests,
            "replies": core.replies,
            "late_updates": core.late_updates,
            "missed_slots": self.missed_slots,
            "jitter_ms": self.lateness.milliseconds(),
            "rejected": dict(core.rejections.counts),
            "dropped_messages": self.link.dropped,
            "lost_trace_rows": sum(trace.lost_rows for trace in self._traces),
            "failed_state_writes": self._store.failed_writes if self._store else 0,
        }

    def write_summary(self) -> None:
        if self.settings.out:
            summary = run_folder.summary_of(self.settings, self.figures())
            run_folder.write_summary(Path(self.settings.out), "gateway", summary)

    def _moment(self) -> Moment:
        return Moment(steady_time(), time.time(), self._boot)

    def _look(self, now: float) -> Snapshot:
        if self._snapshot is None or now >= self._snapshot_at:
            self._snapshot = Snapshot(self.core, self.figures() | {"connected": self.link.ready})
            self._snapshot_at = now + max(SNAPSHOT_S, 20 * (steady_time() - now))
        return self._snapshot

    def _status_page(self, offset: int, limit: int) -> dict[str, Any]:
        snapshot = self._look(steady_time())
        return snapshot.figures | {"sensors": snapshot.rows(np.arange(len(snapshot.aoi))[offset : offset + limit])}

    def _greet(self, now: float) -> None:
        self._greet_at = now + GREET_S
        self.link.publish(self.topics.claim, self.claim.greeting())

    def _introduce(self) -> None:
        info = encode({"v": VERSION, "slot_length_s": self.settings.slot_length}, as_json=True)
        self.link.publish(self.topics.gateway_info, info, retain=True)
        if self._home:
            self._home.announce()

    def _hear_other(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        if topic == UP:
            self._greet(now)
            if self.claim.serving:
                self._introduce()
                if not self.core.barrier:
                    self.core.presence.broker_returned(now)
        elif topic == DOWN:
            if not self.core.barrier:
                self.core.doubt_silence()
        elif topic == self.topics.gateway_status:
            self.rival_suspected = payload == ONLINE
            if self.claim.serving and payload != ONLINE and not retained:  # the will of a predecessor or a rival
                self.link.announce()
        elif topic == self.topics.claim and not retained:
            try:
                if answer := self.claim.hear(payload, now):
                    self.link.publish(topic, answer)
            except BadMessage as error:
                self.core.rejections.add(error, topic, now)
        elif self._home and topic == self._home.birth_topic:
            self._home.hear_birth(payload)

    def _close(self) -> None:
        self.core.turn_away()
        self.send(steady_time())
        if self._persistence:
            self._persistence.checkpoint(self.schedule, self._moment(), final=True)
        for trace in self._traces:
            trace.close()
        self.write_summary()
