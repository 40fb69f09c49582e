"""Wall clocks that are set, and devices whose own clock is wrong."""

import pytest

import freshgate
from tests.support.world import EPOCH, Driver

SHED = {"id": "shed", "mode": "sleep", "battery": 100, "battery_scale": "percent", "state_topic": "shed"}
SHED |= {"value_template": "{{ value_json.t }}", "battery_template": "{{ value_json.b }}", "command_topic": "down"}
SITE = {"slot_length": "1min", "max_aoi": 1000, "policy": "adaptive", "state": "state.db"}
SITE["sensor"] = [SHED, SHED | {"id": "roof", "state_topic": "roof", "command_topic": "up"}]
HOURS_OFF = 10


def after_a_reboot(wall_error_s):
    """Both reported, and after seven minutes the host was off for ten hours. The roof has reported again since."""
    driver = Driver(**SITE)
    for topic in ("shed", "roof"):
        driver.hear(topic, {"t": 1, "b": 80})
    driver.wait(420)
    driver.wall_offset, driver.time, driver.boot = EPOCH + 420 + HOURS_OFF * 3600 + wall_error_s, 0.0, "second"
    driver.start(**SITE)
    driver.wait(30)
    driver.hear("roof", {"t": 2, "b": 80})
    driver.wait(30)
    return driver


@pytest.mark.parametrize("wall_error_s", [-HOURS_OFF * 3600, -HOURS_OFF * 3600 - 500, -EPOCH])
def test_ages_are_true_and_the_day_keeps_its_place_once_the_clock_is_set(wall_error_s):
    driver = after_a_reboot(wall_error_s)
    driver.wall_offset -= wall_error_s
    for _ in ("at once", "after a restart"):
        driver.wait()
        shed, roof = driver.row(0), driver.row(1)
        assert (shed["age"], shed["time"]) == pytest.approx((36_480, EPOCH), abs=0.01)
        assert (roof["age"], roof["time"]) == pytest.approx((30, driver.wall - 30), abs=0.01)
        assert (shed["aoi"], roof["problem"]) == (pytest.approx(609, abs=1), None)
        driver.start(**SITE)
    driver.wait(60)
    for k, topic in enumerate(("shed", "roof")):
        driver.hear(topic, {"t": 3, "b": 80})
        assert driver.state.belief.learner(k).time == pytest.approx((driver.wall - EPOCH) / 86400, abs=2 / 1440)


def test_a_clock_that_is_set_long_after_the_start_changes_no_age():
    driver = after_a_reboot(0)
    driver.wait(8 * 86400)
    before = [driver.row(k)["age"] for k in (0, 1)]
    driver.wall_offset += 3600
    driver.wait()
    assert [driver.row(k)["age"] for k in (0, 1)] == before


def test_readings_count_after_the_clock_is_set_back_within_a_slot():
    with freshgate.Gateway(EPOCH, strict=True, **SITE) as gateway:
        gateway.receive("shed", '{"t": 1}', EPOCH + 30)
        gateway.receive("shed", '{"t": 2}', EPOCH - 3600)
        gateway.advance(EPOCH - 3590)
        assert [gateway.sensor("shed")[key] for key in ("value", "time", "age")] == [2, EPOCH - 3600, 10]


def test_a_retained_reading_from_long_ago_is_overdue():
    driver = Driver(sensor=[SHED | {"time_template": "{{ value_json.at }}", "availability_topic": "will"}])
    driver.hear("shed", {"t": 1, "b": 60, "at": EPOCH - 21 * 86400}, retained=True)
    driver.hear("will", b"offline", retained=True)
    assert [driver.row()[key] for key in ("problem", "battery", "age")] == ["overdue", 60, 21 * 86400]


@pytest.mark.parametrize("policy", ["optimal", "adaptive"])
def test_a_slow_clock_costs_no_energy_and_is_named(policy, caplog):
    def run(clock_error_s, speed=1):
        table = SHED | {"mode": "listen", "battery": 10, "time_template": "{{ value_json.at }}", "watch": True}
        driver, commands = Driver(sensor=[table], slot_length="30s", policy=policy), 0
        for _ in range(100):
            driver.tick()
            if driver.sent("down"):
                commands += 1
                driver.hear("shed", {"t": commands, "b": 50, "at": EPOCH + speed * driver.time + clock_error_s})
        return commands, driver.row()

    (usual, right), (commands, slow) = run(0), run(-3600)
    assert (right["warnings"], slow["age"] < 1800) == ([], True)
    assert "1 h slow" in slow["warnings"][0]
    assert caplog.text.count("1 h slow") == 1
    assert max(commands, run(-3600, speed=0.5)[0]) <= usual + 1


@pytest.mark.parametrize(("wall_error_s", "age_s", "retained"), [(-36_000, 36_600, True), (3600, 0, False)])
def test_a_reading_that_its_device_dated_keeps_its_time_when_the_clock_is_set(wall_error_s, age_s, retained):
    dated = SHED | {"time_template": "{{ value_json.at }}"}
    driver = Driver(EPOCH + wall_error_s, sensor=[dated], max_aoi=50_000, policy="interval", interval=10)
    driver.hear("shed", {"t": 1, "b": 60, "at": EPOCH - age_s}, retained)
    driver.wall_offset = EPOCH
    driver.wait(60)
    assert [driver.row()[key] for key in ("time", "age", "aoi")] == [EPOCH - age_s, age_s + 60, age_s + 61]


def test_a_restart_a_moment_before_the_last_stored_time_keeps_the_ages():
    with freshgate.Gateway(EPOCH, **SITE) as gateway:
        gateway.receive("shed", '{"t": 1}', EPOCH + 100)
    with freshgate.Gateway(EPOCH + 99.9, **SITE) as gateway:
        assert gateway.sensor("shed")["age"] == 0
