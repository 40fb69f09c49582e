"""The report's figures."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from shared.model.arrays import Floats
from testbed.showing.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure
from testbed.showing.report.digest import Binned, Digest

WIDE, NARROW = 11.0, 5.4


def _slot_axis(panel: Any) -> None:
    panel.set_xlabel("slot")
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _legend(panel: Any) -> None:
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.1, fontsize=9)


def timeline(digest: Digest, laws: Floats, battery_size: int) -> Figure:
    first, last = digest.span
    rows = digest.window.reindex(np.arange(first, last + 1, dtype=float))
    figure, (age, battery, events) = new_figure(WIDE, 6.2, 3, sharex=True, height_ratios=[3, 3, 1.3])
    age.step(rows.index, rows.aoi, where="mid", color=BLUE, linewidth=1, label="AoI at the slot's end")
    served = rows[rows.requests > 0]
    age.plot(
        served.index, served.aoi, ".", color=ORANGE, markersize=3 if len(rows) < 600 else 0.5, label="served to a user"
    )
    age.set(ylabel="AoI (slots)", ylim=(0, None))
    _legend(age)

    box = (first - 0.5, last + 0.5, -0.5, battery_size + 0.5)
    heat = battery.imshow(
        laws.T,
        origin="lower",
        aspect="auto",
        extent=box,
        cmap="Blues",
        norm=PowerNorm(0.7, 0, 1),
        interpolation="nearest",
    )
    figure.colorbar(heat, ax=battery, label="believed chance", pad=0.01)
    if digest.truth is not None:
        truth = digest.truth.reindex(rows.index)
        battery.step(
            truth.index,
            truth.battery,
            where="mid",
            color=RED,
            linewidth=1.4 if len(rows) < 600 else 0.6,
            label="true battery",
        )
        _legend(battery)
    battery.set_ylabel("battery level")
    battery.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    battery.grid(False)

    commanded, updated = rows.command == 1, rows["update"] == 1
    lanes = {"silence": commanded & ~updated, "update": updated, "command": commanded}
    events.eventplot(
        [rows.index[hit] for hit in lanes.values()], colors=[RED, GREEN, GREY], linelengths=0.7, linewidths=1
    )
    events.set_yticks(range(3), list(lanes))
    events.set(xlim=box[:2], ylim=(-0.6, 2.6))
    _slot_axis(events)
    return figure


def running_mean(bins: Binned, references: dict[str, float], label: str) -> Figure:
    figure, (panel,) = new_figure(NARROW, 3.3)
    mean = bins.sums["cost"].cumsum() / np.maximum(bins.sums["rows"].cumsum(), 1)
    panel.plot(bins.ends, mean, color=BLUE, label="running mean")
    for (name, value), colour in zip(references.items(), (GREY, GREEN), strict=False):
        panel.axhline(value, color=colour, linestyle="--", linewidth=1, label=f"{name} {value:.4g}")
    shown = [*mean[len(mean) // 30 :], *references.values()]
    margin = 0.25 * (max(shown) - min(shown)) + 0.02 * max(shown) + 1e-3
    panel.set(ylabel=label, ylim=(max(min(shown) - margin, 0), max(shown) + margin))
    _slot_axis(panel)
    _legend(panel)
    return figure


def served_ages(digest: Digest) -> Figure:
    figure, (panel,) = new_figure(NARROW, 3.3)
    if digest.served:
        ages, counts = np.array(sorted(digest.served.items())).T
        edges = np.arange(0.5, ages[-1] + (width := -(-ages[-1] // 128)), width)
        panel.hist(ages, edges, weights=counts / counts.sum(), color=BLUE, rwidth=0.9)
    panel.set(xlabel="AoI of the answer (slots)", ylabel="share of slots with a request")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def energy(bins: Binned, assumed_rate: float) -> Figure:
    figure, (panel,) = new_figure(NARROW, 3.3)
    if "harvested" in bins.sums:
        lines = {name: bins.sums[name].cumsum() for name in ("harvested", "sent", "wasted")}
    else:
        expected, updates = assumed_rate * bins.sums["rows"].cumsum(), bins.sums["updates"].cumsum()
        lines = {"expected": expected, "updates": updates, "wasted (estimate)": np.maximum(expected - updates, 0)}
    for (name, values), colour in zip(lines.items(), (ORANGE, GREEN, RED), strict=True):
        panel.plot(bins.ends, values, color=colour, label=name)
    panel.set(ylabel="units of energy, in all", ylim=(0, None))
    _slot_axis(panel)
    _legend(panel)
    return figure


def learned_rate(bins: Binned) -> Figure:
    figure, (panel,) = new_figure(WIDE, 3.0)
    smooth = -(-60 // bins.width)
    if "own_harvested" in bins.sums:
        true = bins.mean("own_harvested", "own_rows", smooth)
        panel.fill_between(
            bins.ends, true, color=ORANGE, alpha=0.45, linewidth=0, label=f"true, over {smooth * bins.width} slots"
        )
    panel.plot(bins.ends, bins.mean("learned", "estimates", smooth), color=PURPLE, linewidth=1.2, label="learned")
    panel.set(ylabel="harvest (units a slot)", ylim=(0, None))
    _slot_axis(panel)
    _legend(panel)
    return figure
