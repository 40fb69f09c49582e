"""Find the column or columns that hold a table's times, and read them as seconds."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shared.errors import BadInput
from shared.measured import split_times
from shared.measured.numbers import looks_numeric, read_numbers
from shared.measured.options import ReadingOptions
from shared.measured.stamps import CLOCK, DAY, Times, interval_starts, read_clock, read_stamps
from shared.measured.table import DATE, UNIX_TIME, Table, find, listed

SAMPLE_ROWS = 300
SPREADSHEET_DAYS = (25569, 73050)  # 1970 to 2100
EARLIEST_UNIX_TIME = 3e8  # 1979
UNIX_SHARE = 0.25  # of a column: the rest may be broken, or from a clock that was reset
_TIME_NAME = re.compile(
    r"time|date|epoch|unix|elapsed|stamp|zeit|arrival|^(t|ts|s|ms|sec|seconds?|minutes?|hours?)\b", re.I
)
_COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])?"  # a date, perhaps with its hour
_UNITS = {"ms|millis": 1e-3, "us": 1e-6, "min|minutes?": 60, "h|hours?": 3600, "days?": DAY, "s|secs?|seconds?": 1}


@dataclass(frozen=True)
class _Candidates:
    """Columns, by what their first cells look like."""

    stamps: list[str]  # a date with a time of day
    dates: list[str]  # these include the stamps
    clocks: list[str]
    counters: list[str]

    @property
    def all(self) -> list[str]:
        return self.dates + self.clocks + self.counters


def _candidates(table: Table) -> _Candidates:
    sample = replace(table, cells=table.cells.iloc[:SAMPLE_ROWS])
    cells = {name: found[found != ""].str[:80] for name in table.names if ((found := sample.column(name)) != "").any()}
    dates = [
        name for name, found in cells.items() if (found.map(_is_date) | found.str.fullmatch(_COMPACT)).mean() > 0.5
    ]
    stamps = [name for name in dates if cells[name].str.contains(r"\d:\d|\d{8}[T_ ]?\d\d| \d\d?\.\d\d").any()]
    others = {name: found for name, found in cells.items() if name not in dates}
    clocks = [
        name
        for name, found in others.items()
        if (interval_starts(found).str.fullmatch(CLOCK, case=False) & found.str.contains(":")).mean() > 0.5
    ]
    counters = [
        name
        for name, found in others.items()
        if name not in clocks
        and looks_numeric(found)
        and (_TIME_NAME.search(name) or found.str.fullmatch(UNIX_TIME.pattern).all())
    ]
    return _Candidates(stamps, dates, clocks, counters)


def _partly_unix_times(table: Table) -> list[str]:
    return [name for name in table.names if table.column(name).str.fullmatch(UNIX_TIME.pattern).mean() > UNIX_SHARE]


def _is_date(cell: str) -> bool:
    found = DATE.search(cell)
    return found is not None and found.start() < 13 and not cell.startswith(("/", "http"))


def has_times(table: Table) -> bool:
    return bool(_candidates(table).all or split_times.date_parts(table))


def read_times(table: Table, options: ReadingOptions, preferred: str | None) -> Times:
    """`preferred` is taken if it is a column of times."""
    found = _candidates(table)
    chosen = find(preferred, found.all) if preferred else None
    if options.time_column and not chosen and not (chosen := table.named(options.time_column)):
        raise BadInput(f"{table.path} has no column {options.time_column!r}; it has {listed(table.names)}")
    if not found.dates and (date := split_times.date_parts(table)):
        times = _with_time_of_day(table, date, Times([], split_times.days_of(table, date), local=True))
        if chosen in (None, *times.columns):
            note = "" if "year" in date else "the rows give no year, so the one shown is made up"
            return replace(times, columns=list(dict.fromkeys(times.columns + found.counters)), note=note)
    if chosen in found.clocks and found.dates:
        found, chosen = replace(found, clocks=[chosen]), None
    changed = [name for name in found.dates if name.lower() == "last_changed"]
    names = [chosen] if chosen else changed or found.stamps or found.dates or found.clocks or found.counters
    return _only_reading(table, names or _partly_unix_times(table), found, options)


def _only_reading(table: Table, names: list[str], found: _Candidates, options: ReadingOptions) -> Times:
    """Several columns are one reading if they keep step, as a start and an end do, or UTC and local time."""
    if len(names) == 1:
        return _read_column(table, names[0], found, options)
    readings = []
    for name in names[:6]:
        try:
            readings.append(_read_column(table, name, found, options))
        except BadInput:
            break
    varying = [times for times in readings if len(np.unique(times.seconds[~np.isnan(times.seconds)])) > 1]
    offsets = [pd.Series(times.seconds - varying[0].seconds).dropna() for times in varying]
    if len(readings) == len(names) and varying and all(offset.max() - offset.min() < 1e-3 for offset in offsets):
        return replace(varying[0], columns=[name for times in varying + readings for name in times.columns])
    problem = "several time columns" if names else "no column that holds times"
    raise BadInput(f"{table.path} has {problem}. Give --time-column, one of: {listed(names or table.names)}")


def _read_column(table: Table, name: str, found: _Candidates, options: ReadingOptions) -> Times:
    text = interval_starts(table.column(name))
    if name in found.clocks:
        seconds = read_clock(text.mask(text == "", "?"))[0].to_numpy()
        midnights = (pd.Series(seconds).ffill().diff() < -DAY / 2).cumsum().to_numpy()
        return Times([name], seconds + DAY * midnights, dated=False)
    if name not in found.dates:
        return _counted(table, name, options)
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:00", regex=True)
    if name in found.stamps and not text[text != ""].iloc[:SAMPLE_ROWS].str.contains(r"[ T]00:00(?::00)?$").all():
        return read_stamps(table.path, [name], text, options.date_order)
    if found.clocks:
        clock = next(
            (other for other in table.names[table.names.index(name) :] if other in found.clocks), found.clocks[0]
        )
        days = text.str.replace(r"[ T]00:00(?::00)?$", "", regex=True)
        both = (days + " " + interval_starts(table.column(clock))).str.strip()
        return read_stamps(table.path, [name, clock], both, options.date_order)
    return _with_time_of_day(table, {"date": name}, read_stamps(table.path, [name], text, options.date_order))


def _with_time_of_day(table: Table, date: split_times.Parts, days: Times) -> Times:
    parts = split_times.time_parts(table, date, days.seconds)
    return replace(days, columns=list(parts.values()), seconds=days.seconds + split_times.seconds_of(table, parts))


def _counted(table: Table, name: str, options: ReadingOptions) -> Times:
    """Unix time in s, ms, µs or ns, a spreadsheet's day numbers, or time since the start."""
    cells = table.column(name)
    values = read_numbers(cells.where(cells.str.match(r"[-+]?[\d.,]"), ""), table, options.decimal, [])[0]
    if np.isnan(values).all():
        raise BadInput(f"{table.path}: the column {name!r} holds no times")
    least, most = np.nanmin(values), np.nanmax(values)
    for scale in (1e9, 1e6, 1e3, 1.0):
        if np.nanmedian(values) / scale > EARLIEST_UNIX_TIME:
            return Times([name], values / scale)
    if cells.str.fullmatch(r"1\d{9}").mean() > UNIX_SHARE and least < EARLIEST_UNIX_TIME:  # the others count from 1970
        return Times([name], values)
    unit = next((size for words, size in _UNITS.items() if re.search(rf"(^|[\W_])({words})($|\W)", name.lower())), None)
    if unit is None and SPREADSHEET_DAYS[0] < least and most < SPREADSHEET_DAYS[1]:
        seconds = np.round((values - SPREADSHEET_DAYS[0]) * DAY, 2)
        is_rounded = np.nanmax(np.abs(seconds - 60 * np.round(seconds / 60))) < 5  # to four decimals of a day
        seconds = (
            60 * np.round(seconds / 60) if is_rounded and np.nanmax(seconds) - np.nanmin(seconds) > 50 else seconds
        )
        return Times([name], seconds, local=True, note="times are spreadsheet day numbers")
    return Times([name], values * (unit or 1), dated=False, note="" if unit else "times are taken as seconds")
