"""How well the gateway foretells the end of real batteries: python -m benchmarks.logs FOLDER.

docs/devices/batteries.md says where the logs in the folder come from.
"""

import sys
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from shared.measured.options import ReadingOptions
from testbed.replay.battery_log import read_log
from testbed.replay.run import LOW_BATTERY, Day, run_log, spells_of

DAYS_AHEAD = (28, 21, 14, 7)


class Case(NamedTuple):
    name: str
    file: str
    column: str
    battery: dict[str, str]
    end: date  # when the device first stopped
    falling: tuple[tuple[date, date], ...]  # from the plotted volts; the days outside these stretches are healthy
    device: str | None = None


LOGGER_END, CARD_END, AA_END = date(2025, 4, 24), date(2025, 10, 27), date(2020, 9, 29)
LOGGER_FALLS = ((date(2025, 2, 4), date(2025, 2, 23)), (date(2025, 3, 18), LOGGER_END))
LIPO = {"chemistry": "lipo"}
LIPO_PERCENT = LIPO | {"battery_scale": "percent"}
AA_FALLS = ((AA_END - timedelta(60), AA_END),)  # they fall all their life; twice the warning's 30 days is too early
CASES = (
    Case("LiPo logger", "battery_two_loggers.csv", "volts", LIPO, LOGGER_END, LOGGER_FALLS, "waterLevel_0002"),
    Case(
        "its percent", "battery_two_loggers.csv", "percent", LIPO_PERCENT, LOGGER_END, LOGGER_FALLS, "waterLevel_0002"
    ),
    Case("LiPo card", "battery_brown_outs.csv", "3", LIPO, CARD_END, ((date(2025, 10, 10), CARD_END),)),
    Case("two AA cells", "battery_two_aa.csv", "vcc", {"chemistry": "alkaline"}, AA_END, AA_FALLS),
)


def days_of(case: Case, folder: Path) -> list[Day]:
    options = ReadingOptions(device=case.device)
    log = read_log(str(folder / case.file), case.column, options, case.battery.get("battery_scale"))
    return [day for day in run_log(log, case.battery).days if day.date <= case.end]


def row_of(case: Case, days: list[Day]) -> list[str]:
    lasting = [spell for spell in spells_of(days, *LOW_BATTERY) if spell[-1] is days[-1]]
    warned = str((case.end - lasting[0][0].date).days) if lasting else "never"
    days_left = {(case.end - day.date).days: day.days_left for day in days}
    foretold = ["none" if days_left.get(ahead) is None else f"{days_left[ahead]:.0f}" for ahead in DAYS_AHEAD]
    healthy = [day for day in days if not any(first <= day.date <= last for first, last in case.falling)]
    false = sum(day.problem in LOW_BATTERY for day in healthy)
    return [case.name, warned, *foretold, f"{false} of {len(healthy)}"]


def main(folder: Path) -> None:
    header = ["log", "days of warning", *(f"`days_left` at {ahead}" for ahead in DAYS_AHEAD), "healthy days warned"]
    print("|", " | ".join(header), "|")
    print("|---" * len(header) + "|")
    for case in CASES:
        print("|", " | ".join(row_of(case, days_of(case, folder))), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
