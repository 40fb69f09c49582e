"""Read a column of numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd

from shared.errors import BadInput
from shared.model.arrays import Floats

MISSING = ("", "-", "--", "?", "nan", "na", "n/a", "#n/a", "null", "none", "unavailable", "unknown", "missing")
SENTINELS = (-9999, -7999, -99999, -9900)  # what data loggers write for "no reading"


def _bare(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Without a unit after the number, or spaces inside it."""
    cells = cells.str.normalize("NFKC").str.replace("−", "-").str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    cells = cells.str.replace(r"(?<=\d) ?[A-DF-Za-df-z°%μ][^\d\s]*2?$", "", regex=True)
    return cells.str.replace(r"(?<=\d)[ '’](?=\d{3})", "", regex=True)


def looks_numeric(cells: "pd.Series[str]") -> bool:
    known = cells[~cells.str.lower().isin(MISSING)]
    return len(known) > 0 and _bare(known).str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() > 0.5


def read_numbers(cells: "pd.Series[str]", path: str, separator: str, decimal: str | None) -> Floats:
    """NaN where a reading is missing."""
    known = cells[~cells.str.lower().isin(MISSING)]
    plain = _bare(known) if pd.to_numeric(known, errors="coerce").isna().any() else known
    if (decimal or _decimal_mark(plain, path, separator)) == "comma":
        grouped = plain.str.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?")
        plain = plain.mask(grouped, plain.str.replace(".", "")).str.replace(".", "x").str.replace(",", ".")
    elif plain.str.contains(",", regex=False).any():
        plain = plain.mask(plain.str.fullmatch(r"[-+]?\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"), plain.str.replace(",", ""))
    numbers = pd.to_numeric(plain, errors="coerce").astype(float)
    if (wrong := ~(numbers.abs() < 1e100)).any():
        line = int(known.index[wrong.to_numpy()][0])
        raise BadInput(f"{path}, line {line}: {known[line][:40]!r} in the column {cells.name!r} is not a number")
    values = numbers.reindex(cells.index).to_numpy()
    return np.where(np.isin(values, SENTINELS), np.nan, values)


def _decimal_mark(cells: "pd.Series[str]", path: str, separator: str) -> str:
    """The mark that some cell proves. A mark before exactly three digits proves nothing: it may group thousands."""
    commas = cells[cells.str.contains(",", regex=False)]
    if commas.empty and separator != ";":
        return "point"
    marked = cells[cells.str.contains("[.,]")]
    doubtful = marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    if not doubtful.all():
        proof = marked[~doubtful].iloc[0]
        marks = re.findall("[.,]", proof)
        groups_only = len(marks) > 1 and len(set(marks)) == 1
        return "comma" if (marks[-1] == ",") != groups_only else "point"
    if marked.empty:
        return "point"
    raise BadInput(
        f"{path}, line {marked.index[0]}: the mark in {marked.iloc[0]!r} may be a decimal mark or group thousands. "
        "Give --decimal point or --decimal comma"
    )
