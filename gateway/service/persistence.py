"""What the gateway keeps in its state file, when it writes it, and how it resumes.

Dates are stored in *run time*: the seconds since the run's first slot began, time away included. Slot numbers would not
do, because a restart may change the slot length, and after a crash the numbers jump past all that may have been used.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from gateway.protocol.cache import Entry
from gateway.protocol.core import Gateway
from gateway.protocol.schedule import Moment, Schedule
from gateway.slot.state import NEVER, Saved
from shared.logs import log

CHECKPOINT_S = 300.0
LOCKSTEP_RESERVE = 10_000  # slot numbers
RETRY_S = 1.0
MAX_AWAY_S = 10 * 365 * 86400.0  # a longer absence is a wall clock that has gone wrong
DATES, DURATIONS = ("measured", "reported", "belief_since"), ("sleep", "expected_gap", "delay")


class Records(Protocol):
    records: dict[str, Any]

    def write(self, records: dict[str, Any], *, sync: bool = False) -> bool: ...


@dataclass(frozen=True)
class RunTime:
    """Slot `first` begins `elapsed` seconds into the run."""

    first: int
    elapsed: float
    slot_length_s: float

    def of(self, slot: int) -> float | None:
        return None if slot == NEVER else self.elapsed + (slot - self.first) * self.slot_length_s

    def slot_before_first(self, seconds: float | None) -> int:
        if seconds is None:
            return NEVER
        return self.first + min(math.floor((seconds - self.elapsed) / self.slot_length_s + 1e-6), -1)


class Persistence:
    """Records: "clock" (the run, its schedule, and a slot number not yet reached), and "sensor/ID"."""

    def __init__(self, store: Records, slot_length_s: float, boot: str | None) -> None:
        self._store, self._boot = store, boot
        self._time = RunTime(1, 0.0, slot_length_s)
        self._schedule = Schedule(1, 0.0, slot_length_s)
        self._ages_from = -math.inf  # a value measured before this run time is of unknown age
        self._unsaved: set[str] = set()
        self._reserved, self._checkpoint_at, self._retry_at = 0, -math.inf, -math.inf

    def resume(self, gateway: Gateway, now: Moment) -> Schedule:
        """Restore what was saved, aged by the time away. Returns the schedule to go on with."""
        records, self._store.records = self._store.records, {}
        clock = records.get("clock")
        if clock is None:
            self._schedule = Schedule(1, now.steady, self._time.slot_length_s)
            return self._schedule
        self._ages_from = clock["ages_from"]
        self._go_on(clock, gateway.barrier is not None, now)
        gateway.state.skip(self._time.first - 1)
        gateway.broker_returned()
        for k, name in enumerate(gateway.fleet.ids):
            if f"sensor/{name}" in records:
                self._restore(gateway, k, records[f"sensor/{name}"])
        unknown = "; the time away is uncertain, so cached values count as the oldest"
        log.info(
            "resumed run %s at slot %d%s",
            clock["run"],
            self._time.first,
            unknown * (self._ages_from > clock["ages_from"]),
        )
        return self._schedule

    def _go_on(self, clock: dict[str, Any], lockstep: bool, now: Moment) -> None:
        """Slot numbers go on as if the gateway had never stopped, where a clock that cannot be set tells how."""
        length = self._time.slot_length_s
        old = Schedule(clock["first"], clock["origin"], clock["slot_length_s"])
        old_time = RunTime(old.first, clock["elapsed"], old.slot_length_s)
        origin = now.steady
        if lockstep and clock["lockstep"]:
            first = clock["reserved"] + 1
            elapsed = old_time.of(first) or 0.0
        elif not clock["lockstep"] and self._boot and self._boot == clock["boot"] and now.steady >= clock["steady"]:
            first = max(old.slot_at(now.steady), clock["slot"]) + 1
            origin = old.start_of(first) if length == old.slot_length_s and not lockstep else origin
            elapsed = clock["elapsed"] + origin - old.origin
        else:
            away = now.wall - clock["wall"]
            is_plausible = 0 <= away < MAX_AWAY_S  # a board without a battery wakes up in the past
            away = away if is_plausible else 0.0
            first = max(clock["reserved"], clock["slot"] + math.ceil(away / length)) + 1
            then = (
                old_time.of(clock["slot"] + 1) if clock["lockstep"] else clock["elapsed"] + clock["steady"] - old.origin
            )
            elapsed = (then or 0.0) + away
            if not is_plausible:
                elapsed = max(elapsed, old_time.of(clock["reserved"] + 1) or 0.0)
                self._ages_from = elapsed
        self._schedule, self._time = Schedule(first, origin, length), RunTime(first, elapsed, length)

    def _restore(self, gateway: Gateway, k: int, record: dict[str, Any]) -> None:
        time, cache = self._time, gateway.context.cache
        slots: dict[str, Any] = {name: time.slot_before_first(record[name]) for name in DATES}
        slots |= {name: round(record[name] / time.slot_length_s) for name in DURATIONS}
        if record["measured"] is not None and record["measured"] < self._ages_from:
            slots["measured"] = min(slots["measured"], time.first - 1 - gateway.state.max_aoi.item(k))
        others = {name: record[name] for name in ("level", "levelless_reports", "belief")}
        gateway.state.restored(k, Saved(**slots, **others))
        if record["value"] is not None:
            cache.entries[k] = Entry(record["value"], record["time"])
        if record.get("charge") is not None:
            cache.charges[k] = record["charge"]
        if record.get("fingerprint") is not None:
            cache.fingerprints[k] = record["fingerprint"]
        if record.get("downlinks"):
            gateway.commander.downlinks[k].sent_at = record["downlinks"]

    def _record(self, gateway: Gateway, k: int) -> dict[str, Any]:
        record, cache = gateway.state.save(k)._asdict(), gateway.context.cache
        record |= {name: self._time.of(record[name]) for name in DATES}
        record |= {name: record[name] * self._time.slot_length_s for name in DURATIONS}
        record["value"], record["time"] = cache.entries[k] or (None, None)
        record["charge"], record["fingerprint"] = cache.charges.get(k), cache.fingerprints.get(k)
        if k in gateway.commander.downlinks:
            record["downlinks"] = gateway.commander.downlinks[k].sent_at
        return record

    def save_sensors(self, gateway: Gateway, changed: set[int], now: float) -> None:
        """Call before the replies leave, so that a served value is never forgotten."""
        fleet = gateway.fleet
        self._unsaved.update(fleet.ids[k] for k in changed)
        if not self._unsaved or now < self._retry_at:
            return
        names = [name for name in self._unsaved if name in fleet.index]
        if self._store.write({f"sensor/{name}": self._record(gateway, fleet.index[name]) for name in names}):
            self._unsaved.clear()
        else:
            self._retry_at = now + RETRY_S

    def is_due(self, slot: int, now: float) -> bool:
        return now >= self._retry_at and (slot >= self._reserved or now - self._checkpoint_at >= CHECKPOINT_S)

    def checkpoint(self, gateway: Gateway, now: Moment, *, final: bool = False) -> None:
        """Call between slots. It reserves the slot numbers up to well past the next one, and waits for the disk."""
        slot, lockstep = gateway.state.slot, gateway.barrier is not None
        ahead = LOCKSTEP_RESERVE if lockstep else math.ceil(2 * CHECKPOINT_S / self._time.slot_length_s) + 1
        reserved = slot if final else slot + ahead
        clock = vars(self._schedule) | now._asdict() | {"boot": self._boot, "elapsed": self._time.elapsed}
        clock |= {"run": gateway.context.run, "lockstep": lockstep, "slot": slot, "reserved": reserved}
        clock["ages_from"] = self._ages_from
        if self._store.write({"clock": clock}, sync=True):
            self._reserved, self._checkpoint_at = reserved, now.steady
        else:
            self._retry_at = now.steady + RETRY_S
