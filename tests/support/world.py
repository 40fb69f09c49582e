"""The cores wired together in memory."""

import contextlib
import json

import numpy as np

from gateway.assembly import assemble
from gateway.protocol.barrier import Barrier
from gateway.protocol.claim import RootClaim
from gateway.protocol.core import Gateway
from requester.daemon import RequestsDaemon
from sensor_node.daemon import SensorDaemon
from shared.config.config_file import settings_from
from shared.model.fleet import fleet_of
from shared.wire.codec import BadMessage, encode
from shared.wire.topics import Topics
from tests.support.rig import read

TOPICS = Topics("freshgate")


def gateway_core(barrier=False, run="run", **keywords):
    settings = settings_from(keywords)
    fleet = fleet_of(settings)
    logic = assemble(settings, fleet, np.arange(len(fleet))).logic
    return Gateway(logic, TOPICS, run, settings.client_rate, Barrier(fleet.ids, 1) if barrier else None)


class Desk:
    """One gateway, driven by hand. Slot n begins at time n, or 1,700,000,000 + n on the wall."""

    def __init__(self, **keywords):
        self.core = gateway_core(**keywords)
        self.logic, self.is_open = self.core.logic, False

    def tick(self, slots=1):
        for _ in range(slots):
            if self.is_open:
                self.core.end_slot()
            self.core.begin_slot(self.logic.slot + 1, 1.7e9 + self.logic.slot + 1)
            self.is_open = True

    def say(self, topic, message, retained=False):
        payload = message if isinstance(message, bytes) else encode(message)
        self.core.receive(f"freshgate/{topic}", payload, retained, self.logic.slot)

    def ask(self, client="me", **fields):
        self.say(f"request/{client}", {"v": 1, "id": 1, "sensor": "sensor-1", **fields})

    def update(self, slot, retained=False, **fields):
        self.say("sensor/sensor-1/update", {"v": 1, "slot": slot, "value": slot, "battery": 2, **fields}, retained)

    def replies(self, client="me"):
        found = [read(payload) for topic, payload in self.core.outbox if topic == f"freshgate/reply/{client}"]
        self.core.outbox[:] = [item for item in self.core.outbox if item[0] != f"freshgate/reply/{client}"]
        return found


def throw_at_every_core(payload):
    """Whatever the payload is, no core raises, and the gateway goes on to serve a reading that JSON can carry."""
    for lockstep in (False, True):
        desk = Desk(policy="greedy", barrier=lockstep)
        desk.ask("first")
        desk.tick()
        for topic in ("request/other", "sensor/sensor-1/update", "sensor/sensor-1/status"):
            desk.say(topic, payload)
        desk.ask()
        desk.tick(2)
        (reply,) = desk.replies()
        assert json.loads(json.dumps(reply, allow_nan=False))["slot"] == 2
    settings = settings_from({})
    with contextlib.ExitStack() as cleanup:
        sensor, users = SensorDaemon(settings, cleanup), RequestsDaemon(settings)
        for daemon, topic in ((sensor, TOPICS.slot), (users, TOPICS.slot), (users, TOPICS.replies + "users")):
            daemon.receive(topic, payload, 0)
    with contextlib.suppress(BadMessage):
        RootClaim("freshgate", "0123456789abcdef", 0).hear(payload, 0)
