"""The sensors' side of a slot: hear a command, spend a unit, harvest."""

import numpy as np

from shared.model.arrays import Bools, Ints, Numbers
from shared.model.draws import Draws, Feed, Source
from shared.model.fleet import Fleet


class Batteries:
    """The battery and the lossy link of every sensor in a fleet. Trace rows of the `traced` sensors go to `rows`."""

    def __init__(self, fleet: Fleet, harvest: Source, seed: int, traced: Ints) -> None:
        self.capacity = fleet.each("battery")
        self.level: Ints = (Draws(seed, "battery", fleet.ids).uniform(0, 1)[0] * (self.capacity + 1)).astype(np.int64)
        self.rows: list[str] = []
        self.sent = 0
        self._harvest = Feed(harvest, len(fleet))
        self._traced, self._traced_ids = traced, [fleet.ids[k] for k in traced]
        self._losses = [
            (Draws(seed, name, fleet.ids), fleet.each(name)) for name in ("command_loss", "update_loss") if fleet.lossy
        ]

    def step(self, slot: int, commanded: Numbers) -> Numbers:
        """Run a slot. For each commanded sensor, return the level its update reports, or 0 if none gets through."""
        commanded = np.asarray(commanded, dtype=np.intp)
        harvested, found = self._harvest.at(slot), self.level[commanded]
        heard, sent = commanded, found > 0
        if self._losses and len(commanded):
            command_arrives, update_arrives = self._survivors(slot, commanded)
            heard, sent = commanded[command_arrives], sent & command_arrives
            found *= sent & update_arrives
        spent = commanded[sent]
        if self._traced_ids:
            self._trace(slot, harvested, heard, spent)
        self.sent += len(spent)
        self.level[spent] -= 1
        self.level += harvested
        np.minimum(self.level, self.capacity, out=self.level)
        return found

    def rest(self, first: int, count: int) -> None:
        """Harvest through slots in which no command was heard, without tracing them."""
        for block in self._harvest.blocks(first, count):
            np.minimum(self.level + block.sum(axis=0), self.capacity, out=self.level)
            if (self.level == self.capacity).all():
                return

    def _survivors(self, slot: int, commanded: Ints) -> list[Bools]:
        return [draws.uniform(slot, 1, commanded)[0] >= chance[commanded] for draws, chance in self._losses]

    def _trace(self, slot: int, harvested: Numbers, heard: Ints, spent: Ints) -> None:
        table = np.zeros((4, len(self.level)), dtype=np.int64)
        table[0], table[1], table[2, heard], table[3, spent] = self.level, harvested, 1, 1
        self.rows += [
            f"{slot},{name},{level},{units},{commanded},{sent}\n"
            for name, level, units, commanded, sent in zip(
                self._traced_ids, *table[:, self._traced].tolist(), strict=True
            )
        ]


class OneBattery(Batteries):
    """The same slot for one sensor on a perfect link, without NumPy's cost per call. A test holds the two equal."""

    def __init__(self, fleet: Fleet, harvest: Source, seed: int, traced: Ints) -> None:
        super().__init__(fleet, harvest, seed, traced)
        self._level, self._full = self.level.data, int(self.capacity[0])

    def step(self, slot: int, commanded: Numbers) -> Numbers:
        level, units, heard = self._level[0], self._harvest.at(slot)[0], len(commanded)
        sent = 1 if heard and level else 0
        if self._traced_ids:
            self.rows.append(f"{slot},{self._traced_ids[0]},{level},{units},{heard},{sent}\n")
        if sent or units:
            self.sent += sent
            self._level[0] = min(level + units - sent, self._full)
        return (level,) if heard else ()


def batteries_of(fleet: Fleet, harvest: Source, seed: int, traced: Ints) -> Batteries:
    return (OneBattery if len(fleet) == 1 and not fleet.lossy else Batteries)(fleet, harvest, seed, traced)
