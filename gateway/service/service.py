"""The gateway's core joined to the world: the link, the state file, the traces and the live windows."""

import secrets
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gateway.protocol.admission import MAX_PENDING, Admission
from gateway.protocol.barrier import Barrier
from gateway.protocol.cache import Cache
from gateway.protocol.claim import RootClaim
from gateway.protocol.context import Context
from gateway.protocol.core import Gateway
from gateway.protocol.schedule import Moment, Schedule
from gateway.service.clock import boot_id, moment
from gateway.service.live.windows import Windows
from gateway.service.migration import from_version_1
from gateway.service.persistence import Persistence
from gateway.service.reloader import Reloader
from gateway.service.setup import Setup
from shared.logs import log
from shared.model.statistics import Durations
from shared.mqtt.access import access_of
from shared.mqtt.link import DOWN, UP, Link
from shared.mqtt.session import Event
from shared.storage import run_folder
from shared.storage.store import Store
from shared.storage.traces import TraceFile
from shared.wire.codec import BadMessage, encode
from shared.wire.messages import ONLINE, VERSION
from shared.wire.topics import Topics

GREET_S = 30.0  # two gateways may also meet when a split cluster heals
FIRST_FLUSH, FLUSH_EVERY = 20, 500  # messages: in a large burst, the commands must not wait for the replies


class Service:
    """Whoever paces the slots calls `open`, then `begin_slot` and `end_slot` in turn, and `pump` and `do_upkeep`."""

    def __init__(self, setup: Setup, reloader: Reloader, cleanup: ExitStack) -> None:
        self.setup, self.config, self._reloader, self._cleanup = setup, setup.service, reloader, cleanup
        config, topics, access = setup.service, Topics(setup.service.root), access_of(setup.access)
        self._store = _open_store(config.state, cleanup) if config.state else None
        self._persistence = Persistence(self._store, config.slot_length, boot_id()) if self._store else None
        run = (self._store.records if self._store else {}).get("clock", {}).get("run") or secrets.token_hex(6)
        if config.out:
            run_folder.check_free(Path(config.out), "gateway", resuming=run)
            run_folder.make_folder(Path(config.out))
        fleet = setup.logic.fleet
        context = Context(setup.logic, Cache(len(fleet)), topics, run, config.slot_length)
        barrier = Barrier(fleet.ids, config.clients) if config.lockstep else None
        self.core = Gateway(context, setup.directory, Admission(config.client_rate), barrier)
        self.claim = RootClaim(config.root, secrets.token_hex(8), time.time())
        self.rival_suspected = False
        self.missed_slots, self.lateness = 0, Durations()
        self._topics = topics
        self._traces: dict[str, TraceFile] = {}
        self._before_opening: deque[Event] = deque(maxlen=MAX_PENDING + 3 * len(fleet))
        self._greet_at = self._began = self._ended = 0.0
        wanted = [f"{topics.requests}+", topics.sensor("+", "update"), topics.sensor("+", "status")]
        wanted += [topics.gateway_status, topics.claim]
        self.link = cleanup.enter_context(Link(access, wanted, config.connect_timeout, [topics.gateway_status]))
        self.windows = Windows(setup.windows, self.core, self.link, self.figures, cleanup)
        self._follow()

    def open(self) -> Schedule:
        """The root is ours: resume, open the traces and go online."""
        config, core, now = self.config, self.core, moment()
        schedule = Schedule(1, now.steady, config.slot_length)
        if self._persistence:
            schedule = self._persistence.resume(core, now)
            self._persistence.checkpoint(core, now)
        core.start(schedule, now)
        self.claim.serving = True
        self.write_summary()
        self._open_traces()
        self._cleanup.callback(self._close)
        self.link.announce()
        self._introduce()
        log.info(
            "serving %d sensor(s) under %s/ with the %s policy",
            len(core.fleet),
            config.root,
            self.setup.facts["policy"],
        )
        while self._before_opening:
            self._hear(*self._before_opening.popleft(), now)
        return schedule

    def begin_slot(self, may_command: bool = True) -> None:
        now = moment()
        self._began = self._began or now.steady
        self.core.begin_slot(now, may_command)
        self.send(now)

    def end_slot(self, *, is_last: bool) -> None:
        now = moment()
        self.core.end_slot(now, is_last=is_last)
        self._ended = now.steady
        if self._persistence and self._persistence.is_due(self.core.state.slot, now.steady):
            self._persistence.checkpoint(self.core, now)
        if setup := self._reloader.take():
            self.send(now)
            self._reload(setup)

    def pump(self, timeout: float) -> float:
        """Wait for messages, hand them to the core and send what it answers. Returns the steady time."""
        events = self.link.poll(timeout)
        now = moment()
        for event in events:
            self._hear(*event, now)
        self.send(now)
        return now.steady

    def send(self, now: Moment) -> None:
        core = self.core
        outbox, changed = core.context.outbox, core.state.changed
        if self._persistence:  # even with no change, since an earlier write may have failed
            self._persistence.save_sensors(core, changed, now.steady)
        if changed:
            self.windows.see_changes(changed)
            changed.clear()
        for count, message in enumerate(self.windows.without_http_replies(outbox)):
            self.link.publish(*message)
            if count % FLUSH_EVERY == FIRST_FLUSH:
                self.link.flush()
        outbox.clear()

    def do_upkeep(self, now: float) -> bool:
        """A short step of whatever can wait. Returns whether there is more to do right away."""
        self.link.flush()
        for trace in self._traces.values():
            trace.flush_if_due(now)
        self._reloader.start_if_wanted(self.setup)
        if self.link.ready and now >= self._greet_at:
            self._greet(now)
            if not self.link.retains:  # a client that came since has had no other way to learn these
                self._publish_info()
        return self.windows.step(now)

    def figures(self) -> dict[str, Any]:
        core, seconds = self.core, self._ended - self._began
        return {
            **core.logic.tally.figures(),
            "slots_per_second": core.logic.tally.slots / seconds if seconds > 0 else None,
            "slot": core.state.slot,
            "run": core.context.run,
            **self.setup.facts,
            **vars(core.context.counts),
            "missed_slots": self.missed_slots,
            "jitter_ms": self.lateness.milliseconds(),
            "rejected": dict(core.context.rejections.counts),
            "dropped_messages": self.link.dropped,
            "lost_trace_rows": sum(trace.lost_rows for trace in self._traces.values()),
            "failed_state_writes": self._store.failed_writes if self._store else 0,
            "reloads": self._reloader.done,
            "failed_reloads": self._reloader.refused,
        }

    def summary(self) -> dict[str, Any]:
        return run_folder.summary_of(
            self.setup.settings_record, self.figures() | {"cost_by_batch": self.core.logic.tally.cost_by_batch()}
        )

    def write_summary(self) -> None:
        if self.config.out:
            run_folder.write_summary(Path(self.config.out), "gateway", self.summary())

    def _reload(self, setup: Setup) -> None:
        self.setup, self.core = setup, self.core.succeeded_by(setup.logic, setup.directory)
        self.windows.use(self.core)
        self._follow()
        self._open_traces()
        log.info("reloaded the config: serving %d sensor(s)", len(self.core.fleet))

    def _follow(self) -> None:
        forecast = [self._topics.forecast] if self.core.logic.trace.learner else []
        self.link.follow([*self.core.directory.subscriptions, *self.windows.subscriptions, *forecast])

    def _open_traces(self) -> None:
        for name, (columns, rows) in self.core.logic.trace.files().items():
            if self.config.out and name not in self._traces:
                self._traces[name] = TraceFile(Path(self.config.out, name), columns, rows)
        if self._traces:  # a resumed trace keeps the columns that it began with
            self.core.logic.trace.has_sleeps = self._traces["gateway.csv"].columns.endswith(",sleep")

    def _greet(self, now: float) -> None:
        self._greet_at = now + GREET_S
        self.link.publish(self._topics.claim, self.claim.greeting())

    def _publish_info(self) -> None:
        info = encode({"v": VERSION, "slot_length_s": self.config.slot_length}, as_json=True)
        self.link.publish(self._topics.gateway_info, info, retain=True)

    def _introduce(self) -> None:
        self._publish_info()
        self.windows.announce()

    def _hear(self, topic: str, payload: bytes, retained: bool, now: Moment) -> None:
        if topic == UP:
            self._greet(now.steady)
            if self.claim.serving:
                self._introduce()
                self.core.broker_returned()
        elif topic == DOWN:
            self.core.broker_left()
        elif topic == self._topics.gateway_status:
            self.rival_suspected = payload == ONLINE
            if self.claim.serving and payload != ONLINE and not retained:  # the will of a predecessor or a rival
                self.link.announce()
        elif topic == self._topics.claim:
            self._hear_claim(payload, retained, now.steady)
        elif not self.claim.serving:
            self._before_opening.append((topic, payload, retained))
        elif not self.windows.hear(topic, payload, retained):
            self.core.receive(topic, payload, retained, now)

    def _hear_claim(self, payload: bytes, retained: bool, now: float) -> None:
        try:
            if not retained and (answer := self.claim.hear(payload, now)):
                self.link.publish(self._topics.claim, answer)
        except BadMessage as error:
            self.core.context.rejections.add(error, self._topics.claim, now)

    def _close(self) -> None:
        now = moment()
        self.core.desk.turn_away(now)
        self.send(now)
        if self._persistence:
            self._persistence.checkpoint(self.core, now, final=True)
        for trace in self._traces.values():
            trace.close()
        self.write_summary()


def _open_store(path: str, cleanup: ExitStack) -> Store:
    store = Store(path, "gateway")
    cleanup.callback(store.close)
    if store.version == 1:
        store.upgrade(from_version_1(store.records))
        log.info("upgraded the state file %s to version %d", path, store.version)
    return store
