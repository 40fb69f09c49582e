"""A simulation as users ask for it: perhaps with replicas, and a policy of their own set beside the optimum."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from shared.stop import Stop
from shared.storage import run_folder
from testbed.running.replicas import run_replicas
from testbed.running.scenario import Scenario
from testbed.running.simulation import Simulation, theory
from testbed.showing.progress import Progress


def run_experiment(
    scenario: Scenario, simulation: Simulation | None = None, rule: Any = None, progress: Progress | None = None
) -> dict[str, Any]:
    """`simulation` is the single run to use, for a caller that wants its rows afterwards."""
    settings = scenario.settings
    if settings.replicas > 1:
        summary = run_replicas(scenario, rule, progress)
    else:
        with Stop() as stop:
            summary = (simulation or Simulation(scenario, rule)).run(progress, stop)
        if stop.requested:
            return summary | {"interrupted": True}
    if ":" in settings.policy:
        optimal = replace(scenario, settings=replace(settings, policy="optimal", out=None, bound=False))
        summary["optimal_same_draws"] = run_experiment(optimal)["mean_on_demand_aoi"]
        summary["optimal"] = theory(optimal)
        if settings.out:
            run_folder.write_summary(Path(settings.out), "gateway", summary)
    return summary
