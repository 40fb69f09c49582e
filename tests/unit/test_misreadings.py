"""Files that invite a silent misreading: each is read right, or the question's advice works when it is followed."""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path

import pytest

START, HOUR = datetime(2023, 7, 14, 9), timedelta(hours=1)
LIGHT = [120, 340, 610, 580, 260, 45]


def rows(pattern, start=START, step=HOUR, readings=LIGHT):
    """`n` counts from 1, `t` is the row's start, `end` its end, and `v` its reading."""
    return "".join(
        pattern.format(n=n + 1, t=start + n * step, end=start + (n + 1) * step, v=v) + "\n"
        for n, v in enumerate(readings)
    )


@pytest.fixture
def inspect(cli):
    def read(text, *flags, fails=False):
        Path("export").write_text(text)
        return (cli.error if fails else cli.json)("inspect", "export", *flags)

    return read


def readings_of(record):
    return [value for _, value in record["first_rows"]]


@pytest.mark.parametrize(
    "text",
    [
        '"date","wet","light"\n' + rows('"{n}","{t}",31.5,{v}'),
        '"date" "wet" "light" "gas"\n' + rows('"{n}" "{t}" 31.5 {v} 600'),
        "wet\tlight\tdate\n" + rows("{n}\t31.5\t{v}\t{t}"),
        '"wet","light"\n' + rows('"{t}",31,{v}'),
        "wet;light\n" + rows("{t};31;{v}"),
        "time wet light\n" + rows("{t} 31.5 {v}"),
        "time,light,wet\n" + rows("{t},{v},31.5,"),
        "time;light\n" + rows("{t};{v};ok"),
        "id,time,light\n" + rows("{n},{t},{v},ok"),
    ],
)
def test_a_header_that_is_one_cell_short_names_the_right_columns(inspect, text):
    record = inspect(text, "--column", "light")
    assert (readings_of(record), record["start"]) == (LIGHT, str(START))


def months(header, readings):
    return header + "".join(f"\n2023-{month:02}-01,{value}" for month, value in enumerate(readings, 1))


@pytest.mark.parametrize("readings", [[170, 360, 810, 1300], [1000, 1100, 1250, 1300]])
def test_months_that_rise_are_no_running_total(inspect, readings):
    record = inspect(months("date,GHI (Wh/m2)", readings))
    assert (record["counts"], record["span_s"]) == ("interval", 120 * 86400)
    assert "--harvest-counts" in inspect(months("date,total yield (kWh)", readings), fails=True)
    assert inspect(months("date,meter (kWh)", readings))["counts"] == "meter"


def arrivals(times, name="timestamp"):
    return "\n".join(json.dumps({name: time, "length": 7 * n}) for n, time in enumerate(times))


@pytest.mark.parametrize(("unit", "size"), [("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_bare_numbers_need_their_unit(inspect, unit, size):
    times = [size * second for second in (0, 0, 300, 500, 900, 1000, 1800)]
    assert unit in inspect(arrivals(times), "--as", "request", fails=True).partition("Give --time-unit")[2]
    assert inspect(arrivals(times), "--as", "request", "--time-unit", unit)["span_s"] == 1800
    assert inspect(arrivals(times, f"time_{unit}"), "--as", "request")["span_s"] == 1800


def test_a_time_unit_leaves_unix_times_alone(inspect):
    assert inspect("time,W\n" + rows("{t:%s},{v}"), "--time-unit", "ms")["step_s"] == 3600


def test_the_advised_time_columns_work_and_hhmm_is_a_clock(inspect):
    text = rows("7\t{t:%H%M}\t{v}", START - timedelta(minutes=3), timedelta(minutes=1))
    assert inspect(text, "--column", 3, fails=True).endswith("Give --time-column, one of: 'column 2'\n")
    record = inspect(text, "--column", 3, "--time-column", "column 2")
    assert (record["step_s"], record["span_s"]) == (60, 360)
    assert "--time-column" not in inspect("a,b\n5,1\n2,7\n8,3\n1,9\n4,2\n", fails=True)


@pytest.mark.parametrize("key", ["STN", "STATIONS_ID", "Messort"])
def test_numbered_stations_are_asked_about(inspect, key):
    text = f"time,{key},T,Q\n" + rows("{t},260,15,{v}") + rows("{t},380,15,{v}", readings=[*LIGHT[:5], 0])
    question = inspect(text, "--column", "Q", fails=True)
    assert re.search(f"'{key}'.* Give --series, one of: 260, 380", question)
    assert readings_of(inspect(text, "--column", "Q", "--series", 260)) == LIGHT
    assert readings_of(inspect(text, "--column", "380:Q"))[-1] == 0
    assert "one of: 260, 380" in inspect(text, "--column", "Q", "--series", 1, fails=True)


def test_a_series_is_not_confused_with_a_columns_number(inspect):
    text = "time,station,Q\n" + rows("{t},2,{v}") + rows("{t},3,0")
    assert readings_of(inspect(text, "--column", 3, "--series", 2)) == LIGHT
    assert "--series was not used" in inspect("time,Q\n" + rows("{t},{v}"), "--series", 2)["description"]


DAY = {"start": datetime(2023, 7, 14), "readings": LIGHT * 4}


@pytest.mark.parametrize(
    "text",
    [
        "YYYYMMDD,HH,ghi\n" + rows("{t:%Y%m%d},{n},{v}", **DAY),
        "date,time,ghi\n" + rows("{t:%m/%d/%Y},{n:02}:00,{v}", **DAY),
        "date,hour ending,ghi\n" + rows("{t:%F},{n},{v}", DAY["start"]),
        "period_end,ghi\n" + rows("{end}+00:00,{v}", **DAY),
        "PeriodEnd,PeriodStart,ghi\n" + rows("{end},{t},{v}", **DAY),
        "Averaging Method: End of Period\ntime,ghi\n" + rows("{end},{v}", **DAY),
        "date,hour,ghi\n" + rows("{t:%F,%H},{v}", **DAY),
        "sender_time,ghi\n" + rows("{t},{v}", **DAY),
    ],
    ids=lambda text: text[:20],
)
def test_a_row_starts_where_its_interval_does(inspect, text):
    record = inspect(text)
    assert (record["start"], record["step_s"], readings_of(record)) == ("2023-07-14 00:00:00", 3600, LIGHT)


@pytest.mark.parametrize(
    "line",
    [
        "[{t:%a %b %d %T %Y}] [notice] worker {n} ready",
        '[{t:%a %b %d %T.%f %Y}] [core:error] [pid {v}] no "file',
        "{t:%a %b %e %T UTC %Y} job {v} done",
        "{t:%b %e %T} host sshd[{v}]: accepted",
        "[{t:%F %T}] local.INFO: took {v} ms",
        "{t:%Y/%m/%d %T} [error] {v}#0: open failed, client: a, request: b",
        "host - - [{t:%a %b %d %T %Y}] GET /a",
        "{t:%a %d %b %Y %T} job done",
        "{t:%b %d, %Y %I:%M:%S %p} job done",
        "{t:%m-%d %T}.123 {v} D job done",
        "- {t:%s %Y.%m.%d} job done",
        "{t:%a %b %d %T} +0000 {t:%Y},GET",
        "{t:%a %d %b %T} CET {t:%Y},GET",
        "{t:%a %b %e %T %Y},GET",
        '"{t:%a, %d %b %Y %T} GMT",GET',
        "{t:%a %b %d %Y %T} GMT+0100 (Central European Time),GET",
    ],
)
def test_a_logs_dates_count_however_they_are_spelled(inspect, line):
    text = "".join(line.format(t=datetime(2023, 7, 1) + n * n * 7 * HOUR, n=n, v=n + 50) + "\n" for n in range(6))
    record = inspect(text, "--as", "request")
    assert (record["column"], record["rows"], record["span_s"]) == ("arrival times", 6, 175 * 3600)


def test_readings_after_a_spelled_date_keep_their_names(inspect):
    record = inspect("time wet light\n" + rows("{t:%a %b %e %T %Y} 31 {v}"), "--column", "light")
    assert (readings_of(record), record["start"]) == (LIGHT, str(START))


def test_values_keyed_by_seconds_from_a_start(inspect):
    def archive(**units):
        values = {str(32400 + 300 * n): value for n, value in enumerate(LIGHT)}
        channels = {name: {"Unit": unit, "Values": values} for name, unit in units.items()}
        return json.dumps({"Body": {"inverter/1": {"Data": channels, "Start": "2023-07-14T00:00:00+02:00"}}})

    record = inspect(archive(Power="W"))
    assert (record["start"], record["step_s"], record["unit"]) == ("2023-07-14 09:00:00+02:00", 300, "W")
    both = archive(Power="W", Energy="Wh")
    advised = inspect(both, fails=True).split(", ")[-1].strip()
    assert inspect(both, "--harvest-column", advised)["unit"] == "Wh"


def test_a_spreadsheets_day_number_dates_the_clock_beside_it(inspect):
    record = inspect("Date,Time,W\n45121,09:00,1\n45121,10:00,2\n45124,09:00,3\n45124,10:00,4\n")
    assert (record["start"], record["span_s"]) == (str(START), 74 * 3600)
