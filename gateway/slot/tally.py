"""A run's running totals, in constant memory."""

from itertools import pairwise
from typing import Any

from shared.model.statistics import half_width

MAX_BATCHES = 40


class Tally:
    def __init__(self, sensors: int) -> None:
        self.sensors = sensors
        self.slots = self.cost = self.requested = self.commands = self.updates = self.most_commands = 0
        self.weighted_cost: float | None = None  # kept only where weights differ; already divided by their sum
        self.next_mark = self._batch = 1
        self._marks = [0]

    def mark(self) -> None:
        """Close a batch. Batches double in length as the run grows, so that they stay few and nearly independent."""
        self._marks.append(self.cost)
        if len(self._marks) > MAX_BATCHES:
            self._marks, self._batch = self._marks[::2], 2 * self._batch
        self.next_mark += self._batch

    def figures(self) -> dict[str, Any]:
        cells = self.slots * self.sensors
        mean = self.cost / cells if cells else None
        half = half_width([(b - a) / self._batch / self.sensors for a, b in pairwise(self._marks)])
        figures = {
            "mean_on_demand_aoi": mean,
            "confidence_interval": None if mean is None or half is None else [mean - half, mean + half],
            "slots": self.slots,
            "sensor_count": self.sensors,
            "requested_slots": self.requested,
            "commands": self.commands,
            "updates": self.updates,
            "max_commands_per_slot": self.most_commands,
        }
        if self.weighted_cost is not None and self.slots:
            figures["weighted_on_demand_aoi"] = self.weighted_cost / self.slots
        return figures
