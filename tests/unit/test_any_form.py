"""One series, written in random combinations of forms, comes back as itself or as a question. The seed replays it."""

import csv
import gzip
import io
import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from shared.errors import BadInput
from shared.measured.options import ReadingOptions
from shared.measured.reader import read_series

CASES_A_SEED = 20
EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


def spelled(*patterns):
    return lambda start, end: [f"{start:{pattern}}" for pattern in patterns]


# The names of the time's columns, and how to write their cells.
TIMES = [
    (["time"], spelled("%F %T")),
    (["timestamp"], spelled("%FT%TZ")),
    (["time"], spelled("%d.%m.%Y %H:%M")),
    (["time"], spelled("%m/%d/%Y %I:%M %p")),
    (["time"], spelled("%d %b %Y %H:%M")),
    (["time"], spelled("%Y%m%d%H%M")),
    (["date", "time"], spelled("%d/%m/%Y", "%H:%M")),
    (["date", "hhmm"], spelled("%Y%m%d", "%H%M")),
    (["Year", "Month", "Day", "Hour", "Minute"], spelled("%Y", "%-m", "%-d", "%-H", "%-M")),
    (["Year", "DOY", "HHMM"], spelled("%Y", "%-j", "%H%M")),
    (["period"], lambda start, end: [f"{start:%FT%T}/{end:%FT%T}"]),
    (["ts"], lambda start, end: [f"{start.timestamp():.0f}"]),
    (["time"], lambda start, end: [f"{1000 * start.timestamp():.0f}"]),
    (["date"], lambda start, end: [f"{(start - EXCEL_EPOCH) / timedelta(days=1):.8f}"]),
]
UNITS = {"W/m2": 1, "kW/m²": 1000, "mW/cm^2": 10, "µW/cm²": 0.01}


def random_series(dice):
    start = datetime(2023, 1, 1, tzinfo=UTC) + timedelta(minutes=dice.randrange(500_000))
    step = timedelta(minutes=dice.choice([1, 5, 60, 240]))
    values = [dice.randrange(9000) / 10 for _ in range(dice.randrange(8, 40))]
    if dice.random() < 0.3:
        values[dice.randrange(1, len(values))] = np.nan
    return start, step, values


def as_rows(dice, start, step, values, is_json):
    """The rows of the header, and those of the data."""
    names, write_time = dice.choice(TIMES)
    unit, unit_place = dice.choice(list(UNITS)), dice.choice(["name", "cells"] if is_json else ["name", "row", "cells"])
    missing = dice.choice(["", "NaN", "-999", "-9999.9", "n/a"])
    header = [[*names, f"irradiance ({unit})" if unit_place == "name" else "irradiance"]]
    if unit_place == "row":
        header.append([""] * len(names) + [unit])
    data = []
    for n, value in enumerate(values):
        cell = f"{value / UNITS[unit]:.10g}" + (f" {unit}" if unit_place == "cells" else "")
        data.append([*write_time(start + n * step, start + (n + 1) * step), missing if np.isnan(value) else cell])
    for name, cells in (("note", ["ok", "wiped,\nthen dry", ""]), ("temperature", ["21.5", "-3", "7.25"])):
        if dice.random() < 0.3:
            header = [[*row, "" if number else name] for number, row in enumerate(header)]
            data = [[*row, dice.choice(cells)] for row in data]
    return header, data[::-1] if dice.random() < 0.15 else data


def as_delimited(dice, header, data):
    separator, text = dice.choice(",;\t|"), io.StringIO()
    if separator == ";" and dice.random() < 0.5:
        place = next(n for n, name in enumerate(header[0]) if name.startswith("irradiance"))
        data = [[*row[:place], row[place].replace(".", ","), *row[place + 1 :]] for row in data]
    titles = dice.choice([[], [["Roof logger"], []], [["Site", "Roof"], ["Latitude", "47.1"], []], [["# exported"]]])
    quoting = dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, lineterminator=dice.choice(["\n", "\r\n"]), quoting=quoting)
    writer.writerows([*titles, *header, *data, *[[]] * dice.randrange(3)])
    return text.getvalue()


def as_json(dice, header, data):
    records = [dict(zip(header[0], row, strict=True)) for row in data]
    return dice.choice([json.dumps({"data": records}), "\n".join(map(json.dumps, records))])


def written(dice, *series):
    is_json = dice.random() < 0.2
    text = (as_json if is_json else as_delimited)(dice, *as_rows(dice, *series, is_json))
    data = text.encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if dice.random() < 0.2 else data


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_same_series_or_a_question(seed):
    dice, questions = random.Random(seed), []
    for _ in range(CASES_A_SEED):
        start, step, values = random_series(dice)
        Path("trace").write_bytes(written(dice, start, step, values))
        try:
            series = read_series("harvest", "trace", None, ReadingOptions())
        except BadInput as question:
            questions.append(str(question))
            continue
        assert series.times == pytest.approx(np.arange(len(values)) * step.total_seconds())
        assert series.values * series.unit.factor == pytest.approx(values, nan_ok=True)
        assert series.start == start.timestamp() or "is ambiguous" in series.description
    assert all("Give --" in question for question in questions), questions
    assert len(questions) <= CASES_A_SEED / 4, questions
