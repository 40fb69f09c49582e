"""The gateway's, the sensors' and the users' cores in one loop, with no broker between them."""

import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from gateway.assembly import assemble, table_for
from gateway.solvers.evaluation import evaluate
from sensor_node.batteries import batteries_of
from shared.errors import BadInput, RunFailed
from shared.model.draws import Feed
from shared.stop import Stop
from shared.storage import run_folder
from shared.storage.traces import GATEWAY_COLUMNS, LEARNING_COLUMNS, SENSOR_COLUMNS, TraceFile
from testbed.running.bounds import ExactBatteryPolicy, lower_bound
from testbed.running.scenario import Scenario
from testbed.showing.progress import Progress


def default_slots(sensors: int) -> int:
    return min(max(20_000_000 // sensors, 1000), 100_000)


class Simulation:
    """`rule` is a user's policy object. With `keep_rows` the trace rows stay in `logic.rows` and `batteries.rows`."""

    def __init__(self, scenario: Scenario, rule: Any = None, keep_rows: bool = False) -> None:
        self.scenario = scenario
        settings, fleet = scenario.settings, scenario.fleet
        if settings.out:
            run_folder.check_free(Path(settings.out), *run_folder.FILES)
        traced = fleet.chosen(settings.trace_sensors, tracing=bool(settings.out) or keep_rows)
        self.batteries = batteries_of(fleet, scenario.harvest.units, settings.seed, traced)
        if settings.policy == "exact-battery":
            rule = ExactBatteryPolicy(fleet, self.batteries)
        self.assembly = assemble(settings, fleet, traced, table=scenario.table, rule=rule)
        self.logic = self.assembly.logic

    def run(self, progress: Progress | None = None, stop: Stop | None = None) -> dict[str, Any]:
        """Returns the summary, which is also written to --out."""
        scenario, settings = self.scenario, self.scenario.settings
        bound = lower_bound(scenario, self.assembly) if settings.bound else {}
        with ExitStack() as cleanup:
            traces = self._open_traces(cleanup)
            began = time.perf_counter()
            self._loop(traces, progress, stop)
            seconds = time.perf_counter() - began
        figures = {
            **self.logic.tally.figures(),
            "slots_per_second": self.logic.slot / seconds,
            "solve_seconds": self.assembly.solve_seconds,
            "policy": settings.policy,
            "theory": theory(scenario),
            **bound,
            **scenario.inputs,
        }
        summary = run_folder.summary_of(settings, figures)
        if settings.out:
            run_folder.write_summary(Path(settings.out), "gateway", summary)
        if lost := next((trace for trace in traces if trace.lost_rows), None):
            raise RunFailed(f"{lost.path} lacks {lost.lost_rows:,} rows, which could not be written")
        return summary

    def _open_traces(self, cleanup: ExitStack) -> list[TraceFile]:
        settings = self.scenario.settings
        if not settings.out:
            return []
        folder = run_folder.make_folder(Path(settings.out))
        run_folder.write_summary(folder, "gateway", run_folder.summary_of(settings, {}))
        files = [("gateway.csv", GATEWAY_COLUMNS, self.logic.rows), ("sensor.csv", SENSOR_COLUMNS, self.batteries.rows)]
        if settings.policy == "adaptive":
            files.append(("learning.csv", LEARNING_COLUMNS, self.logic.learning_rows))
        traces = [TraceFile(folder / name, columns, rows) for name, columns, rows in files]
        for trace in traces:
            cleanup.callback(trace.close)
        return traces

    def _loop(self, traces: list[TraceFile], progress: Progress | None, stop: Stop | None) -> None:
        slots, sensors = self.scenario.slots, len(self.scenario.fleet)
        requests = Feed(self.scenario.demand.counts, sensors).at
        decide, step, observe = self.logic.decide, self.batteries.step, self.logic.observe
        stretch = max((256 if self.scenario.settings.policy == "adaptive" else 8192) // sensors, 1)
        for first in range(1, slots + 1, stretch):
            for slot in range(first, min(first + stretch, slots + 1)):
                observe(step(slot, decide(requests(slot))))
            for trace in traces:
                trace.flush()
            if progress:
                progress(self.logic.slot, slots)
            if stop and stop.requested:
                return


def theory(scenario: Scenario) -> float | None:
    """The exact long-run cost, where the policy is a table and the world is the paper's."""
    settings, fleet = scenario.settings, scenario.fleet
    table, policy = scenario.table, settings.policy
    tabled = policy in ("optimal", "lossless", "greedy", "oldest-first", "most-likely")
    if not tabled or not scenario.bernoulli or fleet.lossy or (settings.budget or len(fleet)) < len(fleet):
        return None
    try:
        tables = [
            table or table_for(policy, kind.model, settings.belief_depth, settings.method) for kind in fleet.kinds
        ]
        return float(fleet.spread([evaluate(table).cost for table in tables]).mean())
    except BadInput:  # greedy runs at sizes that are too large to evaluate
        return None


def on_same_draws(scenario: Scenario, policy: str) -> float:
    """The mean on-demand AoI that another policy gets from the same harvest and requests."""
    settings = replace(scenario.settings, policy=policy, out=None, bound=False)
    mean: float = Simulation(replace(scenario, settings=settings, table=None)).run()["mean_on_demand_aoi"]
    return mean
