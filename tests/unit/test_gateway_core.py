"""One slot at a time, with no broker."""

import math
from datetime import UTC, datetime

import pytest

from gateway.protocol import admission
from tests.support.rig import read
from tests.support.world import EPOCH, Bench

COMMANDS = "freshgate/sensor/sensor-1/command"


@pytest.fixture
def bench():
    """In slot 1, with a command out."""
    bench = Bench()
    bench.ask()
    bench.tick()
    return bench


def seen(bench, *keys):
    return [tuple(reply[key] for key in keys) for reply in bench.replies()]


def test_a_reply_waits_for_the_update_and_no_longer(bench):
    assert bench.replies() == []
    bench.update(1, time=EPOCH)
    assert bench.replies() == [
        {"v": 1, "id": 1, "sensor": "sensor-1", "slot": 1, "value": 1, "time": EPOCH, "aoi": 1, "fresh": True}
    ]


def test_a_cache_hit_is_answered_at_once_and_counts_in_the_next_slot(bench):
    bench.update(1)
    bench.tick()
    bench.replies()
    bench.ask()
    assert seen(bench, "slot", "aoi", "fresh") == [(2, 2, False)]
    bench.tick(2)
    assert [row.split(",")[2] for row in bench.core.logic.trace.rows] == ["1", "0", "1"]
    assert bench.replies() == []


def test_silence_is_answered_at_the_slots_end(bench):
    bench.tick()
    assert seen(bench, "value", "time", "aoi") == [(None, None, 64)]
    assert bench.p_empty() == pytest.approx(0.92)


@pytest.mark.parametrize(("form", "start"), [("json", b'{"v":1,"run":"run","slot":1}'), ("msgpack", b"\x83")])
def test_a_device_with_its_own_topic_is_commanded_on_arrival_once_a_slot(form, start):
    bench = Bench(commands=form, policy="greedy")
    bench.tick()
    bench.ask()
    bench.ask()
    (command,) = bench.sent(COMMANDS)
    assert command.startswith(start)
    bench.update(1)
    bench.ask()
    assert seen(bench, "slot", "aoi", "fresh") == [(1, 1, True)] * 3
    assert bench.sent(COMMANDS) == []
    bench.end()
    assert bench.core.logic.trace.rows[0].split(",")[7:9] == ["1", "1"]


def test_a_command_late_in_its_slot_gets_time_for_its_answer():
    bench = Bench(commands="json")
    bench.tick()
    bench.time += 0.99
    bench.ask()
    bench.tick()
    assert bench.replies() == []
    bench.update(1)
    assert seen(bench, "value", "slot", "aoi") == [(1, 2, 2)]


def test_commands_on_arrival_keep_to_the_budget():
    bench = Bench(commands="json", sensors=3, budget=1, policy="greedy")
    bench.tick()
    for sensor in bench.core.fleet.ids:
        bench.ask(sensor=sensor)
    bench.tick(3)
    assert bench.core.logic.tally.most_commands == 1
    assert len(bench.replies()) == 3


def test_a_late_update_refreshes_the_cache_and_takes_back_its_silence(bench):
    bench.tick(3)
    bench.replies()
    bench.update(1)
    bench.ask()
    assert seen(bench, "slot", "value", "time", "aoi", "fresh") == [(4, 1, EPOCH, 4, False)]
    assert bench.state.belief.describe(0, 5)[:2] == (2, 3)


def test_a_late_update_leaves_a_newer_silence_standing():
    bench = Bench(policy="greedy")
    for slots in (6, 8):
        bench.ask()
        bench.tick(slots)
    bench.update(1)
    assert bench.state.belief.describe(0, 15)[:2] == (1, 7)


def test_a_stalled_gateway_gives_the_true_age(bench):
    bench.update(1)
    bench.replies()
    bench.time += 41.5
    bench.ask()
    bench.tick(may_command=False)
    assert seen(bench, "aoi") == [(42,)]


@pytest.mark.parametrize(
    ("stamp", "age_s", "code"),
    [
        (EPOCH - 3600, 3600, None),
        (1000 * (EPOCH - 3600), 3600, None),
        (datetime.fromtimestamp(EPOCH - 3600, UTC).isoformat(), 3600, None),
        (EPOCH - 20, 0, None),
        (EPOCH + 20, 0, None),
        (0, 0, "bad_time"),
        (EPOCH + 86400, 0, "bad_time"),
        ("yesterday", 0, "bad_time"),
    ],
)
def test_an_update_is_as_old_as_its_time_says_if_that_is_possible(stamp, age_s, code):
    bench = Bench(max_aoi=5000, policy="greedy")
    bench.ask()
    bench.tick()
    bench.update(1, time=stamp)
    (reply,) = bench.replies()
    assert (reply["aoi"], reply["fresh"]) == (age_s + 1, not age_s)
    assert reply["time"] == pytest.approx(EPOCH - age_s, abs=20)
    assert list(bench.rejected) == ([code] if code else [])


@pytest.mark.parametrize(
    "payload",
    [
        b'{"v":1,"slot":1,"value":NaN,"battery":2}',
        b'{"v":1,"slot":1,"value":null,"battery":2}',
        b'{"v":1,"slot":1,"value":3,"battery":2}\0',
        b'{"v":1,"slot":1,"value":nan,"battery":2}',
        b'{"v":1,"slot":1,"value":3,"battery":7}',
    ],
)
def test_a_garbled_update_is_never_taken_for_silence(bench, payload):
    bench.say("sensor/sensor-1/update", payload)
    bench.tick()
    assert bench.p_empty() < 0.34


def test_a_reading_far_off_its_scale_is_named_and_proves_nothing(caplog):
    bench = Bench(battery=10, battery_scale="volts:3.0:4.2")
    bench.tick()
    bench.update(1, battery=3100)
    assert "far off the scale" in caplog.text
    assert bench.row()["value"] == 1
    assert bench.row()["battery"] < 6


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"slot": 1}, "repeated"),
        ({"slot": 99}, "other_run"),
        ({"slot": 3, "run": "earlier"}, "other_run"),
        ({"slot": 2, "time": 1.6e9}, "other_run"),
        ({"slot": 3, "retained": True}, "retained"),
        ({"slot": 3, "battery": 5}, "bad_battery"),
        ({"slot": 3, "battery": 0}, "bad_battery"),
    ],
)
def test_a_stray_update_is_counted_and_changes_nothing(bench, fields, code):
    bench.update(1)
    bench.tick(2)
    bench.update(**{"value": "stray", "battery": 1, **fields})
    assert bench.rejected == {code: 1}
    assert (bench.row()["value"], bench.row()["aoi"], bench.state.belief.row[0]) == (1, 3, 2)


@pytest.mark.parametrize("absent", ["broker", "sensor"])
def test_an_absence_is_no_evidence_of_an_empty_battery(bench, absent):
    bench.core.broker_left() if absent == "broker" else bench.say("sensor/sensor-1/status", b"offline")
    bench.tick()
    assert bench.p_empty() == pytest.approx(0.92 / 3)


def test_an_update_proves_a_sensor_online(bench):
    bench.say("sensor/sensor-1/status", b"offline")
    assert bench.row()["problem"] == "offline"
    bench.update(1)
    assert (bench.row()["online"], bench.row()["problem"]) == (True, None)


def test_a_replayed_online_does_not_make_a_silence_count(bench):
    bench.update(1)
    bench.tick(60)
    bench.core.broker_returned()
    bench.say("sensor/sensor-1/status", b"online", retained=True)
    bench.tick(10)
    bench.ask()
    bench.tick(2)
    assert bench.core.logic.tally.commands == 2
    assert bench.row()["battery"] > 1.9


@pytest.mark.parametrize("as_json", [True, False])
def test_a_sleeper_is_told_its_sleep_in_its_own_encoding(as_json):
    bench = Bench(mode="sleep", slot_length="1min")
    bench.tick()
    (bench.hear if as_json else bench.say)(
        "freshgate/" * as_json + "sensor/sensor-1/update", {"v": 1, "value": 4, "battery": 2}
    )
    (payload,) = bench.sent(COMMANDS)
    assert payload.startswith(b"{") == as_json
    assert read(payload) == {"v": 1, "run": "run", "slot": 1, "sleep_s": 12 * 60}
    assert bench.row()["next_report"] == EPOCH + 12 * 60
    bench.tick(5)
    bench.ask()
    assert seen(bench, "value", "aoi") == [(4, 6)]


@pytest.mark.parametrize(
    ("settings", "battery", "sleep_s"),
    [({}, None, 64), ({"max_sleep": "30s"}, None, 30), ({"min_sleep": "20s"}, 10, 20), ({"reserve": 4}, 2, 288)],
)
def test_sleeps_keep_their_limits_and_spare_an_unknown_or_low_battery(settings, battery, sleep_s):
    bench = Bench(mode="sleep", battery=10, **settings)
    bench.tick()
    bench.update(None, value=1, battery=battery)
    assert read(bench.sent(COMMANDS)[0])["sleep_s"] == sleep_s


def test_a_pushing_sensor_is_overdue_by_its_own_habit():
    bench = Bench(mode="push")
    bench.tick()
    assert bench.row()["problem"] == "never heard"
    for _ in range(3):
        bench.update(None, value=1)
        bench.say("sensor/sensor-1/status", b"offline")
        bench.tick(10)
    assert bench.row()["problem"] is None
    bench.tick(13)
    assert bench.row()["problem"] == "offline"
    bench.say("sensor/sensor-1/status", b"online")
    assert bench.row()["reason"].startswith("Overdue: it last reported 23 s ago")
    assert bench.sent(COMMANDS) == []


def test_a_watched_sensor_is_asked_in_every_slot():
    bench = Bench(watch=True)
    bench.tick(6)
    assert bench.core.logic.tally.requested == 5
    assert bench.core.logic.tally.commands > 0


@pytest.mark.parametrize(
    ("payload", "request_id", "code"),
    [
        (b"hello", None, "malformed"),
        (b'{"v":1,"id":4}', 4, "malformed"),
        (b'{"v":1,"id":4,"sensor":"attic"}', 4, "unknown_sensor"),
        (b'{"v":9,"id":4,"sensor":"sensor-1"}', 4, "unsupported_version"),
        (b"x" * 20_000, None, "too_large"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_bad_request_gets_an_error_reply(bench, payload, request_id, code):
    bench.say("request/other", payload)
    assert bench.core.context.outbox[-1][1].startswith(b"{") == payload.startswith(b"{")
    (reply,) = bench.replies("other")
    assert (reply["id"], reply["error"]["code"]) == (request_id, code)


def test_a_retained_request_is_not_served(bench):
    bench.say("request/other", {"v": 1, "id": 1, "sensor": "sensor-1"}, retained=True)
    bench.tick(2)
    assert bench.replies("other") == []


def test_a_flood_is_refused_logged_once_and_starves_nobody(caplog):
    bench = Bench(client_rate=10)
    for _ in range(5000):
        bench.ask("flood")
    bench.ask()
    bench.tick(2)
    codes = [reply.get("error", {}).get("code") for reply in bench.replies("flood")]
    assert codes.count(None) == 10
    assert 10 < codes.count("rate_limited") < 200
    assert bench.rejected == {"rate_limited": 4990}
    assert len(caplog.records) == 1
    assert bench.replies()[0]["aoi"] == 64


def test_a_long_request_counts_as_several():
    bench = Bench(client_rate=100)
    for _ in range(10):
        bench.ask(padding="x" * 10_000)
    assert bench.core.context.counts.requests == 3


def test_pending_requests_are_bounded(monkeypatch):
    monkeypatch.setattr(admission, "MAX_PENDING_PER_CLIENT", 3)
    monkeypatch.setattr(admission, "MAX_PENDING", 5)
    bench = Bench()
    for client in "aaaabbb":
        bench.ask(client)
    assert [reply["error"]["code"] for client in "ab" for reply in bench.replies(client)] == ["too_many_pending"] * 2
    bench.core.desk.turn_away(bench.now)
    assert [reply["error"]["code"] for reply in bench.replies("a")] == ["shutting_down"] * 3


@pytest.mark.parametrize(
    "forecast",
    [
        {"time": [EPOCH, EPOCH + 43200], "value": [2, 4]},
        {"result": {"watts": {"2027-01-15T08:00:00+00:00": 2, "2027-01-15T20:00:00+00:00": 4}}},
        {
            "utc_offset_seconds": 3600,
            "hourly": {"time": ["2027-01-15T09:00", "2027-01-15T21:00"], "shortwave_radiation": [2, 4]},
        },
    ],
)
def test_a_published_forecast_is_put_at_its_slots_and_a_bad_one_changes_nothing(forecast):
    bench = Bench(policy="adaptive", slot_length="1h")
    bench.hear("freshgate/forecast", forecast, retained=True)
    bench.hear("freshgate/forecast", {"time": [1, math.inf], "value": "sunny"})
    assert bench.state.belief.forecast.means([1, 13, 25, 37], 1) == [2, 4, None]
    assert bench.rejected == {"bad_forecast": 1}
