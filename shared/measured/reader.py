"""Read one column of a user's table as a series, and say what was read."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from shared.config.settings import Settings
from shared.errors import BadInput
from shared.logs import log
from shared.measured.numbers import looks_numeric, read_numbers
from shared.measured.series import BRIDGED_S, Series, require_readings, spell
from shared.measured.table import Table, read_table
from shared.measured.timeline import straighten, usual_step
from shared.measured.times import Times, read_times
from shared.model.arrays import Floats

ARRIVALS = "arrival times"

# Among several columns, one is taken unasked only if its name alone says that it is what the trace is for.
_TELLING = {
    "harvest": r"^ghi\b(?! (source|uncert))|^g\(h\)$|^global (cm|horiz|psp)|irradiance",
    "request": r"^(n_?|num_?)?(requests?|counts?|hits)(_count)?$",
    "value": r"^(value|reading)$",
}
_ROW_NUMBER = re.compile(r"column 1|unnamed.*|index|id|#|no\.?|row|nr\.?", re.IGNORECASE)


def read_series(role: str, settings: Settings) -> Series:
    """The trace of `role`: harvest, request or value. Arrival times come back with the column name ARRIVALS."""
    path, wanted = getattr(settings, f"{role}_trace"), getattr(settings, f"{role}_column")
    table, entity = _one_entity(read_table(path, f"{role} trace"), role, wanted)
    times = read_times(table, settings, wanted if role == "request" else None)
    notes = [times.note] if times.note else []
    table, seconds = _timed_rows(table, times, notes)
    seconds = straighten(seconds, times, settings.timezone, notes)
    column = _state_column(table) if entity else _choose_column(table, times, seconds, role, wanted)
    if column == ARRIVALS:
        values: Floats = np.ones(len(seconds))
    else:
        values = _values(table, column, role, settings)
        require_readings(values, path, column)
    order = np.argsort(seconds, kind="stable")
    seconds, values = seconds[order], values[order]
    if column != ARRIVALS:
        seconds, values = _without_repeats(seconds, values, notes)
        if len(seconds) < 2:
            raise BadInput(f"{path} has one time only, so its readings cover no span")
    on_change = any(name.lower() == "last_changed" for name in times.columns)
    series = _series(entity or column, seconds, values, on_change or column == ARRIVALS, times.dated, notes)
    log.info("%s trace %s: %s", role, path, series.description)
    return series


def _named(table: Table, name: str) -> str | None:
    return table.find(name, list(table.cells.columns))


def _state_column(table: Table) -> str:
    return _named(table, "state") or ""


def _one_entity(table: Table, role: str, wanted: str | None) -> tuple[Table, str | None]:
    """A Home Assistant download holds its entities one after another. Keep the rows of one."""
    column = _named(table, "entity_id")
    if column is None or not _state_column(table):
        return table, None
    cells = table.column(column)
    entities = [name for name in cells.unique() if name and name != column and not name.startswith("#")]
    entities = [name for name in entities if "." in name] or entities
    entity = table.find(wanted, entities) or table.find(f"sensor.{wanted}", entities) if wanted else None
    if entity is None and len({name.lower() for name in entities}) == 1 and (wanted or "state").lower() == "state":
        entity = entities[0]
    if entity is None:
        raise BadInput(f"{table.path} needs an entity. Give --{role}-column, one of: {', '.join(entities[:40])}")
    return replace(table, cells=table.cells[cells.str.lower() == entity.lower()]), entity


def _timed_rows(table: Table, times: Times, notes: list[str]) -> tuple[Table, Floats]:
    """Drop empty rows, comments, repeated headers and a footer. Any other row without a time is an error."""
    timed = ~np.isnan(times.seconds)
    last = table.cells.index[timed].max() if timed.any() else np.inf
    rest = table.cells[~timed]
    for line, row in rest[(rest != "").any(axis=1)].iterrows():
        stamp = " ".join(row[times.columns]).strip()
        if stamp == " ".join(times.columns) or row.iloc[0].startswith("#") or not "".join(row).strip():
            continue
        if int(str(line)) > last:
            notes.append(f"the text from line {line} on is not data, and was left out")
            break
        raise BadInput(f"{table.path}, line {line}: {stamp[:40]!r} in the column {times.columns[0]!r} is not a time")
    if not timed.any():
        raise BadInput(f"{table.path} has no rows with a time")
    return replace(table, cells=table.cells[timed]), times.seconds[timed]


def _numeric_columns(table: Table, times: Times) -> Iterator[str]:
    sample = replace(table, cells=table.cells.iloc[:: max(len(table.cells) // 200, 1)])
    for name in table.cells.columns:
        if name not in times.columns and not _ROW_NUMBER.fullmatch(name) and looks_numeric(sample.column(name)):
            yield name


def _choose_column(table: Table, times: Times, seconds: Floats, role: str, wanted: str | None) -> str:
    names = list(table.cells.columns)
    if wanted:
        found = table.find(wanted, names)
        if found is None or (found in times.columns and role != "request"):
            listed = ", ".join(repr(name) for name in names if name not in times.columns or role == "request")
            raise BadInput(f"{table.path} has no column {wanted!r} to read. Give --{role}-column, one of: {listed}")
        return ARRIVALS if found in times.columns else found
    numeric = list(_numeric_columns(table, times))
    telling = [name for name in numeric if re.search(_TELLING[role], name, re.IGNORECASE)]
    if len(telling) == 1:
        return telling[0]
    if role == "request":
        regular = _is_regular(np.unique(seconds))
        if regular and not numeric and (others := [name for name in names if name not in times.columns]):
            raise BadInput(
                f"{table.path}: the rows come at even steps, but the column {others[0]!r} holds no counts. "
                f"If each row is one request, give --request-column {times.columns[0]!r}"
            )
        if not numeric or not (regular or any(name.lower() == "value" for name in numeric)):
            return ARRIVALS
        numeric += [] if regular and len(numeric) == 1 else times.columns[:1]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise BadInput(f"{table.path} has no column of numbers; it has {', '.join(map(repr, names))}")
    raise BadInput(f"{table.path} has several columns. Give --{role}-column, one of: {', '.join(map(repr, numeric))}")


def _values(table: Table, column: str, role: str, settings: Settings) -> Floats:
    position = list(table.cells.columns).index(column)
    spill = table.cells.columns[position + 1 : position + 2]
    if table.separator == "," and len(spill) and spill[0].startswith("column ") and not column.startswith("column "):
        cut = table.column(spill[0]).str.fullmatch(r"\d+")
        if cut.any():
            raise BadInput(
                f"{table.path}, line {cut.idxmax()}: there are more cells than the header names. "
                "If the commas are decimal marks, save the file with semicolons"
            )
    values = read_numbers(table.column(column), table.path, table.separator, settings.decimal)
    if role == "request" and (values < 0).any():
        raise BadInput(f"{table.path}, line {table.cells.index[values < 0][0]}: a count is below zero")
    return values


def _without_repeats(seconds: Floats, values: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    repeated = np.append(np.diff(seconds) == 0, False)
    if repeated.any():
        differing = int((repeated[:-1] & (np.nan_to_num(np.diff(values)) != 0)).sum())
        detail = f"; {differing} had another reading, and the last one counts" if differing else ""
        notes.append(f"{int(repeated.sum())} repeated rows were dropped{detail}")
    return seconds[~repeated], values[~repeated]


def _is_regular(seconds: Floats) -> bool:
    step = usual_step(seconds)
    return step > 0 and bool(np.mean(np.abs(np.diff(seconds) - step) <= 0.1 * step) >= 0.7)


def _series(column: str, seconds: Floats, values: Floats, events: bool, dated: bool, notes: list[str]) -> Series:
    """A logger's reading holds for its step. One that is written on change holds until the next."""
    step, regular = usual_step(seconds), not events and _is_regular(seconds)
    elapsed = np.round(seconds - seconds[0], 6)
    apart = np.append(np.diff(elapsed), 0 if column == ARRIVALS else step)
    holds = np.where(regular & (apart > max(1.5 * step, BRIDGED_S + step)), step, apart)
    missing = np.isnan(values)
    absent = np.where(missing, apart, np.where(regular & (apart > 1.5 * step), apart - step, 0))
    gaps = int(((absent > 0) & ~(missing & np.append(False, missing[:-1]))).sum())
    span = float(elapsed[-1] + apart[-1])
    start = f" from {pd.to_datetime(seconds[0], unit='s'):%Y-%m-%d %H:%M}" if dated else ""
    facts = [
        ARRIVALS if column == ARRIVALS else f"column {column!r}",
        f"{len(seconds):,} rows",
        f"span {spell(span)}{start}",
        f"step {spell(step)}" + ("" if regular else " (median; irregular)"),
        f"{gaps} gap{'s' * (gaps > 1)} ({spell(float(absent.sum()))} in all)" if gaps else "no gaps",
    ]
    return Series(column, elapsed, values, holds, span, "; ".join([", ".join(facts), *notes]))
