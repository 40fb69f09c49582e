"""Where a voltage, the adaptive policy and a state file meet."""

import tomllib

from tests.support.rig import FIXTURES
from tests.support.world import Bench

SITE = tomllib.loads((FIXTURES / "v2/owner.toml").read_text())


def wake(bench, volts):
    """Returns the sleep in slots."""
    bench.hear("tele/shed/SENSOR", {"AM2301": {"Temperature": 2}, "Battery": volts})
    return int(bench.sent("cmnd/shed/DeepSleepTime")[-1]) // 60


def test_a_fall_while_the_gauge_was_stuck_is_no_negative_harvest():
    bench = Bench(**SITE)
    bench.tick()
    for volts in (3.95, 4.2, 3.8, 4.2):
        bench.tick(wake(bench, volts))
    bench.tick(200)
    assert 0 <= bench.row()["p_empty"] <= 1


def test_numbers_that_numpy_made_are_stored():
    bench = Bench(**SITE)
    bench.tick()
    for tenth_of_an_hour in range(216):
        wake(bench, 3.95 - 0.1 * tenth_of_an_hour / 144)
        bench.tick(10)
    wake(bench, 4.2)
    bench.start(**SITE)
    assert bench.row()["battery_percent"] == 100
