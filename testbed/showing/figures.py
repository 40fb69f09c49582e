"""The look that all figures share. pyplot is never used, so no window opens and a caller's own plots are left alone."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#555555",
)
POLICY_COLOURS = {
    "optimal": BLUE,
    "greedy": RED,
    "exact-battery": GREEN,
    "most-likely": ORANGE,
    "adaptive": PURPLE,
    "interval": GREY,
}


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def save_figure(figure: Figure, stem: Path) -> None:
    figure.savefig(stem.with_suffix(".png"), dpi=130)
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    with matplotlib.rc_context({"svg.hashsalt": "freshgate"}):  # so that the same figure gives the same file
        figure.savefig(stem.with_suffix(".svg"), metadata={"Date": None})
