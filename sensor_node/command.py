"""`freshgate sensor`."""

import click

from shared.config.options import print_record, with_settings
from shared.config.settings import DAEMON, HARVEST, LOSS, READING, Settings
from shared.logs import log_to_stderr
from shared.stop import Stop


@click.command()
@with_settings(
    "sensor",
    *("harvest_rate", "battery", *LOSS, *DAEMON, "state", "trace_sensors", "day_length", *HARVEST, *READING),
    spell={"sensor": "--id"},
)
def sensor(settings: Settings, as_json: bool) -> None:
    """Run an emulated sensor, or a whole fleet on one connection."""
    log_to_stderr(timestamps=True)
    with Stop() as stop:
        from sensor_node.daemon import run_sensor

        print_record(run_sensor(settings, stop), as_json)
