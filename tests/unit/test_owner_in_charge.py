"""What the gateway sends to real firmware, what it leaves unsent, and whom it blames."""

import pytest

from shared.errors import BadInput
from tests.support.world import Driver

HOUR = 3600
SLEEP = "cmnd/shed/DeepSleepTime"
SHED = {"id": "shed", "device": "tasmota", "mode": "sleep", "chemistry": "lipo"}
SHED |= {"battery_template": "{{ value_json.Battery }}"}


class Shed(Driver):
    def __init__(self, settings=None, **keys):
        self.settings = {"sensor": [SHED | keys], **(settings or {})}
        super().__init__(**self.settings)

    def wake(self, after_s=400, volts=3.95, value=21.5):
        """Returns the sleeps that it is sent at once."""
        self.wait(after_s)
        self.hear("tele/shed/SENSOR", {"Time": str(self.time), "Temperature": value, "Battery": volts})
        sleeps = self.sent(SLEEP)
        for sleep in sleeps:  # the gateway listens on that topic too
            self.hear(SLEEP, sleep)
        return [int(sleep) for sleep in sleeps if sleep]

    def commands(self):
        return [(message.payload, message.retain) for message in self.outbox if message.topic == SLEEP]


@pytest.mark.parametrize("was_there_before", [True, False])
def test_a_sleep_that_was_left_retained_for_tasmota_is_cleared(was_there_before):
    shed = Shed()
    assert SLEEP in shed.gateway.subscriptions
    shed.hear(SLEEP, b"480", retained=was_there_before)
    assert shed.commands() == [(b"", True)]


def test_tasmota_is_told_at_each_report_and_seldom_a_new_sleep_since_each_is_a_write_to_its_flash():
    shed = Shed()
    assert [shed.wake(volts=3.95 - step / 1000) for step in range(10)] == [[360]] * 10


@pytest.mark.parametrize("retained", [True, False])
def test_an_owner_keeps_tasmota_awake_until_the_message_is_cleared(retained):
    shed = Shed()
    sleep = shed.wake()
    shed.hear(SLEEP, b"0", retained=retained)
    assert [shed.wake(300) for _ in range(5)] == [[]] * 5
    assert (shed.row()["problem"], shed.row()["sleep_s"]) == ("kept awake", None)
    shed.hear(SLEEP, b"")
    assert (shed.wake(), shed.row()["problem"]) == (sleep, None)


def test_a_device_is_not_kept_awake_until_it_is_flat():
    shed = Shed()
    shed.hear(SLEEP, b"0", retained=True)
    assert [shed.wake(300) for _ in range(3)] == [[]] * 3
    shed.wake(300, volts=3.55)
    assert all(shed.wake(300, volts=3.55)[0] > HOUR for _ in range(3))


@pytest.mark.parametrize("is_still_retained", [True, False])
def test_staying_awake_outlives_a_restart_only_with_its_message(is_still_retained):
    shed = Shed({"state": "state.db"})
    shed.hear(SLEEP, b"0", retained=True)
    shed.wake()
    shed.time += HOUR
    shed.start(**shed.settings)
    if is_still_retained:
        shed.hear(SLEEP, b"0", retained=True)
    assert bool(shed.wake()) != is_still_retained


@pytest.mark.parametrize("where", [{"observe": True}, {"settings": {"observe": True}}], ids=str)
def test_an_observed_device_is_sent_nothing_and_shows_what_it_would_get(where):
    shed = Shed(**where)
    shed.hear(SLEEP, b"480", retained=True)
    assert (shed.commands(), [shed.wake(HOUR) for _ in range(5)]) == ([], [[]] * 5)
    shed.wait(1.5 * HOUR)
    row = shed.row()
    assert (row["problem"], row["sleep_s"], row["value"]) == (None, 360, 21.5)
    assert row["sleep_reason"].startswith("It would be told to sleep for 6 min, because")
    shed.reload(sensor=[SHED], observe=False)
    assert shed.wake() == [360]


def test_an_observed_listener_is_never_asked():
    shed = Shed(mode="listen", observe=True)
    shed.wake()
    shed.ask()
    shed.wait(4 * HOUR)
    assert (shed.replies()[0]["value"], shed.sent("cmnd/shed/Status")) == (21.5, [])


@pytest.mark.parametrize("value", [None, "nan", -127])
def test_a_waking_with_no_value_gets_its_sleep(value):
    shed = Shed(valid=[-40, 80])
    (sleep,) = shed.wake()
    for _ in range(4):
        sleep = (shed.wake(sleep, volts=3.55, value=value) or [sleep])[0]
    assert (sleep > HOUR, shed.row()["problem"]) == (True, "no value")
    shed.wake(sleep, volts=3.55)
    assert shed.row()["problem"] in (None, "flat")


def test_a_battery_with_no_reading_on_another_topic_gets_its_sleep_too():
    driver = Driver(sensor=[{"id": "shed", "device": "esphome", "mode": "sleep", "chemistry": "lipo"}])
    driver.hear("shed/sensor/battery_voltage/state", 3.95)
    driver.wait(2.1)
    assert (driver.sent("shed/sleep"), driver.row()["problem"]) == ([b"10800", b"397"], "never heard")
    driver.wait(400)
    driver.hear("shed/sensor/battery_voltage/state", 3.95)
    driver.wait(2.1)
    assert (driver.sent("shed/sleep"), driver.row()["problem"]) == ([b"397"], "no value")


def test_an_observed_device_may_send_its_battery_twice():
    driver = Driver(sensor=[{"id": "shed", "device": "esphome", "mode": "sleep", "chemistry": "lipo"}], observe=True)
    for _ in range(4):
        for name, value in (("battery_voltage", 3.95), ("temperature", 21), ("battery_voltage", 3.95)):
            driver.hear(f"shed/sensor/{name}/state", value)
            driver.wait(0.6)
        driver.wait(600)
        assert driver.row()["problem"] is None


@pytest.mark.parametrize("mode", ["sleep", "listen"])
def test_two_tables_of_one_device_are_observed_together(mode):
    other = SHED | {"id": "damp", "address": "shed", "mode": mode, "observe": True}
    with pytest.raises(BadInput, match="observe must hold for both"):
        Driver(sensor=[SHED | {"mode": mode}, other])


def test_a_sleeper_that_is_wished_awake_is_still_expected_after_its_sleep():
    shed = Shed()
    shed.wake()
    shed.wake(volts=3.65)
    (sleep,) = shed.wake(volts=3.65)
    shed.hear(SLEEP, b"0")
    shed.wait(sleep)
    assert (sleep > HOUR, shed.row()["problem"]) == (True, "kept awake")


def test_a_device_that_keeps_its_own_pace_is_named_and_then_expected_at_that_pace():
    shed = Shed()
    for _ in range(4):
        shed.wake(HOUR)
    shed.wait(1.5 * HOUR)
    assert (shed.row()["problem"], "every 1 h" in shed.row()["reason"]) == ("not obeying", True)
    shed.wait(HOUR)
    assert shed.row()["problem"] == "overdue"


def test_an_instruction_that_may_be_late_is_expected_after_the_longer_sleep():
    shed = Shed(late_sleep=True, policy="interval", interval="400:10000")
    shed.wake(volts=4.2)
    shed.wake(volts=3.6)
    (sleep,) = shed.wake(volts=3.6)
    shed.wait(sleep)
    assert (sleep > 5000, shed.row()["problem"]) == (True, None)


def test_a_configured_interval_is_the_least_that_is_expected_of_a_pushing_device():
    shed = Shed(mode="push", interval=2 * HOUR)
    for _ in range(6):
        shed.wake(300)
    shed.wait(3 * HOUR)
    assert shed.row()["problem"] is None
    shed.wait(2 * HOUR)
    assert shed.row()["problem"] == "overdue"


def test_the_gateways_own_absence_is_not_blamed_on_the_device():
    shed = Shed()
    shed.wake()
    shed.hear("tele/shed/LWT", b"Offline")
    shed.gateway.disconnected()
    shed.wait(HOUR)
    assert "Freshgate has lost the broker" in shed.row()["reason"]
    shed.gateway.connected()
    shed.wait(60)
    assert "Freshgate was away" in shed.row()["reason"]
    shed.wait(HOUR)
    assert shed.row()["problem"] == "offline"


def test_a_retained_reading_with_no_time_is_named():
    shed = Shed()
    shed.hear("tele/shed/SENSOR", {"Temperature": 21.5}, retained=True)
    assert "only a retained reading" in shed.row()["reason"]


@pytest.mark.parametrize(
    "template",
    [
        "{% for a in range(100000) %}{% for b in range(100000) %}{% endfor %}{% endfor %}1",
        "{% macro twice(n) %}{% if n %}{{ twice(n - 1) }}{{ twice(n - 1) }}{% endif %}{% endmacro %}{{ twice(40) }}1",
    ],
    ids=["loops", "calls"],
)
def test_a_template_that_would_hold_up_the_gateway_is_stopped_and_named(template):
    shed = Shed(value_template=template)
    assert shed.wake() == [360]
    assert "value_template fails: OverflowError: it was stopped" in shed.row()["reason"]


def test_a_template_may_loop():
    shed = Shed(value_template="{% for digit in [4, 2] %}{{ digit * loop.length }}{% endfor %}")
    shed.wake()
    assert shed.row()["value"] == 84
