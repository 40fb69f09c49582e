"""The tables that `listen` makes up for devices that announce nothing."""

import json
import tomllib

import pytest

from gateway.service.dry_run import Listening, in_words
from gateway.service.setup import setup_of
from shared.config.config_file import settings_from


def listen(*messages):
    """The record of each message, and the last table."""
    listener = Listening(lambda table: setup_of(settings_from({"sensor": [table], "policy": "interval"})))
    records = [listener.hear(topic, json.dumps(payload).strip('"').encode(), False) for topic, payload in messages]
    text = [record["table"] for record in records if "table" in record][-1]
    return records, tomllib.loads(text)["sensor"][0]


def test_an_esphome_node_is_one_table_with_its_preset():
    records, table = listen(
        ("pond/status", "online"),
        ("pond/sensor/battery_voltage/state", 3.91),
        ("pond/sensor/water_temperature/state", 6.8),
        ("pond/sensor/wifi_signal/state", -71),
        ("pond/sensor/humidity/state", 80),
        ("pond/sensor/battery_voltage/state", 3.9),
    )
    assert (table["id"], table["device"], table["address"], table["mode"]) == ("pond", "esphome", "pond", "push")
    assert [reading["name"] for reading in table["reading"]] == ["water_temperature", "humidity"]
    assert [record["reads"] for record in records[:2]] == [{}, {}]
    assert records[2]["reads"]["value"] == 6.8
    assert records[5]["reads"]["battery"] == 3.9
    assert not any(record["would_send"] for record in records)


@pytest.mark.parametrize(
    ("battery", "percent"),
    [({"battery_ok": 1}, 100), ({"battery_ok": 0}, 1), ({"battery_low": True}, 1), ({"battery_level": 101}, 100)],
)
def test_a_flag_and_a_full_percentage_are_no_voltages(battery, percent):
    (record,), table = listen(("attic", {"temperature": 4} | battery))
    assert (table["battery_scale"], record["reads"]["battery_percent"]) == ("percent", percent)


@pytest.mark.parametrize("battery", [{"battery": 3.1}, {"battery_mV": 2900}, {"battery": 12.6}, {"batt_volts": 12}])
def test_a_voltage_waits_for_its_chemistry(battery):
    (record,), table = listen(("attic", {"temperature": 4} | battery))
    assert not [key for key in table if key.startswith("battery")]
    assert "# battery_template = " in record["table"]
    assert "chemistry" in record["table"]


@pytest.mark.parametrize(("key", "unit"), [("tempinf", "°F"), ("temperature_C", "°C"), ("tF", "°F"), ("temp", None)])
def test_a_unit_is_given_only_if_the_message_says_it(key, unit):
    assert listen(("attic", {key: 60}))[1].get("unit") == unit


@pytest.mark.parametrize(
    ("topic", "payload", "device", "address"),
    [
        ("tele/shed/SENSOR", {"AM2301": {"Temperature": 4.5, "Humidity": 80}, "TempUnit": "C"}, "tasmota", "shed"),
        ("zigbee2mqtt/a/soil", {"humidity": 50, "temperature": 4.5, "battery": 9}, "zigbee2mqtt", "a/soil"),
        ("ht/events/rpc", {"params": {"temperature:0": {"id": 0, "tC": 4.5, "tF": 40.1}}}, "shelly-gen2", "ht"),
        ("application/a/device/01/event/up", {"fCnt": 3, "object": {"TempC_SHT": 4.5}}, "chirpstack", "a/01"),
        ("v3/a@ttn/devices/d/up", {"uplink_message": {"decoded_payload": {"temp": 4.5}}}, "things-stack", "a@ttn/d"),
    ],
)
def test_a_family_gets_its_preset(topic, payload, device, address):
    (record,), table = listen((topic, payload))
    assert (table["device"], table["address"], record["reads"]["value"]) == (device, address, 4.5)
    assert {"topic", "payload", "retained", "left_out", "problem", "would_send", "other_numbers"} <= record.keys()
    assert "4.5" in list(in_words(record))[1]


def test_topics_are_joined_only_where_they_name_what_is_measured():
    _, table = listen(("rtl/7/battery_ok", 1), ("rtl/7/temperature_C", 4), ("rtl/7/humidity", 80))
    assert (len(table["reading"]), table["battery_topic"]) == (2, "rtl/7/battery_ok")
    assert listen(("rooms/attic", 4), ("rooms/cellar", 9))[1]["state_topic"] == "rooms/cellar"


def test_tasmotas_battery_joins_from_its_state():
    _, table = listen(("tele/a/STATE", {"BatteryPercentage": 5, "Heap": 9}), ("tele/a/SENSOR", {"Temperature": 4}))
    assert (table["battery_topic"], table["battery_scale"]) == ("tele/a/STATE", "percent")
