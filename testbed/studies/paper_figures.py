"""The paper's two result figures, drawn from this implementation, with their data."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from gateway.exact.solution import Solution
from testbed.showing.figures import BLUE, GREEN, GREY, RED, new_figure, save_figure
from testbed.showing.tables import write_csv

WAIT = "#f6d9c5"
SHOWN_AOI = 28


def policy_structure(solution: Solution, stem: Path) -> None:
    ages = np.arange(1, solution.model.max_aoi + 1)
    command = ages >= solution.thresholds[:, :, None]
    rows = [
        {"belief_row": row, "belief_step": step, "aoi": aoi + 1, "command": int(action)}
        for (row, step, aoi), action in np.ndenumerate(command)
    ]
    write_csv(stem.with_suffix(".csv"), rows)
    figure, axes = new_figure(10, 3.8, 1, len(command), sharey=True)
    for row, (panel, actions) in enumerate(zip(axes, command, strict=True)):
        cells = (np.arange(len(actions) + 1) - 0.5, np.arange(SHOWN_AOI + 1) + 0.5, actions.T[:SHOWN_AOI])
        panel.pcolormesh(*cells, cmap=ListedColormap([WAIT, BLUE]), vmin=0, vmax=1, edgecolors="white", linewidth=0.3)
        origin = {0: "from the uniform start", 1: "after level 1, or a silence"}.get(row, f"after level {row}")
        panel.set(title=f"row {row}: {origin}", xlabel="belief step")
        panel.title.set_fontsize(10)
    axes[0].set_ylabel(f"AoI Δ (it commands up to {solution.model.max_aoi})")
    keys = [Patch(color=BLUE, label="command"), Patch(color=WAIT, label="answer from the cache")]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"The optimal action on a request ({solution.model}, M = {solution.belief_depth})", fontsize=11)
    save_figure(figure, stem)


def cost_by_depth(solution: Solution, costs: dict[int, float], measured: dict[str, Any], stem: Path) -> None:
    baselines = {"greedy": solution.greedy, "exact_battery": solution.exact_battery}
    write_csv(
        stem.with_suffix(".csv"),
        [{"belief_depth": depth, "optimal": cost, **baselines} for depth, cost in costs.items()],
    )
    figure, (panel,) = new_figure(7.2, 4)
    panel.axhline(solution.greedy, color=RED, label=f"greedy, {solution.greedy:.3f}")
    panel.plot(
        list(costs),
        list(costs.values()),
        "o-",
        color=BLUE,
        markersize=3,
        label=f"optimal table, {solution.optimal:.3f}",
    )
    panel.axhline(
        solution.exact_battery, color=GREEN, linestyle="--", label=f"exact-battery bound, {solution.exact_battery:.3f}"
    )
    mean, interval = measured["mean_on_demand_aoi"], measured["confidence_interval"]
    label = f"{measured['slots']:,} slots over a broker, 95% interval"
    half = interval[1] - mean if interval else 0
    panel.errorbar([solution.belief_depth], [mean], [half], fmt="s", color=GREY, capsize=4, markersize=4, label=label)
    panel.set(xlabel="belief depth M", ylabel="mean on-demand AoI (slots)", title=str(solution.model))
    panel.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.9))
    save_figure(figure, stem)
