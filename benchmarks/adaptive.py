"""The adaptive policy and the lossy belief: their costs against better knowledge, and their speed.

python -m benchmarks.adaptive [unknown|models|jump|lossy|instructions|speed]
python -m benchmarks.adaptive reports CHECKOUT

The second form times a report here and in a checkout of another release.
"""

import json
import os
import statistics
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import freshgate
from benchmarks.common import run_parts
from shared.config.config_file import settings_from
from testbed.running.replicas import on_every_core
from testbed.running.scenario import Scenario, scenario_of
from testbed.running.simulation import Simulation

# Each is B, λ and p.
MODELS = [(1, 0.08, 1), (1, 0.3, 0.5), (2, 0.08, 0.8), (2, 0.02, 0.3), (5, 0.02, 0.8), (5, 0.3, 0.3), (5, 0.15, 1)]
MODELS += [(10, 0.05, 0.5), (10, 0.3, 1)]
SLEEPER = {"mode": "sleep", "harvester": "solar", "max_aoi": 256}
TIMED = {
    "a month at B = 50": {"battery": 50, "slot_length": "1min", "slots": 30 * 1440},
    "half a year at B = 1,000": {"battery": 1000, "slot_length": "10min", "slots": 180 * 144, "harvest_rate": 0.15},
}
# Run in each checkout. It prints the process time and the reports; a traced run, which is slower, counts those.
TIMER = """
import json, sys, time
from shared.config.config_file import settings_from
from testbed.running.scenario import scenario_of
from testbed.running.simulation import Simulation
import freshgate
world = json.loads(sys.argv[1])
reports = freshgate.simulate(**world, traces=True).gateway["update"].sum()
run = Simulation(scenario_of(settings_from(world)))
began = time.process_time()
run.run()
print(json.dumps([time.process_time() - began, int(reports)]))
"""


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


def _withheld_model(job: tuple[str, tuple[int, float, float]]) -> str:
    mode, (battery, harvest_rate, request_rate) = job
    world = {"mode": mode, "battery": battery, "harvest_rate": harvest_rate, "request_rate": request_rate}
    world |= {"slot_length": "1min", "slots": 100_000, "seed": 1}
    learner, table = (freshgate.simulate(**world, policy=name).mean_on_demand_aoi for name in ("adaptive", "optimal"))
    return f"{mode}, B = {battery}, λ = {harvest_rate}, p = {request_rate}: {learner / table - 1:+.2%}"


def models() -> None:
    for line in on_every_core(_withheld_model, list(product(("listen", "sleep"), MODELS))):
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


def _microseconds_a_report(checkout: Path, world: dict) -> float:
    arguments = [sys.executable, "-c", TIMER, json.dumps(SLEEPER | world)]
    printed = subprocess.check_output(arguments, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)})
    seconds, count = json.loads(printed)
    return 1e6 * seconds / count


def reports(other: Path, turns: int = 3) -> None:
    """The least of some turns. A run with a fixed rule shows what the simulation takes without a planner."""
    here = Path(__file__).parents[1]
    for name, world in TIMED.items():
        planned = world | {"policy": "adaptive"}
        interval = round(1 / world.get("harvest_rate", 0.08))
        by_rule = world | {"policy": "interval", "interval": f"{interval // 2}:{2 * interval}"}
        runs = [(here, planned), (other, planned), (here, by_rule)]
        times = [[_microseconds_a_report(*run) for run in runs] for _ in range(turns)]
        ours, theirs, rule = np.min(times, axis=0)
        print(
            f"{name}: {ours:.0f} µs a report against {theirs:.0f}, {ours / theirs:.2f} of it; "
            f"beyond the rule's {rule:.0f} µs, {(ours - rule) / (theirs - rule):.2f}"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "reports":
        reports(Path(sys.argv[2]).resolve())
    else:
        run_parts((unknown, models, jump, lossy, instructions, speed), sys.argv[1:])
