"""A sweep's rows as a figure that is fit to print."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.ticker import MaxNLocator

from testbed.showing.figures import (
    COLUMN,
    GREY,
    OTHER_COLOURS,
    PAGE,
    POLICY_COLOURS,
    LogAxes,
    add_heading,
    for_print,
    new_figure,
    plain,
    save_figure,
)
from testbed.studies.fixed_parameters import SYMBOLS
from testbed.studies.sweep import AOI, COST, WORST_MONTH, Row
from testbed.studies.sweep_output import place_of

MAX_PANELS, MAX_COLUMNS = 12, 3
PANEL_HEIGHT, LEGEND_LINE = 2.35, 0.15  # inches
SHORT_LABEL = 22  # characters; two such labels fit side by side in a column
MARKERS = "os^Dv<>p"  # so that the lines differ in black and white too
MEASURES = {AOI: "mean on-demand AoI (slots)", WORST_MONTH: "AoI of the worst month (slots)"}
UNITS = {
    "panel_area": " (m²)",
    "max_aoi": " (slots)",
    "harvest_rate": " (units a slot)",
    "budget": " (commands a slot)",
}


class Look(NamedTuple):
    measure: str
    cost: str  # its name
    fixed: list[str]
    target: float | None
    log_axes: LogAxes


@for_print
def draw_sweep(rows: list[Row], varied: Sequence[str], look: Look, stem: Path) -> None:
    """The first of `varied` runs along x. Each setting of the others gets a panel, and each policy a line."""
    across, *others = varied
    panels: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[across]):
        panels.setdefault(place_of(row, others), []).append(row)
    count = min(len(panels), MAX_PANELS)
    columns = 2 if count == 4 else min(count, MAX_COLUMNS)
    lines = -(-count // columns)
    figure, axes = new_figure(COLUMN if count == 1 else PAGE, PANEL_HEIGHT * lines, lines, columns, sharey=True)
    styles = _styles(rows)
    for panel, (title, points) in zip(axes, panels.items(), strict=False):
        _draw_panel(panel, points, across, styles, look)
        panel.set_title(title)
    look.log_axes.apply(axes[:count])
    for panel in axes[count:]:
        panel.set_visible(False)
    cost = Path(look.cost).name
    for panel in axes[::columns]:
        panel.set_ylabel(plain(f"mean cost, {cost}") if look.measure == COST else MEASURES[look.measure])
    facts = list(look.fixed)
    if capped := sum(bool(row["cap_warning"]) for row in rows):
        facts.append(f"Δmax decides {capped} of {len(rows)} points")
    if len(panels) > count:
        facts.append(f"the first {count} of {len(panels)} panels")
    add_heading(figure, facts)
    _add_legend(figure, axes)
    save_figure(figure, stem)


def _doubt(row: Row) -> str | None:
    """Outside its model, a policy's name must not pass for a claim."""
    if row["caveat"]:
        return "no bound" if row["policy"] == "exact-battery" else "a heuristic"
    return "not exact" if row["accuracy_warning"] else None


def _styles(rows: list[Row]) -> dict[str, dict[str, Any]]:
    styles, spare_colours = {}, cycle(OTHER_COLOURS)
    for policy, marker in zip(dict.fromkeys(row["policy"] for row in rows), cycle(MARKERS)):
        doubts = [_doubt(row) for row in rows if row["policy"] == policy]
        said = " or ".join(dict.fromkeys(filter(None, doubts)))
        caveat = f" ({said} {'here' if all(doubts) else 'at the open marks'})" if said else ""
        styles[policy] = {
            "color": POLICY_COLOURS.get(policy) or next(spare_colours),
            "marker": marker,
            "linestyle": "--" if policy == "exact-battery" else "-",
            "label": plain(Path(policy).name + caveat),
        }
    return styles


def _draw_panel(panel: Any, rows: list[Row], across: str, styles: dict[str, dict[str, Any]], look: Look) -> None:
    def of(points: list[Row], key: str = look.measure) -> list[float]:
        return [point[look.measure] if point[key] is None else point[key] for point in points]

    for policy, style in styles.items():
        points = [row for row in rows if row["policy"] == policy]
        doubted = [point for point in points if _doubt(point)]
        face = "white" if doubted == points else style["color"]
        panel.plot(of(points, across), of(points), markerfacecolor=face, **style)
        panel.plot(
            of(doubted, across), of(doubted), style["marker"], color=style["color"], markerfacecolor="white", zorder=3
        )
        band = (of(points, across), of(points, "ci_low"), of(points, "ci_high"))
        panel.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
    if "lower_bound" in rows[0]:
        kinds = " or ".join(dict.fromkeys(row["bound_kind"] for row in rows))
        panel.plot(
            of(rows, across), of(rows, "lower_bound"), "_-.", color="black", linewidth=0.8, label=f"{kinds} bound"
        )
    if look.target is not None:
        panel.axhline(look.target, color=GREY, linestyle=":", label=f"target {look.target:g}")
    if isinstance(rows[0][across], int):
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    name = "cap on the age" if across == "max_aoi" else across.replace("_", " ")
    panel.set_xlabel(f"{name} {SYMBOLS.get(across, '')}".strip() + UNITS.get(across, ""))


def _add_legend(figure: Any, axes: list[Any]) -> None:
    """Below the panels, in room of its own."""
    keys = {label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    columns = round(figure.get_figwidth() / COLUMN) * (2 if max(map(len, keys)) <= SHORT_LABEL else 1)
    figure.set_figheight(figure.get_figheight() + LEGEND_LINE * -(-len(keys) // columns))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns, frameon=False)
