"""`freshgate gateway` and `solve`."""

import click

from shared.config.options import print_record, with_settings
from shared.config.settings import DAEMON, LOSS, MODEL, POLICY, Settings
from shared.logs import log_to_stderr
from shared.stop import Stop


@click.command()
@with_settings(
    "gateway",
    *(*MODEL, *LOSS, *POLICY, *DAEMON, "clients", "state", "trace_sensors", "day_length", "commands", "battery_scale"),
    *("client_rate", "http", "http_host", "home_assistant", "discovery_prefix"),
)
def gateway(settings: Settings, as_json: bool) -> None:
    """Run the gateway: answer requests, and command sensors when it pays."""
    log_to_stderr(timestamps=True)
    with Stop() as stop:
        from gateway.service.daemon import run_gateway

        print_record(run_gateway(settings, stop), as_json)


@click.command()
@with_settings("solve", *MODEL, "belief_depth", "method")
@click.option("--out", metavar="FILE", help="Write the table, for `gateway --policy-file`.")
def solve(settings: Settings, as_json: bool, out: str | None) -> None:
    """Compute the optimal policy table and its exact costs."""
    from gateway.solution import solution_of

    solution = solution_of(settings)
    if out:
        solution.save(out)
        click.echo(f"wrote {out}", err=True)
    record = solution.as_dict()
    if as_json:
        print_record(record, as_json)
        return
    click.echo(f"{solution.model}\n\nMean on-demand AoI, exact")
    for name, label in (("optimal", ""), ("most_likely", ""), ("greedy", ""), ("exact_battery", "  (lower bound)")):
        click.echo(f"  {name.replace('_', '-'):<15}{record[name]:12.7f}{label}")
    click.echo(
        f"\nSolved in {1000 * solution.solve_seconds:.1f} ms ({solution.method}, {solution.iterations} iterations) at "
        f"belief depth {solution.belief_depth}. It commands in {solution.command_rate:.4%} of the slots.\n\n"
        "Least AoI at which a request triggers a command (--json has the whole table)"
    )
    steps = range(min(solution.belief_depth + 1, 14))
    click.echo("  step  " + "".join(f"{step:>5}" for step in steps))
    for row, thresholds in enumerate(record["thresholds"][:12]):
        click.echo(f"  row {row:<2}" + "".join(f"{thresholds[step] or '-':>5}" for step in steps))
