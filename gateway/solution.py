"""A model's optimal table with its exact cost, beside the baselines."""

from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

import numpy as np

from gateway.assembly import table_for
from gateway.service.policy_file import save_table
from gateway.solvers.evaluation import evaluate
from gateway.solvers.exact_battery import solve_exact_battery
from gateway.solvers.optimal import solve_table
from gateway.solvers.table import Table, greedy_table
from shared.config.settings import Settings
from shared.errors import BadInput
from shared.model.arrays import Floats
from shared.model.parameters import Model


@dataclass(frozen=True, eq=False)
class Solution:
    """Costs are exact long-run means of the on-demand AoI on the untruncated system."""

    model: Model
    optimal: float
    greedy: float
    most_likely: float
    exact_battery: float
    command_rate: float
    belief_depth: int
    method: str
    iterations: int
    solve_seconds: float
    _table: Table

    @property
    def thresholds(self) -> Floats:
        """``[row, step]``: the least AoI at which a request triggers a command; infinity for never."""
        return self._finite(1)

    @property
    def thresholds_without_request(self) -> Floats:
        """The same for a slot without a request. It pays where a nearly full battery would waste the unit."""
        return self._finite(0)

    def _finite(self, requested: int) -> Floats:
        thresholds = self._table.thresholds[requested]
        return np.where(thresholds > self.model.max_aoi, np.inf, thresholds)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file for `--policy-file`."""
        save_table(self._table, fspath(path))

    def as_dict(self) -> dict[str, Any]:
        """What `freshgate solve --json` prints."""
        figures = {name: value for name, value in vars(self).items() if name not in ("model", "_table")}
        tables = {"thresholds": self._table.listed(1), "thresholds_without_request": self._table.listed(0)}
        return {**figures, "model": vars(self.model).copy(), **tables}


def solution_of(settings: Settings) -> Solution:
    if len(settings.harvest_rate) > 1:
        raise BadInput("solve takes one harvest rate; `freshgate sweep` takes a list")
    model = settings.model
    solved = solve_table(model, settings.belief_depth, settings.method)
    performance = evaluate(solved.table)
    return Solution(
        model=model,
        optimal=performance.cost,
        greedy=evaluate(greedy_table(model)).cost,
        most_likely=evaluate(table_for("most-likely", model, None)).cost,
        exact_battery=solve_exact_battery(model).cost,
        command_rate=performance.command_rate,
        belief_depth=solved.table.depth,
        method=settings.method,
        iterations=solved.iterations,
        solve_seconds=solved.seconds,
        _table=solved.table,
    )
