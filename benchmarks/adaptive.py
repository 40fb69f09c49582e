"""The adaptive policy and the lossy belief: their costs against better knowledge, and their speed.

python -m benchmarks.adaptive [unknown|jump|lossy|instructions|speed]
"""

import statistics
import sys
from dataclasses import replace

import numpy as np

import freshgate
from benchmarks.common import run_parts
from shared.config.config_file import settings_from
from testbed.running.replicas import on_every_core
from testbed.running.scenario import Scenario, scenario_of
from testbed.running.simulation import Simulation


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
    run, costs = Simulation(scenario), []
    for slot in range(1, scenario.slots + 1):
        run.advance(slot, slot + 1)
        costs.append((run.logic.state.aoi(slot) * run.requests.at(slot)).mean())
    return np.array(costs)


def jump(before: int = 20_000, after: int = 6000, window: int = 250) -> None:
    """The mean of 40 independent sensors, against the optimal table for 0.02 on the same draws."""
    settings = settings_from({"policy": "adaptive", "sensors": 40, "slots": before + after, "slot_length": "1min"})
    rich = scenario_of(settings)
    poor = scenario_of(replace(settings, harvest_rate=(0.02,), policy="optimal"))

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


def instructions() -> None:
    exact = freshgate.solve(battery=10, mode="sleep").optimal
    for mishap in ({"command_loss": 0.2}, {"late_sleep": True}):
        cost = freshgate.simulate(battery=10, mode="sleep", slots=1_000_000, **mishap).mean_cost
        print(f"{mishap}: {cost:.3f}, {cost / exact - 1:+.1%} against the exact {exact:.3f}")


def _speed_ratio(world: dict, baseline: dict) -> float:
    def speed(settings: dict) -> float:
        return freshgate.simulate(**settings).slots_per_second

    return statistics.median(speed(world) / speed(baseline) for _ in range(5))


def speed() -> None:
    for mode in ("listen", "sleep"):
        world = {"policy": "adaptive", "mode": mode, "harvester": "solar", "slot_length": "1min", "max_aoi": 256}
        world["slots"] = 14 * 1440
        ratio = _speed_ratio(world | {"battery": 50}, world | {"battery": 5000})
        print(f"{mode}: B = 5,000 takes {ratio:.2f} times as long as B = 50")
    for battery in (2, 10):
        lossless = {"battery": battery, "slots": 200_000}
        ratio = _speed_ratio(lossless | {"command_loss": 0.2, "update_loss": 0.2}, lossless)
        print(f"B = {battery}: a lossy link runs at {ratio:.2f} of the lossless speed")


if __name__ == "__main__":
    run_parts((unknown, jump, lossy, instructions, speed), sys.argv[1:])
