"""A gateway's state file of version 1, as version 2. Version 1 dated everything by slot, and kept beliefs as arrays."""

from typing import Any

import numpy as np

from gateway.policies.adaptive.learner import from_daily_pattern, to_record
from shared.model.arrays import Floats
from shared.model.parameters import NO_LEVEL

Record = dict[str, Any]


def from_version_1(records: Record) -> Record:
    clock = records.get("clock")
    if clock is None:
        return {}
    length = clock["slot_length_s"]

    def run_time(slot: int) -> float:
        seconds: float = (slot - 1) * length
        return seconds

    beliefs = _beliefs(records.get("belief", {}))
    cached = {name.removeprefix("cache/"): entry for name, entry in records.items() if name.startswith("cache/")}
    migrated = {"clock": clock | {"elapsed": run_time(clock["first"]), "ages_from": run_time(clock["ages_from"])}}
    for name in beliefs.keys() | cached.keys():
        belief, since = beliefs.get(name, ({"level": None}, 0))
        record: Record = {"value": None, "time": None, "measured": None, "reported": None, "level": NO_LEVEL}
        if entry := cached.get(name):
            slot, level = entry["slot"], entry["level"]
            record = {"value": entry["value"], "time": entry["time"], "level": level}
            record["measured"] = record["reported"] = run_time(slot)
            if slot > since or belief["level"] is None:  # the report came after the belief was last saved
                belief, since = {"level": level - 1, "learned": belief.get("learned", {})}, slot
        record |= {"belief": belief, "belief_since": run_time(since), "levelless_reports": 0}
        migrated[f"sensor/{name}"] = record | {"sleep": 0, "expected_gap": 0, "delay": 0}
    for name, (belief, since) in beliefs.items():
        if learned := belief.get("learned"):  # the learner's own clock follows the belief's date
            moved_s = migrated[f"sensor/{name}"]["belief_since"] - run_time(since)
            learned["time"] += moved_s / length / records["belief"]["day_slots"]
    return migrated


def _beliefs(saved: Record) -> dict[str, tuple[Record, int]]:
    """Each sensor's belief, and the slot as of which it holds."""
    arrays = {
        name: np.frombuffer(stored["data"], stored["type"]).reshape(stored["shape"])
        for name, stored in saved.get("arrays", {}).items()
    }
    beliefs = {}
    for k, (name, capacity) in enumerate(zip(saved.get("ids", ()), saved.get("capacities", ()), strict=True)):
        if saved["name"] == "learning":
            beliefs[name] = (
                _learned(arrays["mass"][k], arrays["sums"][k], arrays["clock"][k], saved["day_slots"]),
                saved["slot"],
            )
        elif arrays["row"][k] >= 0:
            row = int(arrays["row"][k])
            beliefs[name] = ({"level": row - 1 if row else None}, saved["slot"] - int(arrays["steps"][k]))
        else:
            law = arrays["law"][k, : capacity + 1]
            record = {"level": float(law @ np.arange(len(law))), "law": law.tolist(), "is_charged": True}
            beliefs[name] = (record, saved["slot"])
    return beliefs


def _learned(mass: Floats, sums: Floats, slots_learned: int, day_slots: float) -> Record:
    law = mass[0].sum(axis=0)
    level = float(law @ np.arange(len(law)))
    arrived, counted, _, asked, watched = sums
    learner = from_daily_pattern(arrived, counted / day_slots, level, float(slots_learned - 1) / day_slots)
    return {
        "level": level,
        "learned": to_record(learner),
        "request_rate": float((asked.sum() + 0.5) / (watched.sum() + 1)),
    }
