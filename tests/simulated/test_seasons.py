"""Physical nodes under `simulate`, `report` and `sweep`."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import freshgate
from gateway.service.engine import Engine
from sensor_node.hardware import DataSheet, hardware_of
from sensor_node.seasons import SeasonConfig, season_of
from shared.model.chemistry import CHEMISTRIES
from shared.parsing import Capacity
from shared.wire.codec import decode

LIPO = ("simulate", "--chemistry", "lipo")
DYING = (*LIPO, "--battery-capacity", "20mAh", "--sleep-current", "300uA", "--panel-power", "0W", "--days", 4)


def write_year(path, temperature="Dry-bulb (C)", warm=20.0, cold=-5.0):
    """Hourly. It is dark and cold from day 100 to day 282."""
    rows = [f"time,GHI (W/m^2),{temperature}"]
    for hour in range(365 * 24):
        is_winter = 100 <= hour // 24 < 282
        light = (9 <= hour % 24 < 15) * (100 if is_winter else 600)
        time = datetime(2021, 1, 1) + timedelta(hours=hour)
        rows.append(f"{time:%Y-%m-%d %H:%M},{light},{cold if is_winter else warm}")
    Path(path).write_text("\n".join(rows))


def test_the_gateway_sees_only_volts_and_is_obeyed(monkeypatch):
    heard, told = [], []
    receive, take_messages = Engine.receive, Engine.take_messages

    def overhear(engine, topic, payload, retained):
        heard.append(decode(payload))
        receive(engine, topic, payload, retained)

    def overhear_answers(engine):
        messages = take_messages(engine)
        told.extend(decode(message.payload)["sleep_s"] for message in messages if message.topic.endswith("/command"))
        return messages

    monkeypatch.setattr(Engine, "receive", overhear)
    monkeypatch.setattr(Engine, "take_messages", overhear_answers)
    result = freshgate.simulate(chemistry="lipo", days=2, traces=True)
    assert {key for update in heard for key in update} == {"v", "value", "battery"}
    assert [update["battery"] for update in heard] == result.sensor["volts"].tolist()
    assert all(3.6 < update["battery"] < 4.3 for update in heard)
    assert np.diff(result.sensor["seconds"]).tolist() == told[:-1]
    assert result.mean_age_min == pytest.approx(result.mean_on_demand_aoi, abs=1)  # the gateway's own, in slots


def test_a_node_that_dies_has_its_figures_and_its_report(cli):
    summary = cli.json(*DYING, "--out", "run")
    for figures, name in ((summary, "wakings.csv"), (summary["usual_rule"], "usual-rule.csv")):
        rows = pd.read_csv(f"run/{name}")
        reports = rows.seconds[rows.volts.notna()].to_numpy()
        seconds = np.arange(0.5, 4 * 86400)
        ages = seconds - reports[np.searchsorted(reports, seconds) - 1]
        assert figures["mean_age_min"] == pytest.approx(ages.mean() / 60, rel=1e-3)
        assert figures["longest_gap_h"] == pytest.approx(ages.max() / 3600, rel=1e-3)
        assert figures["hours_down"] == pytest.approx(96 - rows.seconds[rows.volts.isna()].min() / 3600)
        assert figures["hours_down"] > 45  # 14 mAh last for 47 hours of sleep at most
        assert figures["brown_outs"] == 1
    assert cli.json("simulate", "--slots", 10).keys() <= summary.keys()
    cli("report", "run")
    page = Path("run/report.html").read_text()
    assert f"{summary['hours_down']:.1f} h" in page
    assert "data:image/png" in page
    assert "no trace of 'shed'" in cli.error("report", "run", "--sensor", "shed")


def test_a_summary_repeats_its_run_and_another_seed_does_not(cli):
    cli(*LIPO, "--days", 3, "--seed", 5, "--out", "first")
    cli("simulate", "--config", "first/summary.json", "--out", "again")
    cli(*LIPO, "--days", 3, "--seed", 6, "--out", "other")
    first, again, other = (Path(name, "wakings.csv").read_text() for name in ("first", "again", "other"))
    assert first == again != other


def test_the_usual_rule_sleeps_from_four_hours_to_two_minutes(cli):
    cli(*DYING, "--out", "run")
    rows = pd.read_csv("run/usual-rule.csv").dropna()
    expected = 14400 * (120 / 14400) ** ((rows.volts - 3.5) / 0.6).clip(0, 1)
    assert rows.sleep_s.to_numpy() == pytest.approx(expected.to_numpy(), abs=1)


def test_requests_reach_the_gateway_and_move_its_reports(cli):
    minutes = [minute for minute in range(1440) if 360 <= minute < 600 or minute % 60 == 0]
    Path("asked.csv").write_text("time,requests\n" + "".join(f"{60 * m},{int(m in minutes)}\n" for m in range(1440)))
    short = (*LIPO, "--panel-power", "30mW", "--battery-capacity", "200mAh", "--days", 12)
    asked = (*short, "--request-trace", "asked.csv", "--time-column", "time")
    learned, even = cli.json(*asked), cli.json(*asked, "--watch")
    assert learned["requested_slots"] == 12 * len(minutes)
    assert learned["answer_age_min"] < 0.85 * even["answer_age_min"]
    assert cli.json(*LIPO, "--days", 1, "--no-watch")["requested_slots"] == pytest.approx(144, rel=0.3)


def test_each_table_of_a_config_is_its_own_node(cli):
    tables = 'id = "shed"\ndevice = "tasmota"\nmode = "sleep"\nchemistry = "lifepo4"', 'id = "gate"\nchemistry = "nimh"'
    Path("site.toml").write_text("".join(f"[[sensor]]\n{table}\n" for table in (*tables, 'id = "paper"')))
    run = ("simulate", "--config", "site.toml")
    assert "paper has no chemistry" in cli.error(*run)
    summary = cli.json(*run, "--sensor", "shed", "--sensor", "gate", "--days", 1, "--replicas", 2)
    assert [(node["sensor"], node["battery_v"]) for node in summary["nodes"]] == [("shed", 3.2), ("gate", 3.6)]
    assert summary["mean_age_interval_min"][0] < summary["mean_age_min"]
    assert "usual_rule" not in cli.json(*run, "--sensor", "paper", "--slots", 10)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_every_chemistry_runs_on_its_defaults(chemistry):
    result = freshgate.simulate(chemistry=chemistry, days=1)
    assert result.hours_down == 0
    assert result.summary["updates"] == result.summary["reports"] > 7


def test_a_data_sheet_becomes_charges_and_currents():
    sheet = DataSheet("lead-acid", Capacity("24Wh"), update_energy=6.0, panel_area=0.01, panel_efficiency=0.12)
    hardware = hardware_of(sheet, "1")
    assert (hardware.capacity, hardware.waking, hardware.panel_current) == pytest.approx((7200, 0.5, 0.07))
    assert hardware.curve[-1] == pytest.approx(6 * 2.12)
    assert hardware.curve != hardware_of(sheet, "2").curve


def test_a_node_stops_at_its_empty_voltage():
    drained = {"panel_power": 0, "battery_capacity": "100mAh", "mode": "push", "interval": 10}
    volts = freshgate.simulate(chemistry="lipo", empty_voltage=3.7, days=4, traces=True, **drained).sensor["volts"]
    assert volts[~np.isnan(volts)][-5:].mean() == pytest.approx(3.7, abs=0.03)
    assert np.isnan(volts[-1])


@pytest.mark.parametrize("temperature", [("Dry-bulb (C)", 20, -5), ("Temperature (°F)", 68, 23)])
def test_a_file_gives_light_and_temperature_from_any_date(temperature):
    write_year("year.csv", *temperature)
    summer = season_of(SeasonConfig(harvest_trace="year.csv", start_date="2030-12-01T00:00:00+00:00"))
    assert (summer.weather.light[12], summer.weather.celsius[12]) == pytest.approx((600, 20))
    winter = season_of(SeasonConfig(harvest_trace="year.csv"), is_dark_half=True)
    assert abs(winter.start - datetime(2021, 4, 11, tzinfo=UTC).timestamp()) <= 86400
    assert (winter.weather.light[36], winter.weather.celsius[36]) == pytest.approx((100, -5))


@pytest.mark.parametrize(
    ("smallest", "key", "flag", "unit"),
    [("battery", "battery_mah", "--battery-capacity", "mAh"), ("panel", "panel_w", "--panel-power", "W")],
)
def test_the_smallest_size_meets_the_target_and_the_next_smaller_does_not(cli, smallest, key, flag, unit):
    node = ("--chemistry", "lipo", "--days", 5, *(("--battery-capacity", "30mAh") if smallest == "panel" else ()))
    result = cli.json("sweep", *node, "--target-age", "30min", "--smallest", smallest, "--out", "sweep")
    size = result["smallest"][0][key]
    smaller = max(point[key] for point in result["points"] if point[key] < size)
    assert size / smaller < 1.3
    enough, too_small = (cli.json("simulate", *node, flag, f"{each}{unit}") for each in (size, smaller))
    assert enough["mean_age_min"] == result["smallest"][0]["mean_age_min"] <= 30
    assert enough["hours_down"] == 0
    assert too_small["mean_age_min"] > 30 or too_small["hours_down"] > 0
    assert len(pd.read_csv("sweep/sweep.csv")) == len(result["points"])


def test_a_target_that_no_size_meets_is_named(cli):
    output = cli("sweep", "--chemistry", "lipo", "--days", 1, "--target-age", "10s").stdout
    assert "No battery up to 80,000 mAh" in output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((*LIPO, "--battery", 20), "give --battery-capacity"),
        ((*LIPO, "--mode", "listen"), "sleep or push"),
        ((*LIPO, "--empty-voltage", 5), "when it is full"),
        ((*LIPO, "--battery-capacity", "1mAh"), "check --update-energy"),
        ((*LIPO, "--panel-power", "1W", "--panel-area", "9cm2"), "leave one out"),
        ((*LIPO, "--days", 1e6), "the limit is"),
        ((*LIPO, "--harvest-trace", "watts.csv"), "needs the light on its panel"),
        ((*LIPO, "--harvest-trace", "light.csv", "--start-date", "2021-08-01"), "runs from 2021-01-01"),
        (("simulate", "--chemistry", "alkaline", "--panel-power", "1W"), "cannot charge"),
        (("simulate", "--days", 3), "give --chemistry"),
        (("sweep", "--chemistry", "lipo", "--battery", "1:4"), "no --battery"),
        (("sweep", "--target-age", "5min"), "give --chemistry"),
        (("demo", "--chemistry", "lipo", "--live"), "does not go with"),
    ],
)
def test_bad_input_is_named(cli, flags, words):
    for name, column in (("watts", "power (W)"), ("light", "irradiance (W/m2)")):
        Path(f"{name}.csv").write_text(f"time,{column}\n" + "".join(f"2021-01-01 0{h}:00,{h % 3}\n" for h in range(9)))
    assert words in cli.error(*flags)
