"""The rows of gateway.csv and learning.csv. A row is opened when its slot begins, and closed when it ends."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from gateway.beliefs.base import OFF_TABLE, Belief
from gateway.policies.adaptive.belief import LearnedBelief
from gateway.slot.state import FleetState
from shared.model.arrays import Ints
from shared.model.columns import GATEWAY_COLUMNS, LEARNING_COLUMNS
from shared.model.fleet import Fleet
from shared.model.parameters import NO_LEVEL

LEARNING_EVERY = 10  # slots between two rows of learning.csv


@lru_cache(maxsize=4096)  # a table has few cells, and writing a float is slower than finding it again
def opening(aoi: int, row: int, step: int, p_empty: float) -> str:
    """The columns from aoi_before to p_empty."""
    return f"{aoi},,,{p_empty:.10g}" if row == OFF_TABLE else f"{aoi},{row},{step},{p_empty:.10g}"


def update_columns(level: int) -> str:
    if level > 0:
        return f"1,{level}"
    return "1," if level == NO_LEVEL else "0,"


class SlotTrace:
    """Lines gather in `rows` and `learning_rows`, for whoever writes them."""

    def __init__(self, fleet: Fleet, belief: Belief, traced: Ints) -> None:
        self.sensors, self.ids = traced, [fleet.ids[k] for k in traced]
        self.rows: list[str] = []
        self.learning_rows: list[str] = []
        self.has_sleeps = "sleep" in fleet.modes
        self._learned = belief if isinstance(belief, LearnedBelief) else None
        self._size, self._belief = len(fleet), belief
        self.openings = [""] * len(self.ids)  # of the slot under way

    def files(self) -> dict[str, tuple[str, list[str]]]:
        """Each file's header and rows."""
        files = {"gateway.csv": (GATEWAY_COLUMNS + ",sleep" if self.has_sleeps else GATEWAY_COLUMNS, self.rows)}
        if self._learned:
            files["learning.csv"] = (LEARNING_COLUMNS, self.learning_rows)
        return files

    def go_on_from(self, earlier: "SlotTrace", state: FleetState) -> None:
        """With the same files, whose columns stay as they are. A sensor that is new gets a row in this slot too."""
        self.rows, self.learning_rows, self.has_sleeps = earlier.rows, earlier.learning_rows, earlier.has_sleeps
        opened = dict(zip(earlier.ids, earlier.openings, strict=True))
        fresh = self._openings(state.slot, state.policy_aoi(state.slot)) if self.ids else []
        self.openings = [opened.get(name, columns) for name, columns in zip(self.ids, fresh, strict=True)]

    def open(self, slot: int, aoi_before: Ints) -> None:
        self.openings = self._openings(slot, aoi_before)
        self.note_learning(slot)

    def _openings(self, slot: int, aoi_before: Ints) -> list[str]:
        traced, belief = self.sensors, self._belief
        columns = (aoi_before[traced], *belief.cells(traced, slot), belief.p_empty(traced, slot))
        return list(map(opening, *(column.tolist() for column in columns)))

    def note_learning(self, slot: int) -> None:
        if self._learned and slot % LEARNING_EVERY == 1:
            for k, name in zip(self.sensors.tolist(), self.ids, strict=True):
                harvest, requests = self._learned.rates(k, slot)
                self.learning_rows.append(f"{slot},{name},{harvest:.4g},{requests:.4g}\n")

    def close(
        self, slot: int, requests: Ints, commanded: Ints, levels: Ints, aoi: Ints, sleeps: Mapping[str, int]
    ) -> None:
        """`levels` has, for every sensor, the level of a report within the slot, NO_LEVEL, or 0 for no report."""
        commands = np.zeros(self._size, dtype=np.int64)
        commands[commanded] = 1
        columns = [column[self.sensors].tolist() for column in (requests.astype(np.int64), commands, levels, aoi)]
        endings = [f",{sleeps.get(name, '')}\n" if self.has_sleeps else "\n" for name in self.ids]
        self.rows += [
            f"{slot},{name},{asked},{start},{command},{update_columns(level)},{age},{age if asked else 0}{ending}"
            for name, start, ending, asked, command, level, age in zip(
                self.ids, self.openings, endings, *columns, strict=True
            )
        ]
