"""Every decoder, against arbitrary bytes and against well-formed messages with wrong types."""

import contextlib
import json

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared.model.battery_scale import to_level
from shared.wire import messages
from shared.wire.codec import BadMessage, decode
from shared.wire.messages import read_request, read_update
from tests.support.world import throw_at_every_core

READERS = [getattr(messages, name) for name in dir(messages) if name.startswith("read_")]
VALID = [
    {"v": 1, "run": "run", "slot": 1, "commanded": ["sensor-1"], "lockstep": True, "roll": False},
    {"v": 1, "run": "run", "slot": 1, "value": 2.5, "time": 1.7e9, "battery": 1, "idle": False},
    {"v": 1, "id": 1, "sensor": "sensor-1", "after": 1, "of": 1, "run": "run"},
    {"v": 1, "id": 1, "op": "status", "offset": 0, "limit": 5},
    {"v": 1, "id": 1, "sensor": "sensor-1", "slot": 1, "value": 1, "time": 1.0, "aoi": 1, "fresh": True},
    {"v": 1, "id": 1, "error": {"code": "a", "message": "b"}},
    {"v": 1, "instance": "a", "serving": True, "since": 1.0, "heard": "b", "slot_length_s": 1},
]
plain = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=200)
values = st.recursive(plain, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6)


@st.composite
def mistyped(draw):
    message = dict(draw(st.sampled_from(VALID)))
    message |= draw(st.dictionaries(st.sampled_from(list(message)), values, min_size=1, max_size=2))
    message.pop(draw(st.sampled_from([*message, *"xxxxxxxx"])), None)
    return draw(st.sampled_from([msgpack.packb(message), json.dumps(message).encode()]))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.binary() | st.binary().map(b"{".__add__) | st.binary().map(b"\x83\xa1v\x01".__add__) | mistyped())
def test_a_payload_is_read_or_refused_and_nothing_else(payload):
    for reader in READERS:
        with contextlib.suppress(BadMessage):
            assert reader(payload) is not None
    throw_at_every_core(payload)


@pytest.mark.parametrize(
    ("payload", "code"),
    [
        (b"", "malformed"),
        (b"\x93\x01\x02\x03", "malformed"),
        (b"\x81\x01\x02", "malformed"),
        (b"\xdf\xff\xff\xff\xff", "malformed"),
        (msgpack.packb({"a": b"bin"}), "malformed"),
        (msgpack.packb({"a": [msgpack.ExtType(1, b"x")]}), "malformed"),
        (b'{"a": "\\ud800"}', "malformed"),
        (b'{"a": 1' + b"0" * 30 + b"}", "malformed"),
        (b'{"a": 1' + b"0" * 5000 + b"}", "malformed"),
        (b'{"a":' + b"[" * 8 + b"]" * 8 + b"}", "too_deep"),
        (b'{"a":' + b"[" * 8000 + b"]" * 8000 + b"}", "too_deep"),
        (b"\x81\xa1a" + b"\x91" * 5000, "too_deep"),
        (b"{" + b" " * 16_384, "too_large"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_the_codec_names_the_cause(payload, code):
    with pytest.raises(BadMessage) as refusal:
        decode(payload)
    assert refusal.value.code == code


def test_numbers_as_a_microcontroller_writes_them():
    update = read_update(msgpack.packb({"v": 1.0, "slot": 7.0, "value": 21, "battery": 2.0}, use_single_float=True))
    assert (update.slot, update.value, update.time, to_level(update.battery, "units", 2)) == (7, 21, None, 2)
    assert read_update(b'{"v":1,"slot":7,"value":1e2,"time":1700000000,"battery":1,"rssi":-70}').time == 1.7e9
    volts = msgpack.unpackb(msgpack.packb(3.45, use_single_float=True))
    assert to_level(volts, "volts:3.0:4.2", 4) == to_level(3.45, "volts:3.0:4.2", 4) == 2


@pytest.mark.parametrize(
    ("reading", "scale", "level"),
    [
        (50, "percent", 5),
        (0, "percent", 1),
        (104, "percent", 10),
        (3.7, "volts:3:3.7:4.2", 5),
        (4.9, "volts:3:4.2", 10),
    ],
)
def test_battery_scales(reading, scale, level):
    assert to_level(reading, scale, 10) == level


def test_a_refused_request_keeps_its_id():
    with pytest.raises(BadMessage) as refusal:
        read_request(b'{"v": 2, "id": "abc", "sensor": "sensor-1"}')
    assert (refusal.value.code, refusal.value.request_id) == ("unsupported_version", "abc")
