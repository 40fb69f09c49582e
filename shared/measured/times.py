"""Find a table's time column, or its date and time columns, and read them as seconds."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shared.config.settings import Settings
from shared.errors import BadInput
from shared.measured.numbers import looks_numeric, read_numbers
from shared.measured.table import DATE, Table
from shared.model.arrays import Floats

DAY = 86400.0
_CLOCK = (
    r"(?P<hour>\d{1,3})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)? ?(?P<name>[a-z]{3,4})?"
)
_TIME_NAME = re.compile(
    r"time|date|epoch|unix|elapsed|stamp|zeit|arrival|^(t|ts|s|ms|seconds?|minutes?|hours?)\b", re.I
)
_ZONE_NAMES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4}
_ZONE_NAMES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


@dataclass(frozen=True)
class Times:
    """`seconds` is NaN where a row has no time. If `local`, the clock may jump in spring and autumn."""

    columns: list[str]
    seconds: Floats
    local: bool = False
    dated: bool = True
    note: str = ""


def read_times(table: Table, settings: Settings, preferred: str | None) -> Times:
    names = list(table.cells.columns)
    sample = Table(table.path, table.cells.iloc[:300], table.separator)
    cells = {name: found[found != ""] for name in names if ((found := sample.column(name)) != "").any()}
    dates = [name for name, found in cells.items() if found.map(lambda cell: bool(DATE.search(cell))).mean() > 0.5]
    clocks = [
        name
        for name, found in cells.items()
        if name not in dates and (found.str.fullmatch(_CLOCK, case=False) & found.str.contains(":")).mean() > 0.5
    ]
    counters = [name for name, found in cells.items() if _is_counter(name, found)]
    chosen = table.find(preferred, dates + clocks + counters) if preferred else None
    if settings.time_column and not chosen and not (chosen := table.find(settings.time_column, names)):
        raise BadInput(f"{table.path} has no column {settings.time_column!r}; it has {', '.join(map(repr, names))}")
    if chosen and not (chosen in clocks and dates):
        dates, counters = [name for name in dates if name == chosen], [chosen] if chosen not in clocks else []
    clocks = [chosen] if chosen in clocks else clocks
    if "last_changed" in map(str.lower, dates):
        dates = [name for name in dates if name.lower() == "last_changed"]
    stamps = [name for name in dates if cells[name].str.contains(r"\d:\d|\d{8}T?\d{4}").any()]
    candidates = stamps or dates or clocks or counters
    if len(candidates) != 1:
        problem = "several time columns" if candidates else "no column that holds times"
        listed = ", ".join(map(repr, candidates or names))
        raise BadInput(f"{table.path} has {problem}. Give --time-column, one of: {listed}")
    name = candidates[0]
    if not dates and not clocks:
        return _counted(table, name, settings)
    text = table.column(name)
    if not dates:
        seconds = _read_clock(text)[0].to_numpy()
        return Times([name], seconds + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2), dated=False)
    if clocks and (not stamps or cells[name].str.contains(r"[ T]00:00(?::00)?$").all()):
        text = text.str.replace(r"[ T]00:00(?::00)?$", "", regex=True)
        return _dated(table.path, [name, clocks[0]], (text + " " + table.column(clocks[0])).str.strip(), settings)
    return _dated(table.path, [name], text, settings)


def _is_counter(name: str, cells: "pd.Series[str]") -> bool:
    return looks_numeric(cells) and bool(
        _TIME_NAME.search(name) or cells.str.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?").all()
    )


def _counted(table: Table, name: str, settings: Settings) -> Times:
    """Unix time in s, ms, µs or ns, a spreadsheet's day numbers, or time since the start."""
    cells = table.column(name)
    cells = cells.where(cells.str.match(r"[-+]?[\d.,]"), "")
    values = read_numbers(cells, table.path, table.separator, settings.decimal)
    if np.isnan(values).all():
        raise BadInput(f"{table.path}: the column {name!r} holds no times")
    least, most = np.nanmin(values), np.nanmax(values)
    for scale in (1e9, 1e6, 1e3, 1.0):
        if least / scale > 3e8:
            return Times([name], values / scale)
    units = {"ms": 1e-3, "millis": 1e-3, "us": 1e-6, "min": 60, "minutes?": 60, "h": 3600, "hours?": 3600, "days?": DAY}
    units |= {"s": 1, "secs?": 1, "seconds?": 1}
    unit = next((factor for word, factor in units.items() if re.search(rf"(^|[\W_]){word}($|\W)", name.lower())), None)
    if unit is None and least > 25569 and most < 73050:  # 1970 to 2100
        return Times([name], np.round((values - 25569) * DAY, 2), local=True, note="times are spreadsheet day numbers")
    return Times([name], values * (unit or 1), dated=False, note="" if unit else "times are taken as seconds")


def _read_clock(text: "pd.Series[str]") -> tuple["pd.Series[float]", bool]:
    """Seconds after midnight, in UTC where the text has a zone, and whether it has one."""
    distinct = pd.Series(text.unique())
    parts = distinct.str.lower().str.extract(f"^{_CLOCK}$")
    hour, minute = parts["hour"].astype(float), parts["minute"].astype(float)
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].fillna("").str.startswith("p"))
    second = parts["second"].fillna("0").str.replace(",", ".").astype(float)
    offset = 3600 * parts["zone_hour"].fillna("0").astype(float) + 60 * parts["zone_minute"].fillna("0").astype(float)
    named = parts["name"].map(_ZONE_NAMES).astype(float)
    offset = offset.where(parts["sign"].fillna("+") == "+", -offset).where(
        parts["sign"].notna(), 3600 * named.fillna(0)
    )
    seconds = (3600 * hour + 60 * minute + second - offset).where((minute < 60) & (second < 61))
    zoned = bool((parts["zone"].notna() | parts["sign"].notna() | named.notna()).any())
    return text.map(dict(zip(distinct, seconds.mask(distinct == "", 0.0), strict=True))).astype(float), zoned


def _seconds(stamps: "pd.Series[pd.Timestamp]") -> Floats:
    return np.asarray((stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=float)


def _dated(path: str, columns: list[str], text: "pd.Series[str]", settings: Settings) -> Times:
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[:T ]?(\d\d)(\d\d)(\d\d)?(?=Z?$)", _expand_compact, regex=True)
    parts = text.str.extract(r"^(.*?\d)(?:(?:,? at |,? +|[Tt_])(\d{1,2}(?::\d\d.*|\.\d\d(?:\.\d\d)?)))?$").fillna("")
    clock, zoned = _read_clock(parts[1])
    readings = {
        order: parts[0].map(days).to_numpy(dtype=float) + clock.to_numpy()
        for order, days in _read_days(pd.Series(parts[0].unique()), " ".join(columns), settings.date_order).items()
    }
    fewest = min(np.isnan(seconds).sum() for seconds in readings.values())
    seconds, *others = [seconds for seconds in readings.values() if np.isnan(seconds).sum() == fewest]
    note = ""
    if others and not np.array_equal(seconds, others[0], equal_nan=True):
        row = int(np.nanargmax(np.abs(seconds - others[0]) > 0))
        choices = "Give --date-order mdy (month first) or --date-order dmy (day first)"
        if np.nanstd(seconds - others[0]) > 0.5:
            raise BadInput(f"{path}, line {text.index[row]}: the date {parts[0].iloc[row]!r} is ambiguous. {choices}")
        note = f"the date {parts[0].iloc[row]!r} is ambiguous, which changes no slot. {choices}"
    return Times(columns, seconds, local=not zoned and "utc" not in " ".join(columns).lower(), note=note)


def _expand_compact(match: re.Match[str]) -> str:
    year, month, day, hour, minute, second = match.groups("00")
    return f"{year}-{month}-{day} {hour}:{minute}:{second}"


def _read_days(days: "pd.Series[str]", header: str, order: str | None) -> dict[str, dict[str, float]]:
    """Each distinct date as seconds, under every order of day and month that is still open."""
    parts = days.str.extract(r"^(?:[A-Za-z]+,? )?(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d{4}|\d\d)$")
    if parts[0].isna().all():
        spelled = days.str.replace("[年月]", "-", regex=True).where(days.map(lambda day: bool(DATE.search(day))), "")
        with warnings.catch_warnings(action="ignore"):
            stamps = pd.to_datetime(spelled, format="mixed", errors="coerce", utc=True)
        return {"named": dict(zip(days, _seconds(stamps), strict=True))}
    stated = re.search(r"(mm?)[-/.]dd?|dd?[-/.]mm?", header.lower())
    order = order or (stated and ("mdy" if stated[1] else "dmy")) or ("dmy" if (parts[1] == ".").any() else None)
    year = parts[3].astype(float)
    year = year.mask(year < 70, year + 2000).mask(year.between(70, 99), year + 1900)
    iso = pd.to_datetime(days.where(days.str.match(r"\d{4}-"), ""), format="%Y-%m-%d", errors="coerce", utc=True)
    readings = {}
    for name, month, day in (("mdy", 0, 2), ("dmy", 2, 0)):
        if order in (None, name):
            written = (
                year.fillna(0).astype(int).astype(str) + "-" + parts[month].fillna("") + "-" + parts[day].fillna("")
            )
            stamps = pd.to_datetime(written, format="%Y-%m-%d", errors="coerce", utc=True)
            readings[name] = dict(zip(days, np.fmax(_seconds(stamps), _seconds(iso)), strict=True))
    return readings
