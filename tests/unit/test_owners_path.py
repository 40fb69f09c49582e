"""Where a voltage, the adaptive policy and a state file meet."""

import tomllib

from tests.support.rig import FIXTURES
from tests.support.world import Driver

SITE = tomllib.loads((FIXTURES / "v2/owner.toml").read_text()) | {"state": "state.db"}
SITE["sensor"][0]["battery_scale"] = "percent"  # a voltage goes through the gauge, and would not reach the learner


def wake(driver, volts):
    """Returns the sleep in slots."""
    driver.hear("tele/shed/SENSOR", {"AM2301": {"Temperature": 2}, "Battery": (volts - 3) / 0.012})
    return int(driver.sent("cmnd/shed/DeepSleepTime")[-1]) // 60


def test_a_fall_while_the_gauge_was_stuck_is_no_negative_harvest():
    driver = Driver(**SITE)
    driver.tick()
    for volts in (3.95, 4.2, 3.8, 4.2):
        driver.tick(wake(driver, volts))
    driver.tick(200)
    assert 0 <= driver.row()["p_empty"] <= 1


def test_numbers_that_numpy_made_are_stored():
    driver = Driver(**SITE)
    driver.tick()
    for tenth_of_an_hour in range(216):
        wake(driver, 3.95 - 0.1 * tenth_of_an_hour / 144)
        driver.tick(10)
    wake(driver, 4.2)
    driver.start(**SITE)
    assert (driver.row()["value"], driver.figures["records_set_aside"]) == (2, 0)
