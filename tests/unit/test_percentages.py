"""A percentage may be true, or only a voltage on a straight line."""

import pytest

from tests.unit.test_real_batteries import Owner


def settled_at(percent, **keys):
    return Owner(battery_scale="percent", **keys).live(lambda day: percent, 2, every_s=None)


def test_a_lipo_that_shows_half_may_be_nearly_empty_and_is_slowed_for_that_reason():
    row = settled_at(45)
    assert row["battery_percent"] == 45
    assert row["sleep_s"] > 3600
    assert row["problem"] is None


def test_the_brake_says_when_it_doubts_what_is_shown():
    assert "may be lower than it shows" in settled_at(45, min_sleep="2h")["sleep_reason"]
    assert "its battery is low" in settled_at(5)["sleep_reason"]


def test_a_high_percentage_is_not_held_back():
    assert settled_at(95)["sleep_s"] == 120


@pytest.mark.parametrize("chemistry", ["alkaline", "lithium-primary"])
def test_cells_that_nothing_charges_keep_their_sparing_pace(chemistry):
    assert settled_at(60, chemistry=chemistry)["sleep_s"] == 1200
