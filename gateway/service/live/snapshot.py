"""The fleet's state at one moment, copied so that any thread can read it at its own pace."""

from typing import Any

import numpy as np

from gateway.protocol.core import Gateway
from shared.model.arrays import Ints


class Snapshot:
    def __init__(self, gateway: Gateway, figures: dict[str, Any]) -> None:
        self.fleet, self.figures = gateway.fleet, figures
        self.aoi, self.belief = gateway.logic.aoi.copy(), gateway.logic.belief.frozen()
        self.entries, self._online = list(gateway.cache.entries), dict(gateway.presence.status)

    def select(self, containing: str = "", order: str = "id") -> Ints:
        """The sensors whose ID contains the text, in the fleet's order or the oldest first."""
        text = containing.lower()
        found = np.flatnonzero([text in name.lower() for name in self.fleet.ids]) if text else np.arange(len(self.aoi))
        return found[np.argsort(-self.aoi[found], kind="stable")] if order == "aoi" else found

    def rows(self, sensors: Ints, *, with_belief: bool = False) -> list[dict[str, Any]]:
        laws = self.belief.distribution(sensors)
        columns = (
            sensors,
            self.aoi[sensors],
            self.belief.capacity[sensors],
            (laws @ np.arange(laws.shape[1])).round(3),
        )
        rows = []
        for law, k, aoi, capacity, battery in zip(laws.round(4), *(column.tolist() for column in columns), strict=True):
            value, time, slot, _ = self.entries[k] or (None, None, None, None)
            row = {"id": self.fleet.ids[k], "value": value, "time": time, "updated_slot": slot, "aoi": aoi}
            row |= {"battery": battery, "capacity": capacity, "p_empty": float(law[0]), "online": self._online.get(k)}
            rows.append(row | {"belief": law[: capacity + 1].tolist()} if with_belief else row)
        return rows
