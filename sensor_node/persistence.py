"""The emulated sensors' state file. Version 1 had no timers, and levels of two bytes."""

from typing import Any

import numpy as np

from sensor_node.core import SensorNode
from sensor_node.timers import NEVER
from shared.logs import log
from shared.model.fleet import Fleet
from shared.storage.store import Store, pack_all
from shared.wire.slot_order import SlotOrder


def resume(store: Store, node: SensorNode, fleet: Fleet) -> str | None:
    """Restore what was saved. Returns the name of the run that it belongs to."""
    if store.version == 1:
        store.upgrade(pack_all(_from_version_1(store.records)))
    saved = store.records.get("batteries")
    if saved is None:
        return None
    node.order, batteries = SlotOrder(saved["gateway_run"], saved["slot"]), node.batteries
    columns = (np.frombuffer(saved[name], "<i8").tolist() for name in ("levels", "due", "intervals"))
    for name, level, due, interval in zip(store.records["ids"], *columns, strict=True):
        if (k := fleet.index.get(name)) is not None:
            batteries.level[k] = min(level, batteries.capacity[k])
            if due != NEVER and not fleet.kind(k).listens:
                node.timers.set_due(k, due)
                node.timers.interval[k] = interval if fleet.kind(k).mode == "sleep" else 0
    if saved["is_open"]:
        batteries.rest(saved["slot"], 1)
    log.info("resumed after slot %d", saved["slot"])
    return str(saved["run"])


def record_of(node: SensorNode, run: str) -> dict[str, Any]:
    arrays = {"levels": node.batteries.level, "due": node.timers.due, "intervals": node.timers.interval}
    record = {"run": run, "gateway_run": node.order.run, "slot": node.order.slot, "is_open": node.is_open}
    return record | {name: array.astype("<i8").tobytes() for name, array in arrays.items()}


def _from_version_1(records: dict[str, Any]) -> dict[str, Any]:
    if "batteries" not in records:
        return records
    levels = np.frombuffer(records["batteries"]["levels"], "<u2").astype("<i8")
    zeros = np.zeros_like(levels).tobytes()
    added = {"levels": levels.tobytes(), "due": zeros, "intervals": zeros, "is_open": False}
    return records | {"batteries": records["batteries"] | added}
