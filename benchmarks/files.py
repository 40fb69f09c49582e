"""Time and memory as files grow: python -m benchmarks.files [TRACE.csv], such as a typical year."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import best_of, peak_megabytes, run_json
from shared.measured.formats import read_table
from shared.measured.options import ReadingOptions
from shared.measured.reader import read_series


def reading_seconds(path: Path) -> float:
    return best_of(3, lambda: read_series("harvest", str(path), None, ReadingOptions()))


def longer(source: str, times: int, target: Path) -> Path:
    """The same columns so many times over, with a time column that runs on."""
    cells = pd.concat([read_table(source, "trace").cells] * times, ignore_index=True)
    cells = cells.drop(columns=[name for name in cells if name.lower().startswith(("date", "time", "mst"))])
    cells.insert(0, "time", pd.date_range("2001-01-01", periods=len(cells), freq="h").strftime("%m/%d/%Y %H:%M"))
    cells.to_csv(target, index=False)
    return target


def main(traces: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for trace in traces:
            small, large = (longer(trace, times, Path(folder, f"{times}.csv")) for times in (1, 10))
            one, ten = reading_seconds(small), reading_seconds(large)
            print(f"{Path(trace).name}: {one:.2f} s; ten times the rows {ten:.2f} s, ratio {ten / one:.1f}")
        for slots in (100_000, 1_000_000, 10_000_000):
            run_json("simulate", "--slots", slots, "--out", Path(folder, str(slots)))
            megabytes, seconds = peak_megabytes("report", Path(folder, str(slots)))
            print(f"report on {slots:,} slots: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main(sys.argv[1:])
