"""A header with one name fewer than the rows have cells: which column is the one without a name."""

import re

from shared.measured.headers import Cells
from shared.measured.table import DATE, UNIX_TIME

_TIME_NAME = re.compile(
    r"time|dat[aeu]|zeit|tijd|temps|fecha|hora|heure|stamp|epoch|unix|when|period|day|year|utc|_at$|^(t|ts|dt)\b", re.I
)
_ROW_NAME = re.compile(r"(.*[\W_])?(id|index|no|nr|n|row|record|seq|#)\.?", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]*")


def unnamed_place(names: Cells, rows: list[Cells], separator: str, is_first_quoted: bool) -> int:
    """The first, where R's write.table puts its row names; a clock that a space cut from its date; or the last."""
    last, row = len(names), rows[0]
    if not any(cells[-1] for cells in rows):
        return last
    dated = next((place for place, cell in enumerate(row) if DATE.match(cell) or UNIX_TIME.fullmatch(cell)), None)
    timed = next((place for place, name in enumerate(names) if _TIME_NAME.search(name)), None)
    if dated is not None and dated == timed:
        return dated + 1 if separator == " " and _CLOCK.fullmatch(row[dated + 1]) else last
    if len({cells[0] for cells in rows}) < len(rows):
        return last
    if dated is not None and dated - 1 == timed:
        return 0
    if is_first_quoted and not any(map(_ROW_NAME.fullmatch, names[:1])):
        return 0
    may_be_decimal_commas = separator == "," and all(cells[-1].isdecimal() for cells in rows)
    are_row_names = dated == 0 or all(cells[0] == str(number) for number, cells in enumerate(rows, 1))
    is_named = timed == 0 or _ROW_NAME.fullmatch(names[0])
    return 0 if are_row_names and not is_named and not may_be_decimal_commas else last
