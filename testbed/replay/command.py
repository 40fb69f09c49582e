"""The `replay` command."""

import json
from pathlib import Path

import click

from shared.config.options import with_settings
from shared.config.settings import READING, Settings
from shared.errors import BadInput
from shared.storage import run_folder
from shared.wording import printable
from testbed.replay.device import BATTERY_SETTINGS, battery_of

PICTURE, RECORD = "replay.png", "replay.json"


@click.command()
@click.argument("path", metavar="LOG")
@click.option("--column", metavar="NAME", help="The battery's column, by its name or by its number from 1.")
@click.option("--device", metavar="NAME", help="Whose rows to read, if the log holds several devices.")
@click.option("--sensor", "sensor_id", metavar="ID", help="Whose battery settings to take, if --config has several.")
@with_settings("replay", *BATTERY_SETTINGS, "location", "start_date", *READING, "out")
def replay(
    settings: Settings, as_json: bool, path: str, column: str | None, device: str | None, sensor_id: str | None
) -> None:
    """Run a logged battery history through the gateway, and show what it would have said."""
    from shared.measured.options import ReadingOptions
    from testbed.replay import picture, summary
    from testbed.replay.battery_log import read_log
    from testbed.replay.run import run_log

    battery = battery_of(settings, sensor_id, device)
    folder = Path(settings.out or run_folder.new_folder_name("replay"))
    _check_free(folder)
    options = settings.pick(ReadingOptions, device=device)
    log = read_log(path, column, options, battery.get("battery_scale"), settings.start_date)
    result = run_log(log, battery, settings.location)

    record = summary.record_of(log, result) | {"picture": str(folder / PICTURE)}
    run_folder.make_folder(folder)
    picture.draw(log, result, folder / PICTURE)
    run_folder.write_whole(folder / RECORD, json.dumps(record, indent=2) + "\n")
    if as_json:
        click.echo(json.dumps(record))
        return
    for line in (*summary.in_words(log, result), f"Picture: {folder / PICTURE}"):
        click.echo(printable(line))


def _check_free(folder: Path) -> None:
    run_folder.check_free(folder)
    for name in (PICTURE, RECORD):
        if (folder / name).exists():
            raise BadInput(f"--out {folder} already holds another replay ({name}); choose a new folder")
