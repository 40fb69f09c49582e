"""Find the table in a text file: its separator, its header under any titles, and its rows."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from shared.errors import BadInput
from shared.storage.text_file import read_text

MAX_BYTES = 500_000_000
MAX_COLUMNS = 1000
HEAD_LINES = 300
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d{{1,2}}\1 ?\d{{1,4}}|^(19|20)\d{{6}}[:T ]?\d{{4}}|\d{{4}}年"
    rf"|\d[ -]({_MONTH})[a-z.]*[ ,-]+\d|\b({_MONTH})[a-z.]* \d+\D+\d",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"[-+−]?[\d.,:' ]*\d([eE][-+]?\d+)?( ?[AaPp][Mm])?")


@dataclass(frozen=True)
class Table:
    """Cells as stripped text. The index is each row's line number in the file."""

    path: str
    cells: pd.DataFrame
    separator: str

    def column(self, name: str) -> "pd.Series[str]":
        return self.cells[name].str.strip().str.removeprefix("'")

    def find(self, wanted: str, among: list[str]) -> str | None:
        """The name that matches: exactly, then ignoring case and signs, then without its unit."""
        for key in (str, _simple, lambda name: _simple(re.sub(r"\s*[(\[].*", "", name))):
            found = [name for name in among if key(name) == (wanted if key is str else _simple(wanted))]
            if len(found) == 1:
                return found[0]
        return None


def _simple(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("²", "2")) or name


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _is_data(cells: list[str]) -> bool:
    """A row with a date or nothing but figures, and not a title that merely mentions a date."""
    filled = [cell.lstrip("'") for cell in cells if cell]
    if any(
        (found := DATE.search(cell)) and found.start() < 13 and len(cell) < 50 and not _labelled(cell)
        for cell in filled
    ):
        return True
    return bool(filled) and all(_FIGURE.fullmatch(cell) for cell in filled)


def _labelled(cell: str) -> bool:
    return not re.match(rf"\d|{_MONTH}|mon|tue|wed|thu|fri|sat|sun", cell, re.IGNORECASE)


class _Layout(NamedTuple):
    """What one separator makes of a file's first lines. Line numbers count from 0."""

    fit: tuple[bool, int, bool]  # it gives several columns; the rows of that width; the header has that width too
    first: int
    header: int | None


def _layout(lines: list[str], separator: str) -> _Layout | None:
    rows = {n: cells for n, line in enumerate(lines) if any(cells := _split(line, separator)) and line[:1] != "#"}
    data = {n: cells for n, cells in rows.items() if _is_data(cells)}
    if not data:
        return None
    widths = Counter(len(cells) for cells in data.values())
    width = max(widths, key=lambda candidate: (widths[candidate], candidate))
    words = {n: cells for n, cells in rows.items() if n not in data}
    filled = max(sum(map(bool, cells)) for cells in list(rows.values())[-20:])
    first = _first_data_line(
        [n for n, cells in data.items() if abs(len(cells) - width) <= 1],
        [n for n, cells in words.items() if sum(map(bool, cells)) >= min(filled - 1, 2)],
    )
    above = [(_names_in(cells), n) for n, cells in words.items() if n < first and abs(len(cells) - width) <= 1]
    header = max(above)[1] if above else None
    comment = lines[first - 1] if first and lines[first - 1][:1] == "#" else ""
    if header is None and len(_split(comment.lstrip("# "), separator)) == width:
        header = first - 1
    header_fits = header is not None and len(_split(lines[header], separator)) == width
    return _Layout((width > 1 and (header_fits or separator != " "), widths[width], header_fits), first, header)


def _first_data_line(data: list[int], headers: list[int]) -> int:
    """A lone line of figures above the first header is a title, such as a station's coordinates."""
    is_title = len(data) > 1 and bool(headers) and data[0] < 20 and data[0] < headers[0] < data[1]
    return data[1] if is_title else data[0]


def _names_in(cells: list[str]) -> int:
    """Cells with a letter that are more than a unit in brackets."""
    return sum(bool(re.search(r"[^\W\d]", cell)) and not re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)


def read_table(path: str, what: str) -> Table:
    text = read_text(path, what, MAX_BYTES).replace("\xa0", " ").replace("\u202f", " ")
    *lines, _ = (text[:2_000_000] + "\n").split("\n", HEAD_LINES)
    layouts = [(layout, separator) for separator in _SEPARATORS if (layout := _layout(lines, separator))]
    if not layouts:
        raise BadInput(f"the {what} {path} has no rows with a time in its first {HEAD_LINES} lines")
    (_, first, header), separator = max(layouts, key=lambda item: item[0].fit)
    names = [] if header is None else _split(lines[header].lstrip("# "), separator)
    width = max(len(names), *(len(_split(line, separator)) for line in lines[first:]))
    if width > MAX_COLUMNS:
        raise BadInput(f"the {what} {path} has {width} columns; the limit is {MAX_COLUMNS}")
    unnamed = [f"column {n + 1}" for n in range(width)]
    names = [
        (name if name not in names[:n] else f"{name} {n + 1}") or unnamed[n] for n, name in enumerate(names)
    ] + unnamed[len(names) :]
    try:
        cells = pd.read_csv(
            io.StringIO("\n" * first + text.split("\n", first)[-1]),
            sep=r"\s+" if separator == " " else separator,
            names=names,
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise BadInput(f"the {what} {path} is not a table: {str(error).split('error: ')[-1].strip()}") from None
    cells.index += 1
    return Table(path, cells.iloc[first:].fillna(""), separator)
