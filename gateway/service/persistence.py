"""What the gateway keeps in its state file, when it writes it, and how it resumes."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gateway.protocol.cache import Entry
from gateway.protocol.core import Gateway
from gateway.service.schedule import Schedule
from shared.logs import log

CHECKPOINT_S = 300.0
CHECKPOINT_BYTES_A_SECOND = 4000  # the belief rides along with an update's write no faster than this
LOCKSTEP_RESERVE = 10_000


class Records(Protocol):
    records: dict[str, Any]

    def write(self, records: dict[str, Any], *, sync: bool = False) -> bool: ...


@dataclass(frozen=True)
class Moment:
    steady: float
    wall: float
    boot: str | None


class Persistence:
    """Records: "clock" (the run, its schedule, and a slot number not yet reached), "belief", and "cache/ID"."""

    def __init__(self, store: Records, gateway: Gateway, slot_length_s: float) -> None:
        self._store, self._gateway, self._slot_length_s = store, gateway, slot_length_s
        self._unsaved: set[int] = set()
        self._reserved, self._belief_at, self._belief_cost_s = 0, -math.inf, 1.0
        self._retry_at = -math.inf
        self._ages_from = 1  # slot numbers measure age from this slot on
        self._news = False  # whether an update has come since the belief was saved

    def resume(self, now: Moment) -> Schedule:
        """Restore what was saved, aged by the time away. Returns the schedule to go on with."""
        records, logic = self._store.records, self._gateway.logic
        if (clock := records.get("clock")) is None:
            return Schedule(1, now.steady, self._slot_length_s)
        schedule, age_is_known = self._schedule(clock, now)
        logic.slot = schedule.first - 1
        saved = records.get("belief", {})
        since = saved.get("slot", 0) if self._restore_belief(saved) else 0
        logic.belief.skip(logic.slot - since if since else 0)
        for k, name in enumerate(logic.fleet.ids):
            if (record := records.get(f"cache/{name}")) is not None:
                entry = self._gateway.cache.entries[k] = Entry(**record)
                if age_is_known and entry.slot >= clock["ages_from"]:
                    logic.aoi[k] = min(logic.slot - entry.slot + 1, logic.max_aoi[k])
                if entry.slot > since:
                    logic.belief.relocate(k, min(entry.level, int(logic.belief.capacity[k])), logic.slot - entry.slot)
        self._ages_from = clock["ages_from"] if age_is_known else schedule.first
        unknown = "" if age_is_known else "; the time away is uncertain, so cached values count as the oldest"
        log.info("resumed run %s at slot %d%s", clock["run"], schedule.first, unknown)
        self._store.records = {}
        return schedule

    def _schedule(self, clock: dict[str, Any], now: Moment) -> tuple[Schedule, bool]:
        """Slot numbers go on as if the gateway had never stopped, where a clock that cannot be set tells how."""
        length, lockstep = self._slot_length_s, self._gateway.barrier is not None
        if lockstep and clock["lockstep"]:
            return Schedule(clock["reserved"] + 1, now.steady, length), True
        old = Schedule(clock["first"], clock["origin"], clock["slot_length_s"])
        if not clock["lockstep"] and now.boot and now.boot == clock["boot"] and now.steady >= clock["steady"]:
            first = max(old.slot_at(now.steady), clock["slot"]) + 1
            if length == old.slot_length_s and not lockstep:
                return Schedule(first, old.start_of(first), length), True
            return Schedule(first, now.steady, length), False
        # After a reboot only the wall clock is left, and a board without a battery wakes up with that in the past.
        away = math.ceil(min(max(now.wall - clock["wall"], 0), 1e8) / length)
        return Schedule(max(clock["reserved"], clock["slot"] + away) + 1, now.steady, length), False

    def _restore_belief(self, saved: dict[str, Any]) -> bool:
        """For the sensors that are still there and whose belief has the same form."""
        logic = self._gateway.logic
        belief, index = logic.belief, logic.fleet.index
        arrays = belief.arrays()
        if saved.get("name") != belief.name or saved["day_slots"] != belief.day_slots:
            return False
        if any(saved["arrays"][name]["shape"][1:] != list(array.shape[1:]) for name, array in arrays.items()):
            return False
        pairs = [
            (old, index[name])
            for old, (name, capacity) in enumerate(zip(saved["ids"], saved["capacities"], strict=True))
            if name in index and capacity == belief.capacity[index[name]]
        ]
        if not pairs:
            return False
        old, new = np.array(pairs).T
        for name, array in arrays.items():
            stored = saved["arrays"][name]
            array[new] = np.frombuffer(stored["data"], stored["type"]).reshape(stored["shape"])[old]
        belief.restored()
        return True

    def save_cache(self, changed: set[int], now: float) -> None:
        """Call before the replies leave, so that a served value is never forgotten."""
        self._unsaved |= changed
        if self._unsaved and now >= self._retry_at:
            ids, entries = self._gateway.fleet.ids, self._gateway.cache.entries
            if self._store.write({f"cache/{ids[k]}": entry._asdict() for k in self._unsaved if (entry := entries[k])}):
                self._unsaved.clear()
                self._news = True
            else:
                self._retry_at = now + 1

    def is_due(self, now: float) -> bool:
        overdue = self._gateway.logic.slot >= self._reserved and now >= self._retry_at
        return overdue or now - self._belief_at >= (self._belief_cost_s if self._news else CHECKPOINT_S)

    def checkpoint(self, schedule: Schedule, now: Moment, *, final: bool = False) -> None:
        """Call between slots. Only a new reserve of slot numbers, and the last write, wait for the disk."""
        gateway, logic = self._gateway, self._gateway.logic
        ahead = LOCKSTEP_RESERVE if gateway.barrier else math.ceil(2 * CHECKPOINT_S / self._slot_length_s) + 1
        renew = final or self._reserved - logic.slot <= ahead // 2
        reserved = logic.slot + (0 if final else ahead) if renew else self._reserved
        clock = {
            **vars(schedule),
            **vars(now),
            "run": gateway.run,
            "lockstep": gateway.barrier is not None,
            "slot": logic.slot,
            "reserved": reserved,
            "ages_from": self._ages_from,
        }
        arrays = {
            name: {"type": array.dtype.str, "shape": array.shape, "data": array.tobytes()}
            for name, array in logic.belief.arrays().items()
        }
        belief = {"name": logic.belief.name, "day_slots": logic.belief.day_slots, "slot": logic.slot, "arrays": arrays}
        belief |= {"ids": logic.fleet.ids, "capacities": logic.belief.capacity.tolist()}
        self._belief_at, self._news = now.steady, False
        size = sum(array.nbytes for array in logic.belief.arrays().values())
        self._belief_cost_s = min(max(size / CHECKPOINT_BYTES_A_SECOND, 1.0), CHECKPOINT_S)
        if self._store.write({"clock": clock, "belief": belief}, sync=renew):
            self._reserved = reserved
        else:
            self._retry_at = now.steady + 1
