"""Drops, delays, repeats, outages, kills and clock jumps around the cores. A failure prints its seed."""

import random
from collections import Counter

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.service.persistence import Moment, Persistence
from sensor_node.batteries import batteries_of
from sensor_node.core import SensorNode
from sensor_node.signals import Signal
from shared.model.draws import Draws
from shared.wire.codec import encode
from shared.wire.messages import read_slot
from tests.support.rig import read
from tests.support.world import TOPICS, gateway_core

SITE = {"sensors": 3, "harvest_rate": [0.15, 0.4], "battery": 3, "max_aoi": 24, "slot_length": "1s"}


class Disk:
    def __init__(self):
        self.records, self._written = {}, {}

    def write(self, records, sync=False):
        self._written |= {name: msgpack.packb(record) for name, record in records.items()}
        return True

    def reopen(self):
        self.records = {name: msgpack.unpackb(data) for name, data in self._written.items()}
        return self


class Storm:
    """A sensor's value is the true time of its measurement, so every reply can be checked against the truth."""

    def __init__(self, seed, site):
        self.dice, self.site, self.disk = random.Random(seed), site, Disk()
        self.now, self.wall_offset, self.boot = 0, 1.7e9, 0
        self.in_flight, self.seen, self.sent, self.served, self.last_slot = [], [], Counter(), {}, 0
        self.start_gateway()
        fleet = self.gateway.fleet
        harvest = Draws(seed, "harvest", fleet.ids).bernoulli(fleet.each("harvest_rate"))
        self.batteries = batteries_of(fleet, harvest, seed, np.arange(len(fleet)))
        self.node = SensorNode(fleet, self.batteries, Signal(lambda k, slot: self.now), TOPICS)

    def moment(self):
        return Moment(self.now, self.now + self.wall_offset, f"boot-{self.boot}")

    def start_gateway(self):
        self.gateway = gateway_core(**self.site)
        self.keeper = Persistence(self.disk.reopen(), self.gateway, 1.0)
        self.schedule = self.keeper.resume(self.moment())
        self.keeper.checkpoint(self.schedule, self.moment())
        self.now = round(self.schedule.start_of(self.gateway.logic.slot + 1))

    def post(self, topic, payload):
        self.seen.append((topic, payload))
        for _ in range(self.dice.choices([0, 1, 2], [1, 8, 1])[0]):
            self.in_flight.append((self.now + self.dice.choices([0, 1, 7], [8, 1, 1])[0], topic, payload))

    def flush(self):
        self.keeper.save_cache(self.gateway.cache.changed, self.now)
        self.gateway.cache.changed.clear()
        for topic, payload in self.gateway.outbox:
            self.check_slot(read(payload)) if topic == TOPICS.slot else self.check_reply(read(payload))
            if topic == TOPICS.slot:
                self.post(topic, payload)
        self.gateway.outbox.clear()

    def check_slot(self, message):
        assert message["slot"] > self.last_slot, "a slot number was used again"
        assert len(message["commanded"]) <= self.site.get("budget", 3)
        self.last_slot, self.slot_began = message["slot"], self.now

    def check_reply(self, reply):
        measured = reply["value"]
        if measured is None:
            assert reply["sensor"] not in self.served, "a served value was forgotten"
            return
        assert measured >= self.served.get(reply["sensor"], 0), "an older value replaced a served one"
        assert reply["aoi"] >= min(self.slot_began - measured + 1, 24), "a value was served as fresher than it is"
        self.served[reply["sensor"]] = measured

    def deliver(self):
        while due := [item for item in self.in_flight if item[0] <= self.now]:
            self.in_flight.remove(item := self.dice.choice(due))
            _, topic, payload = item
            if topic == TOPICS.slot:
                for answer in self.node.hear(read_slot(payload), self.now + 1.7e9):
                    self.sent[answer[0], read(answer[1])["slot"]] += 1
                    self.post(*answer)
            else:
                self.gateway.receive(topic, payload, False, self.now)
                self.flush()

    def slot(self):
        dice, gateway = self.dice, self.gateway
        for name in gateway.fleet.ids:
            if dice.random() < 0.8:
                gateway.receive(TOPICS.requests + "me", encode({"v": 1, "id": 0, "sensor": name}), False, self.now)
        gateway.begin_slot(self.now, self.now + self.wall_offset)
        self.flush()
        if dice.random() < 0.1:
            self.post(*dice.choice(self.seen))
        if dice.random() < 0.1:
            stray = {"v": 1, "run": "earlier", "slot": self.last_slot, "value": -1, "time": 1.0, "battery": 3}
            self.post(TOPICS.sensor("sensor-1", "update"), encode(stray))
        if dice.random() < 0.03:  # the broker goes, and takes what it held
            self.in_flight.clear()
            gateway.doubt_silence()
        self.deliver()
        if dice.random() < 0.03:
            self.wall_offset += dice.choice([-1e6, -30, 30, 1e5])
        if dice.random() < 0.03:  # kill -9, or a reboot
            self.now += dice.choice([0, 1, 5, 40])
            self.boot += dice.random() < 0.3
            self.start_gateway()
            return
        gateway.end_slot()
        self.flush()
        self.now += 1
        if self.keeper.is_due(self.now):
            self.keeper.checkpoint(self.schedule, self.moment())


@pytest.mark.parametrize(
    "extra", [{}, {"sensors": 1}, {"budget": 1}, {"update_loss": 0.1}, {"policy": "adaptive"}], ids=str
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**9))
def test_the_invariants_hold_at_every_step(extra, seed):
    storm = Storm(seed, SITE | extra)
    for _ in range(60 if "policy" in extra else 300):
        storm.slot()
        law = storm.gateway.logic.belief.distribution(np.arange(len(storm.gateway.fleet)))
        assert law.min() >= -1e-12
        assert law.sum(axis=1) == pytest.approx(1)
        assert 0 <= storm.batteries.level.min() <= storm.batteries.level.max() <= 3
    assert set(storm.sent.values()) == {1}, "one command cost two units"
    assert storm.batteries.sent >= len(storm.sent)
    assert storm.served
