"""What each sensor keeps through a restart or a reload."""

import pytest

from tests.support.world import Bench

ROOF, SHED = {"id": "roof", "battery": 6}, {"id": "shed", "battery": 6}


def heard_from(**settings):
    """Both sensors report in slot 20, and ten slots pass."""
    bench = Bench(sensor=[ROOF, SHED], **settings)
    bench.tick(20)
    for name in ("roof", "shed"):
        bench.update(20, sensor=name, battery=3)
    bench.tick(10)
    return bench


@pytest.mark.parametrize("settings", [{}, {"update_loss": 0.2}, {"policy": "adaptive"}], ids=str)
@pytest.mark.parametrize("boot", ["first", "second"])
def test_ages_and_beliefs_go_on_through_the_time_away(settings, boot):
    stopped, unbroken = heard_from(**settings), heard_from(**settings)
    stopped.time, stopped.boot = 49.0 + (boot == "second"), boot
    stopped.start(sensor=[ROOF, SHED], **settings)
    stopped.tick()
    unbroken.tick(21)
    assert stopped.row()["aoi"] == 32
    assert stopped.row()["battery"] > 3.5
    for key in ("value", "time", "age", "battery", "p_empty"):
        assert stopped.row()[key] == pytest.approx(unbroken.row()[key])


def test_another_slot_length_keeps_the_age_in_seconds():
    bench = heard_from()
    bench.time = 629.0
    bench.start(sensor=[ROOF, SHED], slot_length="1min")
    bench.tick()
    assert (bench.row()["age"], bench.row()["aoi"]) == (610, 12)


def test_a_wall_clock_in_the_past_makes_every_value_the_oldest():
    bench = heard_from()
    bench.boot, bench.wall_offset = "second", 0
    bench.start(sensor=[ROOF, SHED])
    bench.tick()
    assert (bench.row()["value"], bench.row()["aoi"]) == (20, 64)


@pytest.mark.parametrize("how", ["start", "reload"])
@pytest.mark.parametrize("policy", ["optimal", "adaptive"])
def test_each_sensor_keeps_what_still_applies_to_it(how, policy):
    bench = heard_from(policy=policy)
    before = [bench.state.belief.save(k) for k in range(2)]
    getattr(bench, how)(sensor=[{"id": "new", "battery": 9}, SHED | {"battery": 8}, ROOF], max_aoi=40, policy=policy)
    bench.tick()
    assert [bench.row(k)["value"] for k in range(3)] == [None, 20, 20]
    after = [bench.state.belief.save(k) for k in (2, 1)]
    assert [(each["level"], each.get("learned")) for each in after] == [(2, each.get("learned")) for each in before]


def test_a_reload_answers_those_who_were_waiting():
    bench = Bench(sensor=[ROOF, SHED])
    bench.tick()
    for name in ("roof", "shed"):
        bench.ask(sensor=name)
    bench.reload(sensor=[SHED])
    bench.tick()
    bench.update(2, sensor="shed")
    refused, served = bench.replies()
    assert (refused["error"]["code"], served["sensor"], served["fresh"]) == ("unknown_sensor", "shed", True)
