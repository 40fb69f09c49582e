"""Column names from the rows of words above a table, which may be stacked: device, name, kind and unit."""

import re

from shared.measured.units import parse_unit

Cells = list[str]
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|(deg ?|°)[cf]?|[ck%-]|[mk]?[va]|[hk]?pa|mbar|m/s|mm|hz|ppm|s|ts|rn|utc", re.IGNORECASE
)
_TIME_FORMAT = re.compile(r"[dmy]{1,4}([-/.])[dmy]{1,2}\1[dmy]{1,4}.*|hh:mm.*", re.IGNORECASE)
_KIND = re.compile(r"analog|counter|status|avg|smp|tot|min|max|std|mean|sum", re.IGNORECASE)
_TIME_WORD = re.compile(r"time|date|zeit|datum|year|hour", re.IGNORECASE)


def _is_unit_row(cells: Cells) -> bool:
    filled = [cell for cell in cells if cell and not _TIME_FORMAT.fullmatch(cell)]
    units = [cell for cell in filled if parse_unit(cell) or _OTHER_UNIT.fullmatch(cell)]
    return len(units) > len(filled) / 2 and not any(map(_TIME_WORD.search, set(filled) - set(units)))


def _worth_as_names(cells: Cells) -> tuple[bool, int, bool]:
    names = {cell for cell in cells if re.search(r"[^\W\d]", cell)}
    return not all(map(_KIND.fullmatch, names)), len(names), any(map(_TIME_WORD.search, names))


def names_from(stack: list[Cells], width: int) -> Cells:
    """`stack` has the rows that fit the table, from top to bottom. Every column gets a name of its own."""
    stack = [cells + [""] * (width - len(cells)) for cells in stack] or [[""] * width]
    units = next((cells for cells in reversed(stack[1:]) if _is_unit_row(cells)), None)
    others = [cells for cells in stack if cells is not units]
    names = max(reversed(others), key=_worth_as_names)
    for cells in reversed(others[: others.index(names)]):  # a device's row tells equal names apart
        names = [
            f"{above} {name}".strip() if name and names.count(name) > 1 else name
            for above, name in zip(cells, names, strict=True)
        ]
    if units:
        names = [_with_unit(name, unit) for name, unit in zip(names, units, strict=True)]
    names = [name or f"column {number}" for number, name in enumerate(names, 1)]
    return [name if name not in names[:place] else f"{name} {place + 1}" for place, name in enumerate(names)]


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return f"{name} ({unit})" if name and unit else name or unit
