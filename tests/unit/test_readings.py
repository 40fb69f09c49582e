"""One device with several readings and one battery."""

import json
import re
import tomllib
from pathlib import Path

import jinja2
import pytest

from shared.errors import BadInput
from tests.support.world import EPOCH, Driver

READINGS = [
    {"name": "temperature", "field": "AM2301.Temperature", "unit": "°C", "valid": [-40, 80]},
    {"name": "humidity", "value_template": "{{ value_json.AM2301.Humidity }}", "unit": "%"},
]
TASMOTA = {"id": "shed", "device": "tasmota", "mode": "sleep", "battery": 100}
TASMOTA |= {"battery_template": "{{ value_json.B }}", "battery_scale": "percent"}
ESPHOME = {"id": "shed", "device": "esphome", "mode": "sleep", "battery": 100}
SITE = {"slot_length": "1min", "policy": "interval", "interval": "10:60"}


def report(driver, temperature=4.2, humidity=80, percent=100):
    driver.hear("tele/shed/SENSOR", {"AM2301": {"Temperature": temperature, "Humidity": humidity}, "B": percent})


def test_the_record_the_state_and_the_reply_have_every_reading():
    driver = Driver(**SITE, publish_state=True, sensor=[TASMOTA | {"reading": READINGS}])
    report(driver)
    driver.ask()
    readings = {
        "temperature": {"value": 4.2, "unit": "°C", "time": EPOCH},
        "humidity": {"value": 80, "unit": "%", "time": EPOCH},
    }
    for shown in (driver.row(), json.loads(driver.sent("freshgate/sensor/shed/state")[-1]), *driver.replies()):
        assert (shown["value"], shown["readings"]) == (4.2, readings)
    assert driver.sent("cmnd/shed/DeepSleepTime") == [b"600"]


def test_a_reading_that_is_not_valid_keeps_its_last_value_and_the_others_go_on():
    driver = Driver(**SITE, sensor=[TASMOTA | {"reading": READINGS}])
    report(driver)
    driver.wait(600)
    report(driver, temperature=85, humidity=70)
    row = driver.row()
    assert (row["value"], row["age"], row["readings"]["humidity"]["value"]) == (4.2, 600, 70)
    assert (len(driver.sent("cmnd/shed/DeepSleepTime")), driver.rejected) == (2, {"invalid": 1})


@pytest.mark.parametrize("order", ["thb", "bth", "tbh", "hbt"])
def test_readings_on_topics_of_their_own_are_one_waking_with_one_instruction(order):
    driver = Driver(**SITE, sensor=[ESPHOME | {"reading": [{"name": "temperature"}, {"name": "humidity"}]}])
    for volts, sleep in ((b"4.2", b"600"), (b"3.6", b"2100")):
        for part in order:
            leaf, payload = {"t": ("temperature", b"4"), "h": ("humidity", b"80"), "b": ("battery_voltage", volts)}[
                part
            ]
            driver.hear(f"shed/sensor/{leaf}/state", payload)
            driver.wait(0.3)
        assert driver.sent("shed/sleep") == [b"3600"] * (sleep == b"600") + [sleep]
        driver.wait(600)
    assert driver.figures["updates"] == 2


def test_a_waking_that_lacks_a_part_is_answered_after_a_moment_and_the_next_one_at_once():
    driver = Driver(**SITE, sensor=[ESPHOME])
    driver.hear("shed/sensor/temperature/state", b"4")
    assert (driver.row()["value"], driver.sent("shed/sleep"), driver.gateway.next_time) == (4, [], EPOCH + 2)
    driver.wait(2)
    assert driver.sent("shed/sleep") == [b"3600"]
    driver.wait(3600)
    driver.hear("shed/sensor/temperature/state", b"5")
    assert driver.sent("shed/sleep") == [b"3600"]


def test_a_battery_that_always_comes_seconds_later_is_waited_for_from_the_second_waking_on():
    driver = Driver(**SITE, sensor=[ESPHOME])
    for volts in (b"4.2", b"3.9", b"3.6"):
        driver.hear("shed/sensor/temperature/state", b"4")
        driver.wait(3)
        driver.hear("shed/sensor/battery_voltage/state", volts)
        driver.wait(600)
    assert driver.sent("shed/sleep") == [b"3600", b"3600", b"600", b"1380", b"2100"]


def configs(driver):
    driver.wait(5)
    found = {message.topic: message.payload for message in driver.outbox if message.topic.endswith("/config")}
    return {topic.split("/")[3]: payload and json.loads(payload) for topic, payload in found.items()}


def test_it_is_one_device_in_home_assistant_and_a_name_stays_text():
    name = "x'] }}{{ 7 * 7 }}\\ é/#"
    readings = [READINGS[0], READINGS[1] | {"name": name}]
    driver = Driver(**SITE, home_assistant=True, sensor=[TASMOTA | {"reading": readings}])
    report(driver)
    entities, state = configs(driver), json.loads(driver.sent("freshgate/sensor/shed/state")[-1])
    assert all(re.fullmatch(r"[\w-]+", key, re.ASCII) for key in entities)
    assert len({entity["device"]["identifiers"][0] for entity in entities.values()}) == 1
    shown = [jinja2.Template(entity["value_template"]).render(value_json=state) for entity in entities.values()]
    assert shown[:2] == ["4.2", "80"]
    driver.reload(**SITE, sensor=[TASMOTA | {"reading": READINGS[:1]}])
    assert [key for key, entity in configs(driver).items() if not entity] == [list(entities)[1]]


def test_a_table_that_comes_to_list_its_readings_gives_its_old_value_to_none():
    driver = Driver(**SITE, sensor=[TASMOTA])
    report(driver)
    driver.reload(sensor=[TASMOTA | {"reading": READINGS[::-1]}])
    assert [reading["value"] for reading in driver.row()["readings"].values()] == [None, None]


@pytest.mark.parametrize("keys", [{"humidity": None}, {"temperature": -127}, {"temperature": -127, "humidity": None}])
def test_a_reading_that_has_stopped_coming_is_named_and_unavailable(keys):
    driver = Driver(**SITE, home_assistant=True, sensor=[TASMOTA | {"reading": READINGS}])
    for number in range(5):
        report(driver, **keys if number else {})
        driver.wait(600)
    state, alive = json.loads(driver.sent("freshgate/sensor/shed/state")[-1]), {}
    for name in ("temperature", "humidity"):
        template = configs(driver)[f"shed_reading_{name}"]["availability"][1]["value_template"]
        alive[name] = jinja2.Template(template).render(value_json=state)
    assert [name for name, word in alive.items() if word == "offline"] == list(keys)
    assert [name for name in alive if name in " ".join(driver.row()["warnings"])] == list(keys)
    assert len(driver.sent("cmnd/shed/DeepSleepTime")) == 5


def test_a_field_is_found_on_a_topic_of_its_own():
    driver = Driver(sensor=[{"id": "shed", "reading": [{"name": "t", "state_topic": "shed", "field": "a.b"}]}])
    driver.hear("shed", {"a": {"b": 4}})
    assert driver.row()["value"] == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reading": [{"field": "t"}]}, "reading 1: it needs a name"),
        ({"reading": [{"name": "t"}, {"name": "t"}]}, "used twice"),
        ({"reading": [{"name": "t", "battery": 3}]}, "put it above its first reading"),
        ({"reading": [{"name": "t", "valid": [80, -40]}]}, "lowest and the highest"),
        ({"reading": [{"name": "t", "value_template": "{{"}]}, "value_template for t has a mistake"),
        ({"reading": [{"name": "t"}], "unit": "K"}, "unit belongs in one of its"),
        ({"reading": [{"name": "t"}], "value_template": "{{ value_json.t }}"}, "value_template belongs in one of its"),
        ({"reading": "t"}, "must be tables"),
        ({"reading": [{"name": str(n)} for n in range(101)]}, "the limit is 100"),
        ({"reading": [{"name": "t"}], "state_topic": ""}, "needs a state_topic"),
    ],
)
def test_a_mistake_in_a_reading_is_named(keys, message):
    with pytest.raises(BadInput, match=message):
        Driver(sensor=[TASMOTA | keys])


def test_two_tables_of_one_node_get_one_instruction_and_the_warning_shows_a_table_that_works(caplog):
    hygrometer = {"id": "damp", "device": "tasmota", "address": "shed", "mode": "sleep", "field": "Humidity"}
    driver = Driver(**SITE, sensor=[hygrometer, TASMOTA])
    report(driver)
    assert driver.sent("cmnd/shed/DeepSleepTime") == [b"600"]
    assert [(driver.row(k)["value"], driver.row(k)["next_report"]) for k in (0, 1)] == [
        (80, EPOCH + 600),
        (4.2, EPOCH + 600),
    ]
    assert "same commands as shed" in driver.row(0)["warnings"][0]
    Path("one.toml").write_text(caplog.text[caplog.text.index("[[sensor]]") :])
    merged = Driver(config="one.toml", **SITE)
    report(merged)
    assert {name: reading["value"] for name, reading in merged.row()["readings"].items()} == {"shed": 4.2, "damp": 80}
    assert (merged.sent("cmnd/shed/DeepSleepTime"), len(tomllib.loads(Path("one.toml").read_text())["sensor"])) == (
        [b"600"],
        1,
    )


def test_three_tables_of_one_node_have_one_ration():
    node = {"device": "things-stack", "address": "a/b", "mode": "sleep", "battery": 100}
    tables = [node | {"id": name, "field": name} for name in "xyz"]
    driver = Driver(**SITE, sensor=[tables[0] | {"downlinks_per_day": 50}, *tables[1:]])
    for count in range(1, 100):
        battery = {"f_cnt": count, "value": 100 if count % 2 else 10}
        uplink = {"f_cnt": count, "decoded_payload": dict.fromkeys("xyz", 1), "last_battery_percentage": battery}
        driver.hear("v3/a/devices/b/up", {"uplink_message": uplink})
        driver.wait(600)
    assert 5 < len(driver.sent("v3/a/devices/b/down/replace")) <= 10


def test_devices_behind_one_bridge_are_not_one_node(caplog):
    driver = Driver(**SITE, sensor=[{"id": name, "device": "zigbee2mqtt", "mode": "sleep"} for name in "ab"])
    for name in "ab":
        driver.hear(f"zigbee2mqtt/{name}", {"temperature": 4})
    requests = [json.loads(message.payload)["id"] for message in driver.outbox if "bridge" in message.topic]
    assert (requests, caplog.text) == (["a", "b"], "")


@pytest.mark.parametrize("gap_s", [0.1, 3])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_tables_of_one_node_on_two_topics_get_one_instruction_within_the_limits_of_both(order, gap_s):
    node = {"mode": "sleep", "battery": 100, "state_topic": "{id}", "command_topic": "down"}
    first = node | {"id": "a", "battery_template": "{{ value }}", "battery_scale": "percent"}
    driver = Driver(**SITE, sensor=[first, node | {"id": "b", "min_sleep": "20min"}])
    for _ in range(2):
        driver.outbox.clear()
        for topic in order:
            driver.hear(topic, b"100")
            driver.wait(gap_s)
        driver.wait(1200)
    assert driver.sent("down") == [b"1200"]


def test_two_listening_tables_of_one_node_are_asked_once():
    node = {"state_topic": "node", "command_topic": "down", "command_template": "read", "watch": True}
    driver = Driver(sensor=[node | {"id": "a"}, node | {"id": "b"}])
    driver.tick()
    assert driver.sent("down") == [b"read"]
