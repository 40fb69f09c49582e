"""A sweep's rows as a figure, a table and an answer in words."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.ticker import MaxNLocator

from testbed.showing.figures import GREY, POLICY_COLOURS, SKY, new_figure, save_figure
from testbed.studies.sweep import AOI, COST, WORST_MONTH, Row

MAX_PANELS = 12
MEASURES = {
    AOI: "mean on-demand AoI (slots)",
    COST: "mean cost",
    WORST_MONTH: "on-demand AoI of the worst month (slots)",
}


def _place(row: Row, names: Sequence[str]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {_size(name, row[name])}" for name in names)


def _size(name: str, value: Any) -> str:
    return f"{value * 1e4:.3g} cm²" if name == "panel_area" else str(value)


def _label(row: Row) -> str:
    """Outside its model, a policy's name must not pass for a claim."""
    return f"{row['policy']} (a heuristic here)" if row["caveat"] else str(row["policy"])


def draw_sweep(rows: list[Row], varied: Sequence[str], measure: str, target: float | None, stem: Path) -> None:
    """The first of `varied` runs along x. Each setting of the others gets a panel, and each policy a line."""
    across, *others = varied
    panels: dict[str, dict[str, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: row[across]):
        panels.setdefault(_place(row, others), {}).setdefault(row["policy"], []).append(row)
    count = min(len(panels), MAX_PANELS)
    columns = min(count, 3)
    lines = -(-count // columns)
    figure, axes = new_figure(2.6 + 4 * columns, 0.8 + 3.3 * lines, lines, columns, sharey=True)
    for panel, (title, policies) in zip(axes, panels.items(), strict=False):
        for policy, points in policies.items():
            x, y = [point[across] for point in points], [point[measure] for point in points]
            style = "o--" if policy == "exact-battery" else "o-"
            (line,) = panel.plot(
                x,
                y,
                style,
                markersize=3.5,
                color=POLICY_COLOURS.get(policy, SKY),
                label=_label(points[0]).replace("$", r"\$"),
            )
            low, high = ([point[end] or point[measure] for point in points] for end in ("ci_low", "ci_high"))
            panel.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        if target is not None:
            panel.axhline(target, color=GREY, linestyle=":", label=f"target {target:g}")
        if isinstance(rows[0][across], int):
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title=title, xlabel="panel area (m²)" if across == "panel_area" else across.replace("_", " "))
    for panel in axes[count:]:
        panel.set_visible(False)
    if len(panels) > count:
        figure.suptitle(f"The first {count} of {len(panels)} panels; sweep.csv has them all")
    figure.supylabel(MEASURES[measure], fontsize=10)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper right" if columns > 1 else "outside right upper",
        ncols=5 if columns > 1 else 1,
        frameon=False,
    )
    save_figure(figure, stem)


def by_policy(rows: list[Row], varied: Sequence[str], measure: str) -> list[dict[str, Any]]:
    """One row a point, with a column for each policy. A simulated value has half its 95% interval beside it."""
    table: dict[str, dict[str, Any]] = {}
    for row in rows:
        line = table.setdefault(_place(row, varied), {name: row[name] for name in varied})
        is_exact = row["ci_high"] is None
        line[row["policy"]] = row[measure] if is_exact else f"{row[measure]:.4g} ± {row['ci_high'] - row[measure]:.2g}"
    return list(table.values())


def notes(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(row[key] for row in rows for key in ("caveat", "interval_warning") if row[key]))


def in_words(answer: Row, name: str, others: Sequence[str], measure: str, target: float) -> str:
    who = ", ".join(filter(None, [answer["policy"], _place(answer, others)]))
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
