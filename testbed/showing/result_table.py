"""A run's result beside what it should be compared with."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def print_result(summary: Mapping[str, Any]) -> None:
    mean, interval = summary["mean_on_demand_aoi"], summary["confidence_interval"]
    table = Table("Mean on-demand AoI", "", "", box=box.SIMPLE_HEAD, pad_edge=False)
    table.columns[1].justify = "right"
    spread = f"95% confidence interval {interval[0]:.3f} to {interval[1]:.3f}" if interval else ""
    table.add_row(f"measured, {summary['policy']}", f"{mean:.3f}", spread, style="bold")
    for key, label, note in (
        ("weighted_on_demand_aoi", "measured, by weight", ""),
        ("theory", "theory", "exact, in the long run"),
        ("optimal_same_draws", "optimal", "on the same draws"),
        ("optimal", "optimal, theory", "exact, in the long run"),
        ("greedy_same_draws", "greedy", "on the same draws"),
        ("lower_bound", f"{summary.get('bound_kind')} bound", "no policy does better on average"),
    ):
        if (value := summary.get(key)) is not None:
            gap = f"; measured is {mean / value - 1:+.1%}" if key.endswith("same_draws") and value else ""
            table.add_row(label, f"{value:.3f}", note + gap)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table)
    replicas = f"{summary['replicas']} replicas of " if "replicas" in summary else ""
    sensors = f" of {summary['sensor_count']:,} sensors" if summary["sensor_count"] > 1 else ""
    console.print(
        f"{replicas}{summary['slots']:,} slots{sensors} at {summary['slots_per_second'] or 0:,.0f} a second, "
        f"seed {summary['seed']}; {summary['commands']:,} commands, {summary['updates']:,} updates",
        soft_wrap=True,
    )
