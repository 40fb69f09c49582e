"""The cores wired together in memory."""

import contextlib
import json

import msgpack
import numpy as np

from gateway.protocol.admission import Admission
from gateway.protocol.barrier import Barrier
from gateway.protocol.cache import Cache
from gateway.protocol.claim import RootClaim
from gateway.protocol.context import Context
from gateway.protocol.core import Gateway
from gateway.protocol.schedule import Moment
from gateway.service.live.view import View
from gateway.service.persistence import Persistence
from gateway.service.setup import setup_of
from requester.daemon import RequestsConfig, RequestsDaemon
from sensor_node.daemon import NodeConfig, SensorDaemon
from sensor_node.signals import SignalConfig, signal_of
from shared.config.config_file import settings_from
from shared.wire.codec import BadMessage, encode
from shared.wire.topics import Topics
from testbed.running.scenario import scenario_of
from tests.support.rig import read

TOPICS = Topics("freshgate")
EPOCH = 1_800_000_000.0  # the wall time at steady time 0


def setup_for(**keywords):
    return setup_of(settings_from({"out": "unused", **keywords}))


def gateway_core(barrier=False, **keywords):
    setup = setup_for(**keywords)
    fleet, service = setup.logic.fleet, setup.service
    context = Context(setup.logic, Cache(len(fleet)), TOPICS, "run", service.slot_length)
    return Gateway(context, setup.directory, Admission(service.client_rate), Barrier(fleet.ids, 1) if barrier else None)


class Disk:
    def __init__(self):
        self.records, self._written = {}, {}

    def write(self, records, sync=False):
        self._written |= {name: msgpack.packb(record) for name, record in records.items()}
        return True

    def reopen(self):
        self.records = {name: msgpack.unpackb(data) for name, data in self._written.items()}
        return self


class Bench:
    """One gateway, driven by hand. Its first slot begins at time 0, and it keeps its state on a disk in memory."""

    def __init__(self, **keywords):
        self.time, self.wall_offset, self.boot, self.disk = 0.0, EPOCH, "first", Disk()
        self.start(**keywords)

    def start(self, **keywords):
        """As after kill -9."""
        self.core, self.is_open = gateway_core(**keywords), False
        self._keeper = Persistence(self.disk.reopen(), self.core.context.slot_length_s, self.boot)
        self.schedule = self._keeper.resume(self.core, self.now)
        self._keeper.checkpoint(self.core, self.now)
        self.core.start(self.schedule, self.now)

    @property
    def now(self):
        return Moment(self.time, self.time + self.wall_offset)

    @property
    def state(self):
        return self.core.state

    @property
    def rejected(self):
        return self.core.context.rejections.counts

    def tick(self, slots=1, may_command=True):
        """Go to the start of the next slot or, if that has passed, run it now."""
        for _ in range(slots):
            self.end()
            self.core.begin_slot(self.now, may_command)
            self.is_open = True

    def end(self):
        self.time = max(self.time, self.schedule.start_of(self.state.slot + 1))
        if self.is_open:
            self.core.end_slot(self.now)
            self.is_open = False
            self._save()
            if self._keeper.is_due(self.state.slot, self.time):
                self._keeper.checkpoint(self.core, self.now)

    def reload(self, **keywords):
        self.end()
        setup = setup_for(**keywords)
        self.core = self.core.succeeded_by(setup.logic, setup.directory)

    def _save(self):
        self._keeper.save_sensors(self.core, self.state.changed, self.time)
        self.state.changed.clear()

    def hear(self, topic, message, retained=False):
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        self.core.receive(topic, payload, retained, self.now)
        self._save()

    def say(self, topic, message, retained=False):
        self.hear(f"freshgate/{topic}", message if isinstance(message, bytes) else encode(message), retained)

    def ask(self, client="me", **fields):
        self.say(f"request/{client}", {"v": 1, "id": 1, "sensor": self.core.fleet.ids[0], **fields})

    def update(self, slot, retained=False, sensor="sensor-1", **fields):
        self.say(f"sensor/{sensor}/update", {"v": 1, "slot": slot, "value": slot, "battery": 2, **fields}, retained)

    def sent(self, topic):
        """Take the payloads for a topic out of the outbox."""
        outbox = self.core.context.outbox
        found = [payload for name, payload, _ in outbox if name == topic]
        outbox[:] = [message for message in outbox if message[0] != topic]
        return found

    def replies(self, client="me"):
        return [read(payload) for payload in self.sent(f"freshgate/reply/{client}")]

    def row(self, k=0):
        return View(self.core).snapshot({}).rows(np.array([k]), self.now)[0]

    def p_empty(self, k=0):
        return self.state.belief.describe(k, self.state.slot + (not self.is_open))[2]


FOREIGN = {"id": "shed", "device": "things-stack", "address": "a/b", "mode": "sleep"}


def throw_at_every_core(payload):
    """Whatever the payload is, no core raises, and the gateway goes on to serve readings that JSON can carry."""
    for lockstep in (False, True):
        bare = {"id": "bare", "state_topic": "bare", "battery_topic": "bare", "availability_topic": "bare"}
        bench = Bench(policy="greedy", barrier=lockstep, sensor=[{"id": "sensor-1"}, FOREIGN, bare])
        bench.ask("first")
        bench.tick()
        for topic in ("request/other", "sensor/sensor-1/update", "sensor/sensor-1/status", "forecast"):
            bench.say(topic, payload)
        for topic in ("v3/a/devices/b/up", "bare"):
            bench.hear(topic, payload)
        for sensor in bench.core.fleet.ids:
            bench.ask(sensor=sensor)
        bench.tick(2)
        assert len(json.loads(json.dumps(bench.replies(), allow_nan=False))) == 3
    settings = settings_from({})
    scenario = scenario_of(settings)
    fleet = scenario.fleet
    with contextlib.ExitStack() as cleanup:
        config = settings.pick(NodeConfig, settings_record={})
        sensor = SensorDaemon(config, fleet, scenario.harvest, signal_of(SignalConfig(), fleet), cleanup)
        users = RequestsDaemon(settings.pick(RequestsConfig, settings_record={}), fleet, scenario.demand, None)
        for topic in (TOPICS.slot, TOPICS.sensor("sensor-1", "command"), TOPICS.gateway_info):
            sensor.receive(topic, payload, False, 0)
        for topic in (TOPICS.slot, TOPICS.replies + "users"):
            users.receive(topic, payload, False, 0)
    with contextlib.suppress(BadMessage):
        RootClaim("freshgate", "0123456789abcdef", 0).hear(payload, 0)
