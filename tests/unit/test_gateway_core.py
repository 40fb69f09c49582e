"""One slot at a time, with no broker."""

import numpy as np
import pytest

from gateway.protocol import admission
from tests.support.world import Desk

ONE = np.array([0])


@pytest.fixture
def desk():
    """In slot 1, with a command out."""
    desk = Desk()
    desk.ask()
    desk.tick()
    return desk


def test_a_reply_waits_for_the_update_and_no_longer(desk):
    assert desk.replies() == []
    desk.update(1, time=5.5)
    assert desk.replies() == [
        {"v": 1, "id": 1, "sensor": "sensor-1", "slot": 1, "value": 1, "time": 5.5, "aoi": 1, "fresh": True}
    ]
    desk.ask()
    desk.tick()
    assert [(reply["value"], reply["aoi"], reply["fresh"]) for reply in desk.replies()] == [(1, 2, False)]


def test_silence_is_answered_at_the_slots_end(desk):
    desk.tick()
    assert [(reply["value"], reply["time"], reply["aoi"]) for reply in desk.replies()] == [(None, None, 64)]
    assert desk.logic.belief.p_empty(ONE)[0] == pytest.approx(0.92)


def test_a_late_update_refreshes_the_cache_with_its_true_age(desk):
    desk.tick(3)
    desk.replies()
    desk.update(1)
    desk.ask()
    desk.tick()
    (reply,) = desk.replies()
    assert (reply["slot"], reply["value"], reply["aoi"], reply["fresh"]) == (5, 1, 5, False)
    assert reply["time"] == 1.7e9 + 1  # it sent none, so it is as old as its slot
    assert (desk.logic.belief.row[0], desk.logic.belief.steps[0]) == (2, 3)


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
        ({"slot": 3, "value": float("nan")}, "malformed"),
    ],
)
def test_a_stray_update_is_counted_and_changes_nothing(desk, fields, code):
    desk.update(1)
    desk.tick(2)
    desk.update(**{"value": "stray", "battery": 1, **fields})
    desk.tick()
    assert desk.core.rejections.counts == {code: 1}
    assert (desk.core.cache.entries[0].value, desk.logic.aoi[0], desk.logic.belief.row[0]) == (1, 3, 2)


@pytest.mark.parametrize("absent", ["broker", "sensor"])
def test_an_absence_is_no_evidence_of_an_empty_battery(desk, absent):
    desk.core.doubt_silence() if absent == "broker" else desk.say("sensor/sensor-1/status", b"offline")
    desk.tick()
    assert desk.logic.belief.p_empty(ONE)[0] == pytest.approx(0.92 / 3)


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
def test_a_bad_request_gets_an_error_reply(desk, payload, request_id, code):
    desk.say("request/other", payload)
    assert desk.core.outbox[-1][1].startswith(b"{") == payload.startswith(b"{")
    (reply,) = desk.replies("other")
    assert (reply["id"], reply["error"]["code"]) == (request_id, code)


def test_a_retained_request_is_not_served(desk):
    desk.say("request/other", {"v": 1, "id": 1, "sensor": "sensor-1"}, retained=True)
    desk.tick(2)
    assert desk.replies("other") == []


def test_a_flood_is_refused_logged_once_and_starves_nobody(caplog):
    desk = Desk(client_rate=10)
    for _ in range(5000):
        desk.ask("flood")
    desk.ask()
    desk.tick(2)
    codes = [reply.get("error", {}).get("code") for reply in desk.replies("flood")]
    assert codes.count(None) == 10
    assert 10 < codes.count("rate_limited") < 200
    assert desk.core.rejections.counts == {"rate_limited": 4990}
    assert len(caplog.records) == 1
    assert desk.replies()[0]["aoi"] == 64


def test_a_long_request_counts_as_several():
    desk = Desk(client_rate=100)
    for _ in range(10):
        desk.ask(padding="x" * 10_000)
    assert desk.core.requests == 3


def test_pending_requests_are_bounded(monkeypatch):
    monkeypatch.setattr(admission, "MAX_PENDING_PER_CLIENT", 3)
    monkeypatch.setattr(admission, "MAX_PENDING", 5)
    desk = Desk()
    for client in "aaaabbb":
        desk.ask(client)
    assert [reply["error"]["code"] for client in "ab" for reply in desk.replies(client)] == ["too_many_pending"] * 2
    desk.core.turn_away()
    assert [reply["error"]["code"] for reply in desk.replies("a")] == ["shutting_down"] * 3


@pytest.mark.parametrize(("form", "start"), [("json", b'{"v":1,"run":"run","slot":1}'), ("msgpack", b"\x83")])
def test_a_command_on_the_sensors_own_topic(form, start):
    desk = Desk(sensor=[{"id": "sensor-1", "commands": form}, {"id": "other"}])
    desk.ask()
    desk.ask(sensor="other")
    desk.tick()
    ((topic, payload),) = desk.core.outbox[1:]
    assert topic == "freshgate/sensor/sensor-1/command"
    assert payload.startswith(start)
