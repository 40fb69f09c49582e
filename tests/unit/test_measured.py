"""Measured traces, in the shapes that public data sets and people's tools give them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import freshgate
from sensor_node.signals import SignalConfig, signal_of
from shared.config.config_file import settings_from
from shared.config.fleet_config import fleet_of

START = datetime(2024, 3, 12, 22)
WATTS = [0.0, 1.5, 3.0, 0.5, 2.0, 1.0] * 2
UNITS = [int(2 * watts) for watts in WATTS]  # at 1,800 J an update


def table(when="%Y-%m-%d %H:%M:%S", header="time,power (W)", separator=",", number=str):
    rows = [f"{START + timedelta(hours=n):{when}}{separator}{number(watts)}" for n, watts in enumerate(WATTS)]
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def run(text, role="harvest", **settings):
    Path("trace.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return freshgate.simulate(traces=True, **{f"{role}_trace": "trace.csv", "slot_length": "1h", **settings})


def harvested(text, **settings):
    return run(text, **{"update_energy": 1800, **settings}).sensor["harvested"].tolist()


def lines(text, order):
    header, *rows = text.splitlines()
    return "\n".join([header, *order(rows)])


FORMS = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16 with tabs": table(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": table(header="Zeit,Leistung Süd (W)").encode("cp1252"),
    "semicolons and decimal commas": table("%d.%m.%Y %H:%M", separator=";", number=lambda w: str(w).replace(".", ",")),
    "title and empty rows": "Roof log, exported 2024-04-01\n\n" + table().replace("\n", "\n\n") + ",\n",
    "footer": table() + "\nTotal,16\n",
    "upper case": table(header="TIME,POWER (W)"),
    "quoted": table('"%Y-%m-%dT%H:%M:%SZ"', number=lambda w: f'"{w}"'),
    "month first with am and pm": table("%m/%d/%Y %I:%M %p"),
    "day first": table("%d/%m/%Y %H:%M"),
    "month names": table("%d %b %Y %H:%M"),
    "date and time apart": table("%m/%d/%Y,%H:%M", "DATE (MM/DD/YYYY),MST,Power [W]"),
    "compact": table("%Y%m%d:%H%M"),
    "unix seconds": table("%s"),
    "unix milliseconds": table("%s000"),
    "nights below zero": table(number=lambda w: w or -0.4),
    "newest first": lines(table(), reversed),
    "repeated rows": lines(table(), lambda rows: rows[:4] + rows[2:]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_harvest(form):
    assert harvested(FORMS[form]) == UNITS


@pytest.mark.parametrize("slot_length", ["7min", "1h", "5h"])
def test_resampling_conserves_energy(slot_length):
    units = harvested(table(), slot_length=slot_length, update_energy="18J")
    assert sum(units) == 100 * sum(UNITS)


def test_scaling_to_a_mean_rate_and_the_runs_length():
    result = run(table(), slot_length="1min", harvest_rate=0.25)
    assert (result.slots, result.sensor["harvested"].sum()) == (720, 180)
    assert (
        "column 'power (W)', 12 rows, span 12 h from 2024-03-12 22:00, step 1 h, no gaps"
        in result.summary["harvest_trace"]
    )


@pytest.mark.parametrize(("unit", "factor"), [("W/m^2", 100), ("lux", 12_000)])
def test_light_is_scaled_by_the_panel(unit, factor):
    text = table(header=f"time,light ({unit})", number=lambda w: w * factor)
    assert harvested(text, panel_area="500cm2", panel_efficiency=0.2) == UNITS


def test_a_cumulative_meter_with_a_reset():
    readings = [100, 101, 103, 103, 104, 106, 107, 1, 2]
    text = "time,energy (Wh)\n" + "".join(f"2024-01-01 {hour:02}:00,{wh}\n" for hour, wh in enumerate(readings))
    assert harvested(text, update_energy="3600J")[:8] == [1, 2, 0, 1, 2, 1, 1, 1]


def test_a_gap_brings_no_energy_and_is_reported():
    text = lines(table(), lambda rows: rows[:2] + rows[5:])
    assert harvested(text) == [*UNITS[:2], 0, 0, 0, *UNITS[5:]]
    assert "1 gap (3 h in all)" in run(text).summary["harvest_trace"]


@pytest.mark.parametrize("day", [datetime(2024, 3, 30, 20, tzinfo=UTC), datetime(2024, 10, 26, 20, tzinfo=UTC)])
@pytest.mark.parametrize(("when", "zone"), [("%Y-%m-%dT%H:%M:%S%z", None), ("%Y-%m-%d %H:%M", "Europe/Berlin")])
def test_daylight_saving_changes(day, when, zone):
    times = [(day + timedelta(hours=n)).astimezone(ZoneInfo("Europe/Berlin")) for n in range(12)]
    text = "time,W\n" + "".join(f"{time:{when}},{watts}\n" for time, watts in zip(times, WATTS, strict=True))
    assert harvested(text, timezone=zone) == UNITS


def test_a_typical_year_is_joined_in_order():
    text = '1,"A STATION",XX,-5.0\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source\n'
    for year, month, days in ((1988, 1, 31), (1996, 2, 28), (1980, 3, 31)):
        text += "".join(
            f"{month:02}/{d:02}/{year},{h:02}:00,9,{month},1\n" for d in range(1, days + 1) for h in range(1, 25)
        )
    units = harvested(text, update_energy=3600, panel_area=1, panel_efficiency=1)
    assert units == [1] * 744 + [2] * 672 + [3] * 744


HISTORY = """entity_id,state,last_changed
sensor.panel_power,2,2024-05-01T00:00:00.000Z
sensor.panel_power,unavailable,2024-05-01T02:00:00.000Z
sensor.panel_power,1,2024-05-01T03:00:00.000Z
sensor.panel_power,3,2024-05-01T03:30:00.000Z
sensor.panel_power,0,2024-05-01T06:00:00.000Z
sensor.hall,20.5,2024-05-01T00:10:00.000Z
sensor.hall,unknown,2024-05-01T01:10:00.000Z
sensor.hall,21.5,2024-05-01T02:10:00.000Z
"""


def test_a_home_assistant_history():
    assert harvested(HISTORY, harvest_column="sensor.panel_power", harvest_unit="W")[:7] == [4, 4, 0, 4, 6, 6, 0]
    settings = settings_from({"value_trace": "trace.csv", "value_column": "hall", "slot_length": "1h"})
    assert [signal_of(settings.pick(SignalConfig), fleet_of(settings)).reading(0, slot) for slot in (1, 2, 3)] == [
        20.5,
        20.5,
        21.5,
    ]


def test_requests_as_arrival_times():
    seconds = ["00.10", "00.35", "00.35", "02.90", "04.20", "04.21"]
    text = "TIMESTAMP,ContextTokens\n" + "".join(f"2023-11-16 18:17:{s}00000,{n * 7}\n" for n, s in enumerate(seconds))
    assert run(text, "request", slot_length="1s").gateway["requests"].tolist() == [3, 0, 1, 0, 2]


def test_requests_as_counts():
    text = "timestamp,value\n2014-04-10 00:04:00,10.0\n2014-04-10 00:09:00,0.0\n2014-04-10 00:14:00,2.0\n"
    counts = run(text, "request", slot_length="1min").gateway["requests"]
    assert np.reshape(counts, (3, 5)).sum(axis=1).tolist() == [10, 0, 2]


def test_a_lost_column_of_counts_is_not_taken_for_arrivals():
    with pytest.raises(freshgate.BadInput, match="'value' holds no counts"):
        run(table(header="time,value", number=lambda _: ""), "request")


@pytest.mark.slow
def test_the_daemons_read_traces(rig):
    Path("trace.csv").write_text(table())
    Path("asks.csv").write_text(table(header="time,requests", number=lambda w: int(2 * w)))
    rig.broker()
    replies, flags = rig.peer("freshgate/reply/+"), ("--lockstep", "--slot-length", "1h")
    sensor = rig.daemon(
        "sensor", *flags, "--harvest-trace", "trace.csv", "--value-trace", "trace.csv", "--harvest-rate", 1
    )
    users = rig.daemon("requests", *flags, "--request-trace", "asks.csv")
    rig.daemon("gateway", *flags, "--slots", 12, "--policy", "greedy").ends()
    assert (sensor.result()["slots"], users.result()["replies"]) == (12, sum(UNITS))
    fresh = replies.next(where=lambda reply: reply["fresh"] and reply["slot"] > 2)
    assert fresh["value"] == WATTS[fresh["slot"] - 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,east,west\n2024-01-01 00:00,1,2\n2024-01-01 01:00,1,2", "--harvest-column, one of: 'east', 'west'"),
        ("time,W\n01/02/2024 23:00,1\n02/02/2024 00:00,2", "--date-order mdy .* --date-order dmy"),
        ("time;W\n2024-01-01 00:00;1,234\n2024-01-01 01:00;2,345", "--decimal point or --decimal comma"),
        (HISTORY, "one of: sensor.panel_power, sensor.hall"),
        (table().replace(",3.0", ",three", 1), "line 4: 'three'"),
        (table().replace("2024-03-13 01", "2024-13-45 01"), "line 5: .* is not a time"),
        (table(number=lambda _: 0), "holds no energy"),
        ("time,W\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(text, message):
    with pytest.raises(freshgate.BadInput, match=message):
        run(text)
