"""The gateway process: claim the root, then pace the slots by the clock or in lock-step."""

import math
from contextlib import ExitStack
from typing import Any

from gateway.protocol.barrier import Barrier
from gateway.service.schedule import Schedule, steady_time
from gateway.service.service import Station
from shared.config.settings import Settings
from shared.errors import RunFailed
from shared.logs import log
from shared.stop import Stop
from shared.storage import run_folder

POLL_S = 0.1
CLAIM_S, SUSPICIOUS_CLAIM_S = 0.25, 1.5  # the wait for another gateway's answer; longer if one seems to be online
MAX_CATCH_UP = 1000  # slots; a longer stall is jumped over and leaves a gap in the trace
CALL_AGAIN_S = 0.2


def run_gateway(settings: Settings, stop: Stop) -> dict[str, Any]:
    with ExitStack() as cleanup:
        station = Station(settings, cleanup)
        if _claim_root(station, stop):
            schedule = station.open()
            if station.core.barrier:
                _run_in_lockstep(station, station.core.barrier, stop)
            else:
                _run_on_clock(station, schedule, stop)
    return run_folder.summary_of(station.settings, station.figures())


def _claim_root(station: Station, stop: Stop) -> bool:
    connected_at = math.inf
    while not stop.requested:
        now = station.pump(0.02)
        if station.link.ready and connected_at == math.inf:
            connected_at = now
        elif not station.link.ready:
            connected_at = math.inf
        if now - connected_at >= (SUSPICIOUS_CLAIM_S if station.rival_suspected else CLAIM_S):
            return True
        station.show(now)
    return False


def _run_on_clock(station: Station, schedule: Schedule, stop: Stop) -> None:
    logic, slots = station.core.logic, station.settings.slots or math.inf
    now = _work_until(station, schedule.start_of(logic.slot + 1), stop)
    while not stop.requested and logic.tally.slots < slots:
        if (behind := schedule.slot_at(now) - logic.slot - 1) * len(
            logic.fleet
        ) > MAX_CATCH_UP * 100 or behind > MAX_CATCH_UP:
            logic.skip(behind)
            station.missed_slots += behind
        late = now - schedule.start_of(logic.slot + 1)
        in_time = late < 0.75 * schedule.slot_length_s  # else the sensor's silence would be the gateway's own fault
        if station.link.ready:
            station.lateness.add(late)
            station.missed_slots += not in_time
        station.begin_slot(now, may_command=in_time and station.link.ready)
        end = schedule.start_of(logic.slot + 1)
        try:
            now = _work_until(station, end, stop)
        finally:
            if now < end:
                station.core.doubt_silence()
            station.end_slot(now)


def _work_until(station: Station, deadline: float, stop: Stop) -> float:
    """Move messages, and use the time that is left for chores and planning."""
    think, now, step_s = station.core.logic.policy.think, steady_time(), 0.0
    while not stop.requested:
        busy = station.chores(now)
        began = steady_time()
        if deadline - began > min(2 * step_s, station.settings.slot_length / 2) + 0.001:
            busy |= think()
            step_s = steady_time() - began
        now = station.pump(0 if busy else min(max(deadline - steady_time(), 0), POLL_S))
        if now >= deadline:
            break
    return now


def _run_in_lockstep(station: Station, barrier: Barrier, stop: Stop) -> None:
    core, slots = station.core, station.settings.slots or math.inf
    core.call_roll()
    station.send(steady_time())
    now = _hear_all(station, barrier, stop, math.inf)
    while not stop.requested and core.logic.tally.slots < slots:
        station.begin_slot(now)
        try:
            now = _hear_all(station, barrier, stop, station.settings.lockstep_timeout)
        finally:
            if barrier.outstanding:
                core.doubt_silence()
            station.end_slot(now)


def _hear_all(station: Station, barrier: Barrier, stop: Stop, patience_s: float) -> float:
    """After a stop, a slot that has begun gets a moment to finish, so that all traces end on the same whole slot."""
    began = now = steady_time()
    call_at, complain_at, pause = began + CALL_AGAIN_S, began + 2, CALL_AGAIN_S + len(station.core.fleet) / 5000
    station.chores(now)
    while (waiting := barrier.outstanding) and not (stop.requested and now - began > 0.5):
        now = station.pump(POLL_S)
        if barrier.outstanding < waiting:
            call_at = now + pause
        if now < call_at:
            continue
        missing = barrier.missing() if station.link.ready else f"the broker at {station.link.address}"
        if now - began > patience_s:
            slot = station.core.logic.slot
            raise RunFailed(f"lock-step gave up in slot {slot} after waiting {patience_s:g} s for {missing}")
        if now >= complain_at:
            complain_at = now + 10
            log.warning("lock-step is waiting for %s", missing)
        call_at = now + pause
        station.core.call_again()
        station.send(now)
        station.chores(now)
    return now
