"""The commands that run the system: `demo`, `simulate` and `broker`."""

import threading
import time
from functools import partial
from pathlib import Path

import click

from shared.config.options import print_record, reports_errors, with_settings
from shared.config.settings import ACCESS, SCENARIO, Settings
from shared.errors import RunFailed
from shared.logs import log, log_to_stderr
from shared.stop import Stop

embedded_option = click.option(
    "--embedded", is_flag=True, help="Use the embedded broker even if mosquitto is installed."
)


def _open_page(url: str) -> None:
    import webbrowser

    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


@click.command()
@with_settings("demo", *SCENARIO, "lockstep", "lockstep_timeout", *ACCESS, "http")
@embedded_option
@click.option("--live", is_flag=True, help="Run a small mixed solar fleet on the clock, and open its live view.")
def demo(settings: Settings, as_json: bool, embedded: bool, live: bool) -> None:
    """Run broker, gateway, sensor and users as separate processes."""
    log_to_stderr()
    with Stop() as stop:
        from testbed.running.demo import demo_slots, run_demo, with_demo_defaults
        from testbed.running.scenario import scenario_of
        from testbed.showing.progress import show_progress
        from testbed.showing.result_table import print_result

        settings = with_demo_defaults(settings, live)
        scenario = scenario_of(settings, partial(demo_slots, settings))
        with show_progress("slot") as progress:
            summary = run_demo(scenario, stop, progress, embedded=embedded, on_page=_open_page if live else None)
    report = None
    if settings.trace_sensors != ("none",):
        from testbed.showing.report.page import write_report

        report = write_report(Path(summary["out"]))
    if as_json:
        print_record(summary, as_json)
    else:
        print_result(summary)
    click.echo(f"Traces and summary: {summary['out']}" + (f"\nReport: {report}" if report else ""), err=as_json)


@click.command()
@with_settings("simulate", *SCENARIO, "replicas", "compare")
def simulate(settings: Settings, as_json: bool) -> None:
    """Run the same cores in one process, with no broker."""
    from testbed.running.experiment import run_experiment
    from testbed.running.scenario import scenario_of
    from testbed.showing.progress import show_progress

    log_to_stderr()
    scenario = scenario_of(settings)
    with show_progress("replica" if settings.replicas > 1 else "slot", quiet_s=3) as progress:
        summary = run_experiment(scenario, progress=progress)
    if summary.get("interrupted"):
        log.warning("stopped after %d of %d slots", summary["slots"], scenario.slots)
    if as_json or not summary["slots"]:
        print_record(summary, as_json)
        return
    from testbed.showing.result_table import print_result

    print_result(summary)
    if settings.out:
        click.echo(f"Traces and summary: {settings.out}")


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=1883,
    envvar="FRESHGATE_PORT",
    show_default=True,
    help="0 picks a free one.",
)
@embedded_option
@reports_errors
def broker(port: int, embedded: bool) -> None:
    """Run an MQTT broker on loopback: mosquitto if installed, else the embedded one."""
    from testbed.running.broker import Broker

    with Stop() as stop, Broker(port, embedded=embedded) as started:
        click.echo(f"{started.name} is listening on {started.url}")
        while not stop.requested:
            if not started.child.running:
                raise RunFailed(started.child.obituary())
            time.sleep(0.1)
