"""A sweep's rows as a table and an answer in words."""

from collections.abc import Sequence
from typing import Any

from testbed.showing.bound_meanings import BOUND_MEANINGS
from testbed.studies.sweep import COST, WORST_MONTH, Row


def place_of(row: Row, names: Sequence[str]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {_size(name, row[name])}" for name in names)


def _size(name: str, value: Any) -> str:
    return f"{value * 1e4:.3g} cm²" if name == "panel_area" else str(value)


def by_policy(rows: list[Row], varied: Sequence[str], measure: str) -> list[dict[str, Any]]:
    """One row a point, with a column for each policy. A simulated value has half its 95% interval beside it."""
    table: dict[str, dict[str, Any]] = {}
    for row in rows:
        line = table.setdefault(place_of(row, varied), {name: row[name] for name in varied})
        if "lower_bound" in row:
            line["lower_bound"] = row["lower_bound"]
        line[row["policy"]] = _cell(row, measure)
    return list(table.values())


def _cell(row: Row, measure: str) -> Any:
    if row["ci_high"] is not None:
        return f"{row[measure]:.4g} ± {row['ci_high'] - row[measure]:.2g}"
    return f"{row[measure]:.4g} (not exact)" if row["accuracy_warning"] else row[measure]


def notes(rows: list[Row]) -> list[str]:
    said = [row[key] for row in rows for key in ("caveat", "interval_warning")]
    said += [BOUND_MEANINGS.get(row.get("bound_kind", "")) for row in rows]
    return list(dict.fromkeys(filter(None, said)))


def in_words(answer: Row, name: str, others: Sequence[str], measure: str, target: float) -> str:
    who = ", ".join(filter(None, [answer["policy"], place_of(answer, others)]))
    what, cost = name.replace("_", " "), f"{answer[measure]:.4f}"
    goal = f"{'a cost' if measure == COST else 'an AoI'} of {target:g}" + " in the worst month" * (
        measure == WORST_MONTH
    )
    if answer[name] is None:
        return f"{who}: no {what} up to {_size(name, answer['tried_up_to'])} meets {goal} (that one gives {cost})"
    least, sure = answer["might_meet"], answer["surely_meets"]
    if least == sure:
        return f"{who}: the smallest {what} that meets {goal} is {_size(name, answer[name])} (it gives {cost})"
    sizes = f"from {_size(name, least)} " + ("up" if sure is None else f"to {_size(name, sure)}")
    return (
        f"{who}: the smallest {what} that meets {goal} is about {_size(name, answer[name])} (it gives {cost}). "
        f"The runs cannot tell the sizes {sizes} apart; more --replicas would narrow that"
    )
