"""Text formats that are known by their first lines: EnergyPlus weather, and web servers' logs."""

import io
import re

import pandas as pd

from shared.errors import BadInput
from shared.measured.table import Table

WEB_LOG_LINE = re.compile(
    r'[^\[\n]{0,500}\[(\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d+)?(?: [-+]\d{4})?)\] (?:\S+ )?"'
)

# The fields of an EPW row after its date and flags, each with its code for "missing".
_EPW_FIELDS = {
    "Dry bulb temperature (°C)": 99.9,
    "Dew point temperature (°C)": 99.9,
    "Relative humidity (%)": 999,
    "Pressure (Pa)": 999999,
    "Extraterrestrial horizontal radiation (Wh/m2)": 9999,
    "Extraterrestrial direct normal radiation (Wh/m2)": 9999,
    "Horizontal infrared radiation (Wh/m2)": 9999,
    "Global horizontal radiation (Wh/m2)": 9999,
    "Direct normal radiation (Wh/m2)": 9999,
    "Diffuse horizontal radiation (Wh/m2)": 9999,
    "Illuminance, global horizontal (lux)": 999999,
    "Illuminance, direct normal (lux)": 999999,
    "Illuminance, diffuse horizontal (lux)": 999999,
    "Zenith luminance (cd/m2)": 9999,
    "Wind direction (°)": 999,
    "Wind speed (m/s)": 999,
}


def read_web_log(path: str, text: str) -> Table:
    """A line that is not a request, such as one cut short by a crash, is left out."""
    lines = pd.Series(text.split("\n"))
    lines = lines[lines.str.strip() != ""]
    times = lines.str.extract(f"^{WEB_LOG_LINE.pattern}")[0]
    if times.isna().mean() > 0.5:
        raise BadInput(f"{path} begins like a web server's log, but most of its lines are not requests")
    found = times.dropna()
    return Table(path, pd.DataFrame({"time": found}).set_axis(found.index + 1))


def read_epw(path: str, text: str) -> Table:
    """Its hours run from 1 to 24, and name the end of each row's interval. The table has the start."""
    lines = text.split("\n")
    first = 1 + next(number for number, line in enumerate(lines) if line.upper().startswith("DATA PERIODS,"))
    names = ["Year", "Month", "Day", "Hour", "Minute", "Flags", *_EPW_FIELDS]
    try:
        rows = io.StringIO("\n".join(lines[first:]))
        cells = pd.read_csv(rows, header=None, usecols=range(len(names)), dtype=str, na_filter=False).set_axis(
            names, axis=1
        )
        step_minutes = 60 // int(lines[first - 1].split(",")[2])
        ends = cells["Minute"].astype(int) if step_minutes < 60 else 60
        cells["Hour"] = (cells["Hour"].astype(int) - 1).astype(str)
        cells["Minute"] = pd.Series(ends - step_minutes, index=cells.index).astype(str)
        for name, missing in _EPW_FIELDS.items():
            cells[name] = cells[name].where(pd.to_numeric(cells[name], errors="coerce") < missing, "")
    except (ValueError, IndexError, ZeroDivisionError) as error:
        raise BadInput(f"{path} is a damaged EPW file: {error}") from None
    return Table(path, cells.set_axis(cells.index + first + 1), decimal="point")
