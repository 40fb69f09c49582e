"""Logs whose lines begin with a date that has spaces in it, and go on with free text or with readings."""

import re

import pandas as pd

from shared.measured.numbers import looks_numeric
from shared.measured.stamps import WEEKDAY, YEAR_LAST
from shared.measured.table import MONTHS, Table

HEAD_LINES = 20  # of which most must be dated: a stack trace's lines are not
MAX_WORDS = 30  # of a line, as columns; a reading comes early
_WITHOUT_YEAR = rf"(?:{WEEKDAY})?(?P<month>{MONTHS}) +(?P<day>\d\d?) (?P<time>\d\d:\d\d:\d\d(?:\.\d+)?)"
_STARTS = [
    re.compile(rf"^{start}(?P<message>.*)", re.IGNORECASE)
    for start in (
        rf"\[?(?P<time>{YEAR_LAST})(?:\]:? *|:? +)",
        r"\[(?P<time>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ T]\d\d?:[^\]]{2,30})\]:? +",
        rf"{_WITHOUT_YEAR} +(?!(?:[a-z]{{3,4}} )?\d{{4}}(?:[,;\t]|$))",  # as syslog writes it
    )
]


def read_text_log(path: str, text: str) -> Table | None:
    """None if the text is no such log. Lines without a date continue the one before, and are left out."""
    head = [line for line in text[:100_000].split("\n") if line.strip()][:HEAD_LINES]
    start = next((start for start in _STARTS if sum(bool(start.match(line)) for line in head) > len(head) / 2), None)
    if start is None:
        return None
    lines = pd.Series(text.split("\n"))
    cells = lines.set_axis(lines.index + 1).str.extract(start).dropna(subset="time")
    cells = cells[list(start.groupindex)]
    words = cells["message"].str.split(r"[\s;]+|,\s+", n=MAX_WORDS, expand=True, regex=True).fillna("")
    header = [] if start.match(head[0]) else head[0].lstrip("# ").split()[1:]
    is_named = len(set(header) - set(cells.columns)) == len(header) == words.shape[1]
    first = len(cells.columns)
    words.columns = pd.Index(header if is_named else [f"column {first + n}" for n in range(words.shape[1])])
    is_free_text = not is_named and not all(looks_numeric(words[name].iloc[:HEAD_LINES]) for name in words)
    table = cells.drop(columns="message").join(words)
    return Table(path, table.assign(message=cells["message"]) if is_free_text else table, separator=" ")
