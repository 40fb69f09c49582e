"""Independent runs on every core."""

import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar

from shared.config.settings import Settings
from shared.errors import RunFailed
from shared.logs import log
from shared.model.draws import Draws
from shared.model.statistics import half_width
from shared.storage import run_folder
from testbed.running.processes import end_with_parent
from testbed.running.scenario import Scenario, scenario_of
from testbed.running.simulation import Simulation, default_slots
from testbed.showing.progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")
_work: Callable[[Any], Any]


def _start_worker(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    log.setLevel("WARNING")
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    end_with_parent()


def _run_job(job: Any) -> Any:
    return _work(job)


def on_every_core(work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    """Results in the order of the jobs. On Linux the workers are forked, so `work` may hold a lambda."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    pool = ProcessPoolExecutor(min(cores, len(jobs)), context, _start_worker, (work,))
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # forking beside a progress bar
            results = pool.map(_run_job, jobs)
        yield from results
    except BrokenProcessPool:
        raise RunFailed("a worker process died; the machine may be out of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def replica_seeds(seed: int, count: int) -> list[int]:
    """The first is the run's own seed. The others are drawn from it, so nearby seeds share no replica."""
    return [seed] + [int(draw * 2**53) for draw in Draws(seed, "replicas", [""]).uniform(1, count - 1)[:, 0]]


class _Replica:
    def __init__(self, rule: Any) -> None:
        self._rule = rule

    def __call__(self, settings: Settings) -> dict[str, Any]:
        return Simulation(scenario_of(settings, default_slots), self._rule).run()


def run_replicas(scenario: Scenario, rule: Any = None, progress: Progress | None = None) -> dict[str, Any]:
    """The first replica's summary, with the mean and the interval of all. Only the first writes traces."""
    settings = scenario.settings
    seeds = replica_seeds(settings.seed, settings.replicas)
    Simulation(scenario, rule)  # checks the settings, and solves once for all workers
    jobs = [replace(settings, seed=seed, out=None, bound=False) if n else settings for n, seed in enumerate(seeds)]
    first: dict[str, Any] = {}
    began, means, most = time.perf_counter(), [], 0
    for summary in on_every_core(_Replica(rule), jobs):
        first, most = first or summary, max(most, summary["max_commands_per_slot"])
        means.append(summary["mean_on_demand_aoi"])
        if progress:
            progress(len(means), len(seeds))
    mean, half = fmean(means), half_width(means) or 0.0
    first |= {"mean_on_demand_aoi": mean, "confidence_interval": [mean - half, mean + half]}
    first |= {"replicas": len(seeds), "replica_seeds": seeds, "replica_means": means, "max_commands_per_slot": most}
    first["slots_per_second"] = len(seeds) * scenario.slots / (time.perf_counter() - began)
    if settings.out:
        run_folder.write_summary(Path(settings.out), "gateway", first)
    return first
