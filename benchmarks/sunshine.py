"""The adaptive policy on measured sunshine, over whole runs with its learning included.

python -m benchmarks.sunshine FOLDER [sleep|listen|forecast|gauges|greensboro|located]

The folder holds the five files that docs/research/policies.md names.
"""

import sys
from itertools import product
from pathlib import Path
from statistics import fmean

import freshgate
from benchmarks.common import run_parts
from benchmarks.weather import Gauged, Stretch
from testbed.running.replicas import on_every_core

FULL_INTERVALS, EMPTY_INTERVALS = (1, 2, 4, 6, 8, 12, 16, 24), (8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
SMALL, LEAKY = {"battery": 50}, {"battery": 200, "leak_rate": 0.01}
YEAR = {"battery": 1000, "leak_rate": 0.02, "slot_length": "10min", "rate": 0.15}


class Sites:
    def __init__(self, folder: Path) -> None:
        self.pvgis, self.tmy3 = folder / "pvgis_typical_year.csv", folder / "tmy3_greensboro.csv"
        self.sand_point = folder / "tmy3_sand_point.csv"
        self.golden = [Stretch(f"Golden, {m}", folder / f"midc_2023_{m.lower()}.txt") for m in ("June", "January")]
        self.pvgis_january = Stretch("PVGIS, January", self.pvgis, 1, keeps_its_share=True)
        self.months = [*self.golden, self.pvgis_january, Stretch("PVGIS, May", self.pvgis, 5)]
        self.greensboro = [Stretch("TMY3, January", self.tmy3, 1, keeps_its_share=True)]
        self.greensboro += [Stretch(f"TMY3, month {month}", self.tmy3, month) for month in (4, 7, 10)]


def cost(world: dict, policy: str = "adaptive", **more) -> float:
    return freshgate.simulate(**world, policy=policy, **more).mean_on_demand_aoi


def _against_the_rule(row: tuple[str, dict]) -> str:
    name, world = row
    rules = [f"{full}:{empty}" for full, empty in product(FULL_INTERVALS, EMPTY_INTERVALS) if full <= empty]
    rival, rule = min((cost(world, "interval", interval=rule), rule) for rule in rules)
    ours = freshgate.simulate(**world, policy="adaptive", bound=True)
    return (
        f"{name}, B = {world['battery']}: adaptive {ours.mean_on_demand_aoi:.2f}, the best rule {rival:.2f} ({rule}), "
        f"{ours.mean_on_demand_aoi / rival - 1:+.1%}; bound {ours.lower_bound:.2f}"
    )


def _print_rows(rows: list[tuple[Stretch, dict]]) -> None:
    worlds = [(stretch.name, stretch.world(**size, mode="sleep")) for stretch, size in rows]
    for line in on_every_core(_against_the_rule, worlds):
        print(line, flush=True)


def sleep(sites: Sites) -> None:
    rows = [(month, size) for size in (SMALL, LEAKY) for month in sites.months]
    _print_rows([*rows, (Stretch("PVGIS, the year", sites.pvgis), YEAR)])


def greensboro(sites: Sites) -> None:
    rows = [(month, size) for size in (SMALL, LEAKY) for month in sites.greensboro]
    _print_rows([*rows, (Stretch("TMY3, the year", sites.tmy3), YEAR)])


def located(sites: Sites) -> None:
    """No constant was chosen on Sand Point."""
    world = Stretch("Sand Point, the year", sites.sand_point).world(**YEAR, mode="sleep")
    told = cost(world, location="55.3, -160.5", start_date="1997-01-01")
    print(f"Sand Point, the year: {told:.2f} with its location, and {cost(world):.2f} without")


def listen(sites: Sites) -> None:
    for month in sites.golden:
        world = month.world(**SMALL) | {"initial_battery": None}
        bound = freshgate.simulate(**world, policy="greedy", bound=True).lower_bound
        costs = ", ".join(f"{c:.2f} ({c / bound - 1:+.1%})" for c in (cost(world, seed=seed) for seed in range(3)))
        print(f"{month.name}: three seeds {costs}; bound {bound:.3f}; the paper's table {cost(world, 'optimal'):.1f}")


def forecast(sites: Sites) -> None:
    for month in sites.months:
        world = month.world(**SMALL, mode="sleep")
        alone = freshgate.simulate(**world, policy="adaptive", bound=True)
        told, noise = (
            fmean(cost(world, forecast_trace=month.forecast(seed, error)) for seed in range(5))
            for error in (0.25, None)
        )
        none = alone.mean_on_demand_aoi
        print(
            f"{month.name}: none {none:.2f}; a forecast {told:.2f}, {told / alone.lower_bound - 1:+.1%} over the "
            f"bound; noise {noise:.2f}, {noise / none - 1:+.1%} against none"
        )


def gauges(sites: Sites) -> None:
    for month, size in product([*sites.months, *sites.greensboro], (SMALL, LEAKY)):
        world, battery = month.world(**size, mode="sleep", policy="adaptive"), size["battery"]
        exact = freshgate.simulate(**world).mean_on_demand_aoi
        trials = {
            "percent": (battery, None),
            "stuck from 80%": (battery, 0.8),
            "stuck whenever it charges": (battery, 0.0),
            "told half": (battery // 2, None),
            "told double": (2 * battery, None),
        }
        extra = {name: Gauged(world, *trial).run()["mean_on_demand_aoi"] / exact - 1 for name, trial in trials.items()}
        print(f"{month.name}, B = {battery}: " + ", ".join(f"{name} {more:+.1%}" for name, more in extra.items()))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    run_parts((sleep, listen, forecast, gauges, greensboro, located), sys.argv[2:], Sites(Path(sys.argv[1])))
