"""The emulators of Zigbee2MQTT and the two LoRaWAN servers, each against what its own source does."""

import base64
import json
from dataclasses import replace

import pytest

from sensor_node.families.base import Setup
from sensor_node.families.chirpstack import ChirpStack
from sensor_node.families.things_stack import ThingsStack
from sensor_node.families.zigbee2mqtt import Zigbee2Mqtt
from sensor_node.hardware import DataSheet, hardware_of
from sensor_node.physical import PhysicalNode, Weather
from testbed.seasons.network import Network

START, HOUR = 1_790_812_800.0, 3600
CONFIGURE = "zigbee2mqtt/bridge/request/device/reporting/configure"


class Watched(Zigbee2Mqtt):
    HAS_AVAILABILITY = HAS_LAST_SEEN = True


class Bench:
    """One device in still, dark weather, and no gateway."""

    def __init__(self, family, address="app/node", **setup):
        hardware = replace(hardware_of(DataSheet("lipo"), "bench"), adc_noise_v=0)
        self.device = family(PhysicalNode(hardware, Weather([0.0], [4.2]), 1), Setup(address, START, **setup))
        self.network, self.heard = Network(START, [self.device]), []
        self.network.watchers.append(lambda time, message: self.heard.append((time - START, message)))

    def until(self, seconds):
        self.network.run_until(START + seconds)

    def say(self, seconds, topic, content):
        self.until(seconds)
        self.network.publish(topic, json.dumps(content).encode())

    def on(self, end):
        return [(time, json.loads(message.payload)) for time, message in self.heard if message.topic.endswith(end)]

    def next_uplink(self):
        count = len(self.on("/up"))
        self.network.run_until(START + 99 * HOUR, lambda: len(self.on("/up")) > count)
        return self.on("/up")[-1][0]

    def tell(self, seconds, interval):
        data = base64.b64encode(b"\1" + interval.to_bytes(3)).decode()
        if isinstance(self.device, ChirpStack):
            self.say(seconds, "application/app/device/node/command/down", {"devEui": "node", "fPort": 2, "data": data})
        else:
            self.say(seconds, "v3/app/devices/node/down/replace", {"downlinks": [{"f_port": 2, "frm_payload": data}]})


def reporting(seconds, **others):
    target = {"id": "soil", "endpoint": 1, "cluster": "msTemperatureMeasurement", "attribute": "measuredValue"}
    return target | {"minimum_report_interval": seconds, "maximum_report_interval": seconds} | others


@pytest.mark.parametrize(
    ("family", "delay_s", "gap_s"),
    [(ChirpStack, 0.05, 601), (ChirpStack, 0.2, 1200), (ThingsStack, 3, 605), (ThingsStack, 4.5, 1200)],
)
def test_a_downlink_applies_at_once_only_if_it_catches_the_window(family, delay_s, gap_s):
    bench = Bench(family)
    bench.next_uplink()
    second = bench.next_uplink()
    bench.tell(second + delay_s, 600)
    assert bench.next_uplink() - second == pytest.approx(gap_s, abs=0.01)
    bench.next_uplink()
    assert (bench.device.sleep_s, bench.device.counts.flash_writes) == (600, 1)


def test_the_things_stack_spends_a_window_on_its_own_question():
    bench = Bench(ThingsStack)
    first = bench.next_uplink()
    bench.tell(first + 1, 600)
    assert bench.next_uplink() - first == pytest.approx(1200)


@pytest.mark.parametrize(("family", "sleeps"), [(ChirpStack, [600, 900, 900]), (ThingsStack, [900, 900, 900])])
def test_chirpstack_keeps_a_queue_and_the_things_stack_replaces_it(family, sleeps):
    bench, seen = Bench(family), []
    bench.tell(100, 600)
    bench.tell(101, 900)
    for _ in sleeps:
        bench.until(bench.next_uplink() + 10)
        seen.append(bench.device.sleep_s)
    assert seen == sleeps


def test_dragino_ignores_under_five_seconds_and_writes_even_the_same_interval():
    bench = Bench(ChirpStack)
    bench.tell(100, 4)
    bench.tell(101, 1200)
    bench.until(HOUR)
    assert (bench.device.sleep_s, bench.device.counts.flash_writes, len(bench.on("/txack"))) == (1200, 1, 2)


def test_chirpstack_has_a_daily_status_before_its_uplink():
    bench = Bench(ChirpStack)
    bench.until(30 * HOUR)
    kinds = [message.topic.rpartition("/")[2] for _, message in bench.heard]
    assert (kinds[:4], kinds.count("status")) == (["join", "up", "status", "up"], 2)


def test_a_node_joins_again_after_a_brown_out_and_its_counter_starts_anew():
    bench = Bench(ThingsStack)
    bench.until(1500)
    bench.device.node.charge = 0
    bench.until(HOUR)
    bench.device.node.charge = 1
    bench.next_uplink()
    assert [up["uplink_message"].get("f_cnt") for _, up in bench.on("/up")] == [None, 1, None]
    assert (len(bench.on("/join")), bench.device.counts.brown_outs) == (2, 1)


def test_a_zigbee_waking_is_a_burst_in_which_each_message_has_the_whole_cache():
    bench = Bench(Zigbee2Mqtt, "soil")
    bench.until(HOUR + 10)
    assert [len(state) for _, state in bench.on("/soil")] == [2, 3, 4, 4, 4]
    assert (bench.device.counts.wakings, bench.on("/availability")) == (2, [])


@pytest.mark.parametrize(
    ("seconds", "request_", "error"),
    [
        (1, reporting(600), ""),
        (60, reporting(600), "Bind"),
        (1, reporting("600"), "Invalid"),
        (1, reporting(70_000), "ZCL"),
    ],
)
def test_zigbee_takes_an_interval_only_while_the_device_is_awake(seconds, request_, error):
    bench = Bench(Zigbee2Mqtt, "soil")
    bench.say(seconds, CONFIGURE, request_ | {"transaction": "t"})
    bench.until(100)
    [(_, response)] = bench.on("response/device/reporting/configure")
    assert (response.get("error", "").split(" ")[0], response["transaction"]) == (error, "t")
    assert (response["data"], bench.device.sleep_s) == (({}, HOUR) if error else (request_, 600))


def test_the_humidity_keeps_its_own_pace_and_brings_the_old_temperature():
    bench = Bench(Zigbee2Mqtt, "soil")
    bench.say(1, CONFIGURE, reporting(4 * HOUR))
    bench.until(3.5 * HOUR)
    assert [(round(time), state["temperature"]) for time, state in bench.on("/soil")[3:]] == [
        (hours * HOUR, 4.2) for hours in (1, 2, 3)
    ]


@pytest.mark.parametrize(("is_light", "answers"), [(True, 1), (False, 0)])
def test_only_a_light_sleeper_answers_a_get(is_light, answers):
    bench = Bench(Zigbee2Mqtt, "soil", stays_awake=is_light)
    bench.say(100, "zigbee2mqtt/soil/get", {"temperature": ""})
    bench.until(200)
    assert len(bench.on("/soil")[3:]) == answers


def test_the_bridge_republishes_the_cache_of_a_dead_device():
    bench = Bench(Watched, "soil")
    bench.until(10)
    bench.device.node.charge = 0
    bench.device.restart_bridge(START + 26 * HOUR)
    bench.until(27 * HOUR)
    bench.network.publish("homeassistant/status", b"online")
    bench.until(28 * HOUR)
    last, *again = bench.on("/soil")[2:]
    assert [(round(time), state) for time, state in again] == [(26 * HOUR, last[1]), (27 * HOUR + 30, last[1])]
    assert [state["state"] for _, state in bench.on("/availability")] == ["online", "offline", "offline"]
