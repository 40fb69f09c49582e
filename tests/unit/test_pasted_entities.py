"""Home Assistant's entities in a config, and the classes that it would refuse."""

import tomllib

import pytest

from shared.config.config_file import settings_from
from shared.config.fleet_config import fleet_of
from shared.config.sensor_classes import unfit_classes
from shared.errors import BadInput
from tests.support.world import Driver

ENTITY = """
unique_id = "0x54ef:soil"
state_topic = "radio/fern"
value_template = "{{ value_json.soil | round(1, default=0) }}"
unit_of_measurement = "%"
device_class = "moisture"
qos = 1
icon = "mdi:sprout"
force_update = true
suggested_display_precision = 0
json_attributes_topic = "radio/fern"
expire_after = 7200
encoding = "latin-1"
device = {name = "Fern", identifiers = ["0x54ef"]}
availability_mode = "all"
availability = [{topic = "radio/fern/link", payload_available = "up"}, {topic = "radio/bridge/link"}]
"""


def table(**keys):
    return settings_from({"sensor": [{"id": "fern", **keys}]}).groups[0]


@pytest.mark.parametrize(
    "head", ["[[sensor]]", '[[sensor]]\nid = "fern"\n[[sensor.reading]]', "[sensor.fern.reading.soil]"]
)
def test_a_pasted_entity_is_taken_with_one_note(caplog, head):
    config = tomllib.loads(head + ENTITY)
    sensor = settings_from(config).groups[0]
    keys = ("name", "availability_topic", "payload_available", "expire_after", "encoding")
    assert [sensor[key] for key in keys] == ["Fern", "radio/fern/link", "up", 7200, "latin-1"]
    assert sensor["id"] == ("0x54ef_soil" if head == "[[sensor]]" else "fern")
    (note,) = caplog.messages
    assert all(key in note for key in ("qos", "icon", "device", "json_attributes_topic", "second availability_topic"))
    driver = Driver(**config)
    driver.tick()
    driver.hear("radio/fern", {"soil": 41.26})
    assert driver.row()["value"] == 41.3


def test_a_table_with_nothing_pasted_draws_no_note(caplog):
    assert table(device="tasmota")["device"] == "tasmota"
    assert caplog.messages == []


def test_the_first_reading_decides_what_is_the_sensors(caplog):
    first = {"name": "a", "expire_after": 60, "availability_topic": "a"}
    second = {"name": "b", "expire_after": 90, "availability_topic": "b", "payload_available": "up"}
    sensor = table(reading=[first, second])
    assert (sensor["expire_after"], sensor["availability_topic"], sensor.get("payload_available")) == (60, "a", None)
    assert "a second expire_after" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uniqe_id": "a"}, "did you mean 'unique_id'"),
        ({"state_topik": "a"}, "did you mean 'state_topic'"),
        ({"reading": [{"name": "a", "force_updat": True}]}, "reading 1: .* did you mean 'force_update'"),
        ({"availability": "a/b"}, "availability must be a list"),
        ({"availability": [{"topic": "a", "payload_availble": "up"}]}, "did you mean 'payload_available'"),
        ({"availability": [{"topic": "a"}], "availability_topic": "b"}, "not both"),
        ({"encoding": "", "reading": [{"name": "a", "encoding": "ascii"}]}, "one for all its readings"),
        ({"reading": [{"name": "a", "expire_after": "soon"}]}, "expire_after must be"),
        ({"reading": 3}, "must be tables"),
    ],
)
def test_a_mistake_is_still_named(keys, message):
    with pytest.raises(BadInput, match=message):
        table(**keys)


@pytest.mark.parametrize(
    ("keys", "left_out", "words"),
    [
        ({"device_class": "temprature"}, "device_class", "mean 'temperature'"),
        ({"device_class": "co2"}, "device_class", "mean 'carbon_dioxide'"),
        ({"device_class": "temperature", "unit": "C"}, "device_class", "mean '°C'"),
        ({"device_class": "pm25", "unit": "ug/m3"}, "device_class", "mean 'μg/m³'"),
        ({"device_class": "energy", "unit": "KWH", "state_class": "total"}, "device_class", "mean 'kWh'"),
        ({"device_class": "battery", "unit": "V"}, "device_class", "which takes %"),
        ({"device_class": "timestamp", "unit": "s"}, "device_class", "which takes none"),
        ({"device_class": "power", "state_class": "measurment"}, "state_class", "mean 'measurement'"),
        ({"state_class": "measurement_angle", "unit": "rad"}, "state_class", "needs the unit '°'"),
        ({"device_class": "enum", "state_class": "total"}, "state_class", "takes no state_class"),
    ],
)
def test_an_unfit_class_is_named_once_and_left_out(caplog, keys, left_out, words):
    fleet = fleet_of(settings_from({"sensor": [{"id": "fern", "count": 12, "state_topic": "{id}", **keys}]}))
    (warning,) = caplog.messages
    assert warning.startswith("the sensor fern-1: ")
    assert words in warning
    for device in fleet.devices.values():
        assert {key: getattr(device.readings[0], key) for key in keys} == keys | {left_out: None}


@pytest.mark.parametrize(
    ("device_class", "unit"),
    [("pm10", "µg/m³"), ("reactive_power", "VAr"), ("monetary", "EUR"), ("ph", " "), ("voltage", None), (None, "x")],
)
def test_what_home_assistant_takes_is_fit(device_class, unit):
    assert unfit_classes(device_class, "measurement", unit) == {}
