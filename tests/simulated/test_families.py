"""A few days of what benchmarks/families.py does for a winter."""

from functools import cache

import pytest

from benchmarks.families import TABLES, live

DAYS = 3
MOST_WRITES_A_DAY = 10


@cache
def outcome(preset):
    return live(preset, DAYS, seed=1)


@pytest.mark.parametrize("preset", TABLES)
def test_every_waking_reports_and_nothing_is_blamed_on_a_healthy_device(preset):
    run = outcome(preset)
    assert run.counts.wakings >= 12 * DAYS
    assert run.unheard <= preset.startswith("zigbee")  # its first comes as the bridge starts, so it may be the cache
    assert (run.counts.brown_outs, dict(run.problems)) == (0, {})
    assert run.counts.flash_writes <= MOST_WRITES_A_DAY * DAYS


@pytest.mark.parametrize("preset", TABLES)
def test_a_dead_device_is_noticed_within_three_intervals(preset):
    assert 1 < outcome(preset).intervals_to_notice <= 3


@pytest.mark.parametrize("preset", [preset for preset, table in TABLES.items() if table["mode"] == "sleep"])
def test_the_age_is_near_an_obedient_devices(preset):
    """Within the quarter by which a sleep must change to be sent, which only evens out over a season."""
    assert outcome(preset).mean_age_s < 1.25 * outcome(None).mean_age_s
