"""A sweep's rows as a figure, a table and an answer in words."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.ticker import MaxNLocator

from testbed.showing.figures import GREY, POLICY_COLOURS, SKY, new_figure, save_figure
from testbed.studies.sweep import Row

MAX_PANELS = 12


def _place(row: Row, names: Sequence[str]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {row[name]}" for name in names)


def draw_sweep(rows: list[Row], varied: Sequence[str], target: float | None, stem: Path) -> None:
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
            x, y = [point[across] for point in points], [point["mean_on_demand_aoi"] for point in points]
            style = "o--" if policy == "exact-battery" else "o-"
            (line,) = panel.plot(
                x, y, style, markersize=3.5, color=POLICY_COLOURS.get(policy, SKY), label=policy.replace("$", r"\$")
            )
            low, high = (
                [point[end] or point["mean_on_demand_aoi"] for point in points] for end in ("ci_low", "ci_high")
            )
            panel.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        if target is not None:
            panel.axhline(target, color=GREY, linestyle=":", label=f"target {target:g}")
        if isinstance(rows[0][across], int):
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title=title, xlabel=across.replace("_", " "))
    for panel in axes[count:]:
        panel.set_visible(False)
    if len(panels) > count:
        figure.suptitle(f"The first {count} of {len(panels)} panels; sweep.csv has them all")
    figure.supylabel("mean on-demand AoI (slots)", fontsize=10)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper right" if columns > 1 else "outside right upper",
        ncols=5 if columns > 1 else 1,
        frameon=False,
    )
    save_figure(figure, stem)


def by_policy(rows: list[Row], varied: Sequence[str]) -> list[dict[str, Any]]:
    """One row a point, with a column for each policy."""
    table: dict[str, dict[str, Any]] = {}
    for row in rows:
        table.setdefault(_place(row, varied), {name: row[name] for name in varied})[row["policy"]] = row[
            "mean_on_demand_aoi"
        ]
    return list(table.values())


def in_words(answer: Row, name: str, others: Sequence[str], target: float) -> str:
    who = ", ".join(filter(None, [answer["policy"], _place(answer, others)]))
    what, cost = name.replace("_", " "), f"{answer['mean_on_demand_aoi']:.4f}"
    if answer[name] is None:
        return f"{who}: no {what} up to {answer['tried_up_to']} meets an AoI of {target:g} (that one gives {cost})"
    return f"{who}: the smallest {what} that meets an AoI of {target:g} is {answer[name]} (it gives {cost})"
