"""The adaptive policy and the lossy belief, each against what better knowledge would give.

python -m benchmarks.adaptive sunshine FILE...     each file's first month against the clairvoyant bound
python -m benchmarks.adaptive unknown | jump | lossy
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import freshgate
from benchmarks import common  # noqa: F401  (one BLAS thread)
from shared.config.config_file import settings_from
from shared.measured.reader import read_series
from shared.model.draws import Feed
from testbed.running.replicas import on_every_core
from testbed.running.scenario import Scenario, scenario_of
from testbed.running.simulation import Simulation, default_slots

MONTH = 31 * 1440


def _month(job: tuple[str, int, int]) -> str:
    path, battery, seed = job
    slots = min(read_series("harvest", settings_from({"harvest_trace": path})).slots(60), MONTH)
    world = {"harvest_trace": path, "slot_length": "1min", "battery": battery, "max_aoi": 256, "slots": slots}
    world["seed"] = seed
    learner = freshgate.simulate(**world, policy="adaptive", bound=True)
    table, greedy = (freshgate.simulate(**world, policy=name).mean_on_demand_aoi for name in ("optimal", "greedy"))
    cost, bound = learner.mean_on_demand_aoi, learner.lower_bound
    return (
        f"{Path(path).name}, B = {battery}, seed {seed}: greedy {greedy:.1f}, table {table:.1f}, adaptive {cost:.3f}, "
        f"bound {bound:.4f}, gap {cost / bound - 1:+.1%}"
    )


def sunshine(*paths: str) -> None:
    runs = ((50, 0), (50, 1), (50, 2), (20, 0), (100, 0))
    for line in on_every_core(_month, [(path, *run) for path in paths for run in runs]):
        print(line, flush=True)


def _withheld(job: tuple[str, str, int]) -> str:
    harvester, slot_length, seed = job
    world = {"harvester": harvester, "slot_length": slot_length, "seed": seed, "slots": 200_000}
    world |= {"battery": 10} if harvester == "markov" else {}
    learner, table = (freshgate.simulate(**world, policy=name).mean_on_demand_aoi for name in ("adaptive", "optimal"))
    return f"{job}: {learner:.3f} against the table's {table:.3f}, {learner / table - 1:+.2%}"


def unknown() -> None:
    jobs = [("bernoulli", length, seed) for length in ("1s", "1min") for seed in (0, 1)] + [("markov", "1min", 0)]
    for line in on_every_core(_withheld, jobs):
        print(line, flush=True)


def _cost_by_slot(scenario: Scenario) -> np.ndarray:
    run, requests, costs = Simulation(scenario), Feed(scenario.demand.counts, len(scenario.fleet)), []
    for slot in range(1, scenario.slots + 1):
        asked = requests.at(slot)
        run.logic.observe(run.batteries.step(slot, run.logic.decide(asked)))
        costs.append((run.logic.aoi * asked).mean())
    return np.array(costs)


def jump(before: int = 20_000, after: int = 6000, window: int = 250) -> None:
    """The mean of 40 independent sensors, against the optimal table for 0.02 on the same draws."""
    settings = settings_from({"policy": "adaptive", "sensors": 40, "slots": before + after, "slot_length": "1min"})
    rich = scenario_of(settings, default_slots)
    poor = scenario_of(replace(settings, harvest_rate=(0.02,), policy="optimal"), default_slots)

    def units(first: int, count: int) -> np.ndarray:
        early = (np.arange(first, first + count) <= before)[:, None]
        return np.where(early, rich.harvest.units(first, count), poor.harvest.units(first, count))

    runs = (replace(rich, harvest=replace(rich.harvest, units=units)), poor)
    learner, informed = (_cost_by_slot(run)[before:].reshape(-1, window).mean(axis=1) for run in runs)
    excess = learner / informed - 1
    print(f"excess by {window} slots after λ falls from 0.08 to 0.02:", " ".join(f"{gap:+.1%}" for gap in excess))
    print(f"within 5% for good after {window * (np.flatnonzero(excess > 0.05).max(initial=-1) + 1)} slots")


def lossy() -> None:
    for battery, command_loss, update_loss in ((2, 0, 0.2), (2, 0.2, 0), (10, 0.2, 0), (10, 0.3, 0.3)):
        link = {"battery": battery, "command_loss": command_loss, "update_loss": update_loss}
        runs = {
            name: freshgate.simulate(**link, policy=name, sensors=100, slots=50_000, bound=True)
            for name in ("greedy", "lossless", "optimal")
        }
        costs = ", ".join(f"{name} {run.mean_on_demand_aoi:.3f}" for name, run in runs.items())
        print(f"{link}: {costs}, bound {runs['optimal'].lower_bound:.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sunshine, unknown, jump, lossy)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
