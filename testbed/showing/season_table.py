"""A physical node's season on the terminal."""

from typing import Any

import click

from shared.wording import printable
from testbed.seasons.wording import comparison, hardware_in_words, season_in_words
from testbed.showing.tables import print_rows

NAMED_NODES = 10  # the JSON has them all


def print_season(summary: dict[str, Any]) -> None:
    for node in summary["nodes"][:NAMED_NODES]:
        click.echo(f"{node['sensor']}: {hardware_in_words(node)}")
    click.echo(printable(season_in_words(summary)))
    print_rows(comparison(summary))
    if (runs := len(summary["nodes"]) * summary.get("replicas", 1)) > 1:
        click.echo(f"Over {runs} runs: ages are means, counts and hours are sums, and the rest is the worst.")
    if ends := summary.get("mean_age_interval_min"):
        click.echo(f"The 95% confidence interval of the mean age is {ends[0]:.1f} to {ends[1]:.1f} min.")
    click.echo(f"Note: {summary['caveat']}.")
