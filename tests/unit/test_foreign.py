"""Devices that speak their own topics, on the gateway's core."""

import json
from pathlib import Path

import pytest

from shared.errors import BadInput
from tests.support.world import EPOCH, Bench

SHED = {
    "id": "shed",
    "mode": "sleep",
    "battery": 10,
    "state_topic": "shed",
    "value_template": "{{ value_json.t }}",
    "battery_template": "{{ value_json.b }}",
    "battery_scale": "percent",
    "command_topic": "shed/sleep",
    "command_template": "{{ sleep_s }}",
}


def shed(settings=None, **keys):
    table = {key: value for key, value in (SHED | keys).items() if value is not None}
    bench = Bench(sensor=[table], slot_length=60, **(settings or {}))
    bench.tick()
    return bench


def sleeps(bench):
    return [int(payload) // 60 for payload in bench.sent("shed/sleep")]


@pytest.mark.parametrize(
    ("template", "payload", "value"),
    [
        (None, b"4.20", 4.2),
        (None, b" 17\r\n\0", 17),
        (None, b"open", "open"),
        (None, b"nan", None),
        (None, b'{"door": "ajar"}', {"door": "ajar"}),
        (None, b"{{ 7 * 7 }}", "{{ 7 * 7 }}"),
        ("{{ value_json.t }}", b'{"t": "{{ 7 * 7 }}"}', "{{ 7 * 7 }}"),
        ("{{ value_json.t }}", b'{"t": 0}', 0),
        ("{{ value_json.t }}", b'{"t": null}', None),
        ("{{ value_json.a.b.c }}", b'{"other": 1}', None),
        ("{{ value_json.t }} degrees", b'{"other": 1}', None),
        ("{{ value_json.t | float * 2 }}", b'{"other": 1}', None),
        ("{{ value_json.t | default(3) }}", b"{}", 3),
        ("{{ value_json.values[1] }}", b'{"values": [1, 2]}', 2),
        ("{{ value_json['tmp:0'].tC | round(1) }}", b'{"tmp:0": {"tC": 4.26}}', 4.3),
        ("{{ value.split(';')[1] | int / 10 }}", b"7;215", 21.5),
        ("{% if value_json.kind == 'T' %}{{ value_json.v }}{% endif %}", b'{"kind": "H", "v": 80}', None),
        ("{{ value_json.d | base64_decode(none) | unpack('>h', 2) / 100 }}", b'{"d": "DBwBpQ=="}', 4.21),
    ],
)
def test_what_a_template_reads(template, payload, value):
    bench = shed(value_template=template, battery_template=None)
    bench.hear("shed", payload)
    assert bench.row()["value"] == value
    assert "template_failed" not in bench.rejected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"value_template": "{{ value_json.t"}, "shed: value_template has a mistake"),
        ({"battery_template": "{{ value_jsn.b }}"}, "shed: battery_template .* names 'value_jsn'"),
        ({"value_template": "{{ value | flot }}"}, "no filter named 'flot'"),
        ({"value_template": "{{ value.__class__ }}"}, "__class__ is not allowed"),
        ({"command_template": "{{ value }}"}, "command_template .* names 'value'"),
        ({"command_topic": "shed/+"}, "wildcard"),
        ({"state_topic": "shed/#/x"}, "no MQTT topic"),
        ({"device": "tasmoto"}, "must be one of chirpstack"),
    ],
)
def test_a_mistake_is_named_at_the_start(keys, message):
    with pytest.raises(BadInput, match=message):
        shed(**keys)


@pytest.mark.parametrize("template", ["{{ 1 / value_json.t }}", "{{ 9 ** (99999 - value_json.t) }}"])
def test_a_template_that_fails_is_counted_named_once_and_stops_nothing(caplog, template):
    bench = shed(value_template=template)
    for _ in range(3):
        bench.tick(20)
        bench.hear("shed", {"t": 0})
    assert bench.rejected["template_failed"] == 3
    assert caplog.text.count("value_template of shed") == 1
    assert (bench.row()["problem"], bench.row()["last_message"]) == ("unreadable", '{"t": 0}')
    bench.hear("shed", {"t": 99998})
    assert bench.row()["problem"] is None


@pytest.mark.parametrize(("payload", "code"), [(b"1" * 70_000, "too_large"), (b"[" * 40 + b"]" * 40, "too_deep")])
def test_a_payload_past_the_limits_is_refused(payload, code):
    bench = shed()
    bench.hear("shed", payload)
    assert bench.rejected == {code: 1}


def test_the_sleep_follows_the_battery_in_the_same_message_before_it_or_after_it():
    together, before, after = shed(), *(shed(battery_topic="volts", battery_template=None) for _ in range(2))
    together.hear("shed", {"t": 1, "b": 100})
    for bench, order in ((before, list), (after, reversed)):
        for topic, message in order([("volts", b"100"), ("shed", {"t": 1})]):
            bench.hear(topic, message)
    assert [sleeps(bench)[-1] for bench in (together, before, after)] == [8, 8, 8]


def test_a_rare_battery_reading_is_counted_down_and_none_at_all_gets_the_safe_interval():
    bench = shed()
    for number, message in enumerate([{}, {"b": 30}, {}, {}, {}]):
        bench.hear("shed", {"t": number, **message})
        bench.tick(20)
    assert sleeps(bench) == [64, 16, 17, 19, 64]


def test_a_battery_reading_that_is_only_repeated_is_counted_down_too():
    bench = shed(battery_counter_template="{{ value_json.n }}")
    for number, counter in enumerate([7, 7, 7, 8]):
        bench.hear("shed", {"t": number, "b": 30, "n": counter})
        bench.tick(20)
    assert sleeps(bench) == [16, 17, 19, 16]


def test_a_device_is_left_alone_longer_the_deeper_it_is_in_its_reserve():
    bench = shed(reserve=4)
    for percent in (50, 40, 20):
        bench.hear("shed", {"t": 1, "b": percent})
        bench.tick(5)
    above, at, below = sleeps(bench)
    assert above < at == 64 < below


def test_a_retained_reading_counts_only_by_its_own_time_and_wakes_nobody():
    bench = shed(time_template="{{ value_json.at }}")
    bench.hear("shed", {"t": 1, "b": 50}, retained=True)
    assert bench.row()["value"] is None
    bench.hear("shed", {"t": 2, "b": 50, "at": EPOCH - 600}, retained=True)
    assert (bench.row()["value"], bench.row()["age"], sleeps(bench)) == (2, 600, [])


@pytest.mark.parametrize(
    ("keys", "is_new"),
    [({}, True), ({"ignore_repeats": True}, False), ({"counter_template": "{{ value_json.n }}"}, False)],
)
def test_the_same_payload_later_is_new_unless_the_device_says_otherwise(keys, is_new):
    bench = shed(**keys)
    bench.hear("shed", {"t": 1, "n": 5})
    bench.hear("shed", {"t": 1, "n": 5})  # delivered twice
    assert len(sleeps(bench)) == 1
    bench.tick(10)
    bench.hear("shed", {"t": 1, "n": 5})
    assert bench.row()["age"] == (0 if is_new else 600)


def test_offline_is_normal_while_asleep():
    bench = shed(availability_topic="shed/status")
    bench.hear("shed", {"t": 1, "b": 100})
    bench.hear("shed/status", b"Offline")
    bench.tick(8)
    assert bench.row()["problem"] is None
    bench.tick(20)
    assert bench.row()["problem"] == "offline"


def test_scarce_downlinks_are_sent_for_a_real_change_and_keep_to_the_days_number():
    bench, sent = (
        shed({"policy": "interval", "interval": "5:60"}, battery=100, sleep_tolerance=0.25, downlinks_per_day=4),
        [],
    )
    for percent in (50, 52, 48, 5, 100, 5, 100, 5, 100, 5):
        bench.hear("shed", {"t": 1, "b": percent})
        sent += sleeps(bench)
        bench.tick(sent[-1])
    assert sent == [33, 57, 5, 57]


def test_a_scarce_downlink_that_was_lost_is_sent_again():
    bench = shed(sleep_tolerance=0.25, late_sleep=True)
    for _ in range(4):  # it keeps to its old 30 slots
        bench.hear("shed", {"t": 1, "b": 100})
        bench.tick(30)
    assert sleeps(bench) == [8, 8]


def test_a_listening_device_is_asked_by_its_template_and_the_reply_follows_its_report():
    bench = shed(mode="listen", command_template='{"get": "{{ id }}"}')
    bench.ask()
    assert [json.loads(payload) for payload in bench.sent("shed/sleep")] == [{"get": "shed"}]
    assert bench.replies() == []
    bench.hear("shed", {"t": 4.2, "b": 50})
    assert [(reply["value"], reply["fresh"]) for reply in bench.replies()] == [(4.2, True)]


def test_two_sensors_share_a_topic_with_a_wildcard():
    tables = [
        {"id": kind, "mode": "push", "state_topic": "rtl/+/events", "value_template": f"{{{{ value_json.{kind} }}}}"}
        for kind in ("rain", "wind")
    ]
    bench = Bench(sensor=tables)
    bench.tick()
    for message in ({"rain": 3}, {"wind": 9}):
        bench.hear("rtl/roof/events", message)
    assert [(bench.row(k)["value"], bench.row(k)["problem"]) for k in (0, 1)] == [(3, None), (9, None)]


def test_a_new_family_is_a_file_and_any_key_overrides_it():
    Path("acme.toml").write_text(
        'state_topic = "acme/{address}/up"\nvalue_template = "{{ value_json[field] }}"\nfield = "t"\n'
        '[sleep]\ncommand_topic = "acme/{address}/down"\ncommand_template = "SLEEP {{ sleep_ms }}"'
    )
    bench = Bench(sensor=[{"id": "a", "device": "acme.toml", "address": "7", "mode": "sleep", "field": "rh"}])
    bench.tick()
    bench.hear("acme/7/up", {"t": 1, "rh": 80})
    assert (bench.row()["value"], bench.sent("acme/7/down")) == (80, [b"SLEEP 64000"])


def test_a_report_that_is_read_just_after_its_slot_has_ended_keeps_the_time_of_its_arrival():
    bench = Bench(slot_length="1min", sensor=[{"id": "shed", "state_topic": "shed"}])
    bench.tick()
    bench.time += 60.002
    bench.hear("shed", b"4.2")
    assert bench.row()["time"] == bench.now.wall
