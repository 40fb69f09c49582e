"""`freshgate sensor`."""

from contextlib import ExitStack

import click

from shared.config.options import print_record, with_settings
from shared.config.settings import DAEMON, ENERGY, HARVEST, LOSS, READING, SLEEP, Settings
from shared.logs import log_to_stderr
from shared.stop import Stop


@click.command()
@with_settings(
    "sensor",
    *("harvest_rate", "battery", *LOSS, *ENERGY, *SLEEP, *DAEMON, "state", "trace_sensors", "day_length"),
    *(*HARVEST, *READING),
    spell={"sensor": "--id"},
    unflagged=("max_aoi",),
)
def sensor(settings: Settings, as_json: bool) -> None:
    """Run an emulated sensor, or a whole fleet on one connection."""
    log_to_stderr(timestamps=True)
    with Stop() as stop:
        from sensor_node.daemon import NodeConfig, SensorDaemon
        from sensor_node.harvesters import HarvestConfig, harvest_of
        from sensor_node.signals import SignalConfig, signal_of
        from shared.config.fleet_config import emulated_fleet_of
        from shared.measured.options import ReadingOptions
        from shared.mqtt.access import AccessConfig, access_of
        from shared.mqtt.follower import Patience, follow

        access, fleet, reading = (
            access_of(settings.pick(AccessConfig)),
            emulated_fleet_of(settings),
            settings.pick(ReadingOptions),
        )
        harvest = harvest_of(settings.pick(HarvestConfig, reading=reading), fleet)
        signal = signal_of(settings.pick(SignalConfig, reading=reading), fleet)
        with ExitStack() as cleanup:
            config = settings.pick(NodeConfig, settings_record=settings.record())
            daemon = SensorDaemon(config, fleet, harvest, signal, cleanup)
            follow(daemon, settings.pick(Patience), access, stop)
        print_record(daemon.summary(), as_json)
