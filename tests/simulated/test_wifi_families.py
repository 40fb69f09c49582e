"""The emulators of Tasmota, ESPHome and Shelly, each against what its own source or manual says."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import pytest

import freshgate
from sensor_node.families import esphome
from sensor_node.families.base import Setup
from sensor_node.families.esphome import Esphome
from sensor_node.families.shelly import Shelly
from sensor_node.families.tasmota import Tasmota
from sensor_node.hardware import DataSheet, hardware_of
from sensor_node.physical import PhysicalNode, Weather
from testbed.seasons.network import Network
from tests.support.rig import ROOT

START, HOUR, DAY = 1_790_812_800.0, 3600, 86400
STILL = Weather([0.0], [4.2])
SET_SLEEP = "cmnd/shed/DeepSleepTime"


class Bench:
    """One device in the dark. Times are seconds since it was switched on."""

    def __init__(self, family, weather=STILL, **setup):
        hardware = replace(hardware_of(DataSheet("lipo"), "bench"), adc_noise_v=0)
        self.device = family(PhysicalNode(hardware, weather, 1), Setup("shed", START, **setup))
        self.counts, self.network, self.heard = self.device.counts, Network(START, [self.device]), []
        self.network.watchers.append(lambda time, message: self.heard.append((time - START, message)))

    def until(self, seconds):
        self.network.run_until(START + seconds)

    def next_report(self):
        reports = self.counts.reports
        self.network.run_until(self.network.now + DAY, lambda: self.counts.reports > reports)
        return self.network.now - START

    def say(self, topic, text, retain=False):
        self.network.publish(topic, text.encode(), retain)

    def on(self, end):
        return [(time, message.payload.decode()) for time, message in self.heard if message.topic.endswith(end)]

    def serve(self, **keys):
        table = {"id": "shed", "address": "shed", **keys}
        gateway = freshgate.Gateway(self.network.now, sensor=[table], slot_length="1min", strict=True)
        self.network.use_gateway(gateway)
        return gateway


def test_tasmota_reports_five_ticks_after_it_connects_and_sleeps_two_later():
    bench = Bench(Tasmota)
    bench.until(1000)
    (online, _), (offline, last_word) = bench.on("/LWT")[2:]
    report = bench.on("/SENSOR")[1][0]
    assert 4 < report - online <= 5
    assert (offline - report, last_word) == (pytest.approx(2), "Offline")
    assert bench.on("/LWT")[1][0] - bench.on("/SENSOR")[0][0] == pytest.approx(62)  # after a cold boot


def test_tasmota_wakes_on_the_multiples_of_its_sleep_and_writes_only_a_change():
    bench, times = Bench(Tasmota), []
    for _ in range(6):
        times.append(bench.next_report())
        bench.say(SET_SLEEP, "1800")
    assert all(0 < time % 1800 < 0.09 * 1800 + 10 for time in times[1:])
    assert [round(time // 1800) for time in times] == [0, 1, 2, 3, 4, 5]
    assert (bench.counts.instructions, bench.counts.flash_writes) == (5, 1)


def test_tasmota_learns_its_timers_error_when_it_is_left_alone():
    bench = Bench(Tasmota, sleep_s=HOUR)
    times = [bench.next_report() for _ in range(12)]
    assert [later - earlier for earlier, later in pairwise(times[-4:])] == pytest.approx([HOUR] * 3, abs=5)


@pytest.mark.parametrize("text", ["10", "-5", "", "soon", "400000000"])
def test_tasmota_refuses_a_sleep_and_answers_with_the_old_one(text):
    bench = Bench(Tasmota)
    bench.next_report()
    bench.say(SET_SLEEP, text)
    bench.until(20)
    assert [answer for _, answer in bench.on("/RESULT")] == ['{"DeepSleepTime":600}']


def test_tasmota_kept_awake_reports_each_teleperiod_and_runs_its_battery_flat():
    bench = Bench(Tasmota)
    bench.say(SET_SLEEP, "0", retain=True)
    bench.until(HOUR)
    assert (bench.counts.wakings, bench.counts.reports) == (1, 12)
    bench.until(2 * DAY)
    assert (bench.counts.brown_outs, bench.network.retained["tele/shed/LWT"]) == (1, b"Offline")


def test_tasmota_announces_itself_after_a_cold_boot():
    bench = Bench(Tasmota)
    bench.until(2 * HOUR)
    [(_, config)], [(_, sensors)] = bench.on("/config"), bench.on("/sensors")
    config = json.loads(config)
    assert (config["t"], config["dslp"], json.loads(sensors)["sn"]["AM2301"]["Temperature"]) == ("shed", 1, 4.2)
    assert f"tasmota/discovery/{config['mac']}/config" in bench.network.retained


@pytest.mark.parametrize("is_silenced", [True, False], ids=["as release 1.1 did", "today"])
def test_the_retained_sleep_of_release_1_1_silences_tasmota(is_silenced):
    """That release's preset had command_retain, which no table can now give Tasmota."""
    bench = Bench(Tasmota)
    if is_silenced:
        bench.next_report()
        bench.say("cmnd/shed/DeepSleepTime", "600", retain=True)
    else:
        with bench.serve(device="tasmota", mode="sleep", battery=100, policy="interval", interval=10):
            bench.until(DAY / 2)
            bench.network.use_gateway(None)
    bench.until(DAY)
    bench.next_report()
    assert bench.counts.wakings > 12
    assert bench.counts.reports == (1 if is_silenced else bench.counts.wakings)


def test_esphome_takes_the_last_sleep_that_it_hears_and_forgets_it():
    bench = Bench(Esphome)
    bench.say("shed/sleep", "7200", retain=True)
    first = bench.next_report()
    bench.say("shed/sleep", "600")
    second, third = bench.next_report(), bench.next_report()
    bench.until(third + 10)
    bench.say("shed/sleep", "", retain=True)
    fourth, fifth = bench.next_report(), bench.next_report()
    assert [second - first, third - second, fifth - fourth] == pytest.approx([606, 7206, 3606], rel=0.03)
    assert bench.network.retained["shed/sensor/temperature/state"] == b"4.2"


@pytest.mark.parametrize(("released_at", "leaves_at"), [(1000, 1000), (None, 3 * HOUR)])
def test_esphome_stays_awake_until_it_is_given_a_sleep_or_for_three_hours(released_at, leaves_at):
    bench = Bench(Esphome)
    bench.next_report()
    bench.say("shed/sleep", "0")
    if released_at:
        bench.until(released_at)
        bench.say("shed/sleep", "600")
    bench.until(leaves_at + 60)
    assert bench.on("/status")[1:] == [(pytest.approx(leaves_at, abs=10), "offline")]
    assert bench.counts.reports == 1 + leaves_at // 300


@pytest.mark.parametrize("announces", [False, True])
def test_esphome_announces_its_state_topics_if_discovery_is_on(announces):
    bench = Bench(Esphome, announces=announces)
    bench.until(60)
    announced = {json.loads(config)["stat_t"] for _, config in bench.on("/config")}
    assert announced == {topic for topic in bench.network.retained if announces and topic.endswith("/state")}


def test_the_esphome_emulator_has_the_figures_of_the_example():
    yaml = (ROOT / "examples/devices/esphome.yaml").read_text()
    waits = re.findall(r"(?:delay|timeout): (\w+)", yaml[yaml.index("on_boot") : yaml.index("esp32:")])
    assert waits == [f"{esphome.ANSWER_S:g}s", f"{esphome.MOST_AWAKE_S / HOUR:g}h", f"{esphome.LAST_WORD_S * 1e3:g}ms"]
    assert f"delay: {esphome.RESEND_S * 1e3:g}ms" in yaml
    assert f"interval: {esphome.REPORT_EVERY_S / 60:g}min" in yaml
    assert f"sleep_duration: {Esphome.USUAL_SLEEP_S / HOUR:g}h" in yaml
    assert f'longest_sleep_s: "{esphome.LONGEST_SLEEP_S}"' in yaml


@pytest.mark.parametrize(("kelvin_a_minute", "gap_s"), [(0, 2 * HOUR), (0.013, 2340), (1, 300)])
def test_a_shelly_reports_a_change_at_most_every_five_minutes_and_else_every_two_hours(kelvin_a_minute, gap_s):
    bench = Bench(Shelly, Weather([0.0] * 500, [kelvin_a_minute * minute for minute in range(500)], 60))
    first, second = bench.next_report(), bench.next_report()
    assert second - first == pytest.approx(gap_s, abs=10)


def test_the_shelly_preset_dates_each_report_truly_though_some_give_their_uptime():
    bench = Bench(Shelly)
    with bench.serve(device="shelly-gen2", battery=100, interval=120) as gateway:
        for _ in range(20):
            bench.until(bench.next_report() + 100)
            shed = gateway.sensor("shed")
            assert (shed["value"], shed["age"], shed["problem"]) == (4.2, pytest.approx(100, abs=3), None)
    assert {json.loads(frame)["params"]["ts"] < 60 for _, frame in bench.on("/events/rpc")} == {True, False}


def test_the_shelly_preset_takes_no_battery_from_one_on_mains():
    bench = Bench(Shelly, stays_awake=True)
    with bench.serve(device="shelly-gen2", battery=100, interval=120) as gateway:
        bench.until(60)
        shed = gateway.sensor("shed")
        assert (shed["value"], shed["battery_percent"], shed["problem"]) == (4.2, None, None)


def test_a_shelly_refuses_an_unknown_method_and_sleeps_at_the_end_of_the_queue():
    bench = Bench(Shelly)
    bench.next_report()
    for method in ("Sleep.Set", "Mqtt.EndOfQueue"):
        bench.say("shed/rpc", json.dumps({"id": 1, "src": "me", "method": method}))
    bench.until(bench.network.now - START + 0.1)
    assert ["error" in json.loads(answer) for _, answer in bench.on("me/rpc")] == [True, False]
    assert not bench.device.is_awake


@pytest.mark.parametrize(("family", "preset"), [(Tasmota, "tasmota"), (Esphome, "esphome")])
def test_an_owner_keeps_a_device_awake_for_a_time_and_then_it_sleeps_again(family, preset):
    bench = Bench(family)
    with bench.serve(device=preset, mode="sleep", battery=100, policy="interval", interval=10):
        bench.until(bench.next_report() + 20)
        bench.say("freshgate/sensor/shed/set", '{"control": "stay-awake", "for": "30min"}')
        woke, wakings = bench.next_report(), bench.counts.wakings
        bench.until(woke + 29 * 60)
        assert (bench.device.is_awake, bench.counts.wakings) == (True, wakings)
        bench.until(woke + 2 * HOUR)
    assert bench.counts.wakings >= wakings + 6
