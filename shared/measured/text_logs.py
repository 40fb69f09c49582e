"""Logs whose lines begin with a date that has spaces in it, and go on with free text or with readings."""

import re

import pandas as pd

from shared.measured.numbers import looks_numeric
from shared.measured.stamps import DAY_AND_MONTH, TIME_OF_DAY, WEEKDAY, YEAR_LAST
from shared.measured.table import MONTHS, Table

HEAD_LINES = 20  # of which most must be dated: a stack trace's lines are not
MAX_WORDS = 30  # of a line, as columns; a reading comes early
_NUMERIC = rf"\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}[ T]{TIME_OF_DAY}"
_ZONE = r"(?: ?(?:z|utc|gmt)?(?:[-+]\d\d:?\d\d)?)"
_LEVEL = r"\[?(?:trace|debug|info|notice|warn|warning|error|crit|critical|alert|fatal)\b"
_NO_YEAR_NEXT = r"(?!(?:\S{3,5} )?\d{4}(?:[,;\t]|$))"
_STARTS = [
    re.compile(rf"^{start}(?P<message>.*)", re.IGNORECASE)
    for start in (
        rf"(?:[^\[,;\t]{{0,200}}\[)?(?P<time>{YEAR_LAST})(?:\]:? *|:? +)",
        rf"\[?(?P<time>(?:{WEEKDAY})?{DAY_AND_MONTH},? \d{{4}},? {TIME_OF_DAY}{_ZONE})\]?:? +(?!\(|gmt|[ap]m\b)",
        rf"\[(?P<time>{_NUMERIC}[^\]]{{0,12}})\]:? +",
        rf"(?P<time>{_NUMERIC}{_ZONE}) +(?={_LEVEL})",
        rf"(?:{WEEKDAY})?(?P<month>{MONTHS}) +(?P<day>\d\d?) (?P<time>{TIME_OF_DAY}) +{_NO_YEAR_NEXT}",  # syslog
        rf"(?P<month>\d\d)-(?P<day>\d\d) (?P<time>{TIME_OF_DAY}) +",  # Android
    )
]


def read_text_log(path: str, text: str) -> Table | None:
    """None if the text is no such log. Lines without a date continue the one before, and are left out."""
    head = [line for line in text[:100_000].split("\n") if line.strip()][:HEAD_LINES]
    start = next((start for start in _STARTS if sum(bool(start.match(line)) for line in head) > len(head) / 2), None)
    if start is None or _is_header(head[0], start):
        return None
    lines = pd.Series(text.split("\n"))
    cells = lines.set_axis(lines.index + 1).str.extract(start).dropna(subset="time")
    cells["time"] = cells["time"].str.strip()
    cells = cells[list(start.groupindex)]
    words = cells["message"].str.split(r"[\s;]+|,\s+", n=MAX_WORDS, expand=True, regex=True).fillna("")
    header = [] if start.match(head[0]) else head[0].lstrip("# ").split()[1:]
    is_named = len(set(header) - set(cells.columns)) == len(header) == words.shape[1]
    first = len(cells.columns)
    words.columns = pd.Index(header if is_named else [f"column {first + n}" for n in range(words.shape[1])])
    is_free_text = not is_named and not all(looks_numeric(words[name].iloc[:HEAD_LINES]) for name in words)
    table = cells.drop(columns="message").join(words)
    return Table(path, table.assign(message=cells["message"]) if is_free_text else table, separator=" ")


def _is_header(line: str, start: re.Pattern[str]) -> bool:
    """Of a table with separators, in which more than a date shares the first cell."""
    return not start.match(line) and bool(re.fullmatch(r"[^\d,;\t]+[,;\t].*", line)) and ", " not in line
