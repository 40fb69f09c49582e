"""The gateway process: claim the root, then pace the slots by the clock or in lock-step."""

import gc
import math
from contextlib import ExitStack
from typing import Any

from gateway.protocol.barrier import Barrier
from gateway.protocol.schedule import Schedule
from gateway.service.clock import moment, steady_time
from gateway.service.reloader import Reloader
from gateway.service.service import Service
from gateway.service.setup import Setup
from shared.errors import RunFailed
from shared.logs import log
from shared.stop import Stop

POLL_S, CLAIM_POLL_S = 0.1, 0.02
CLAIM_S, SUSPICIOUS_CLAIM_S = 0.25, 1.5  # the wait for another gateway's answer; longer if one seems to be online
MAX_CATCH_UP_SLOTS, MAX_CATCH_UP_ROWS = 1000, 100_000  # a longer stall is jumped over, and leaves a gap in the trace
LATEST_COMMAND = 0.75  # of a slot: later, a sensor's silence would be the gateway's own fault
CALL_AGAIN_S, CALL_AGAIN_S_PER_SENSOR = 0.2, 0.0002
FIRST_COMPLAINT_S, COMPLAIN_EVERY_S = 2.0, 10.0
FINISH_SLOT_S = 0.5  # after a stop, so that all lock-step traces end on the same whole slot


def run_gateway(setup: Setup, reloader: Reloader, stop: Stop) -> dict[str, Any]:
    with ExitStack() as cleanup:
        service = Service(setup, reloader, cleanup)
        del setup  # a reload replaces it, and its memory should go then
        gc.collect()
        if _claim_root(service, stop):
            schedule = service.open()
            if service.core.barrier:
                _run_in_lockstep(service, service.core.barrier, stop)
            else:
                _run_on_clock(service, schedule, stop)
    return service.summary()


def _claim_root(service: Service, stop: Stop) -> bool:
    connected_at = math.inf
    while not stop.requested:
        now = service.pump(CLAIM_POLL_S)
        connected_at = min(connected_at, now) if service.link.ready else math.inf
        if now - connected_at >= (SUSPICIOUS_CLAIM_S if service.rival_suspected else CLAIM_S):
            return True
        service.windows.show(now)
    return False


def _slots_left(service: Service) -> float:
    return (service.config.slots or math.inf) - service.core.logic.tally.counted_slots


def _run_on_clock(service: Service, schedule: Schedule, stop: Stop) -> None:
    now = _work_until(service, schedule.start_of(schedule.first), stop)
    while not stop.requested and _slots_left(service) > 0:
        state, link = service.core.state, service.link
        behind = schedule.slot_at(now) - state.slot - 1
        if behind > MAX_CATCH_UP_SLOTS or behind * len(state.fleet) > MAX_CATCH_UP_ROWS:
            state.skip(behind)
            service.missed_slots += behind
        late = steady_time() - schedule.start_of(state.slot + 1)
        in_time = late < LATEST_COMMAND * schedule.slot_length_s
        if link.ready:
            service.lateness.add(late)
            service.missed_slots += not in_time
        service.begin_slot(may_command=in_time and link.ready)
        end = schedule.start_of(state.slot + 1)
        try:
            now = _work_until(service, end, stop)
        finally:
            if not end <= now < end + schedule.slot_length_s:  # cut short or stalled: answers may be unread
                state.not_heard()
            service.end_slot(is_last=now < end or _slots_left(service) == 1)


def _work_until(service: Service, deadline: float, stop: Stop) -> float:
    """Move messages, and use the time that is left for upkeep."""
    now = steady_time()
    while not stop.requested:
        is_busy = service.do_upkeep(now)
        now = service.pump(0 if is_busy else min(max(deadline - steady_time(), 0), POLL_S))
        if now >= deadline:
            break
    return now


def _run_in_lockstep(service: Service, barrier: Barrier, stop: Stop) -> None:
    service.core.commander.call_roll()
    service.send(moment())
    _hear_all(service, barrier, stop, math.inf)
    while not stop.requested and _slots_left(service) > 0:
        service.begin_slot()
        try:
            _hear_all(service, barrier, stop, service.config.lockstep_timeout)
        finally:
            if barrier.outstanding:
                service.core.state.not_heard()
            service.end_slot(is_last=False)


def _hear_all(service: Service, barrier: Barrier, stop: Stop, patience_s: float) -> None:
    began = now = steady_time()
    pause = CALL_AGAIN_S + CALL_AGAIN_S_PER_SENSOR * len(service.core.fleet)
    call_at, complain_at = began + CALL_AGAIN_S, began + FIRST_COMPLAINT_S
    service.do_upkeep(now)
    while (waiting := barrier.outstanding) and not (stop.requested and now - began > FINISH_SLOT_S):
        now = service.pump(POLL_S)
        if barrier.outstanding < waiting:
            call_at = now + pause
        if now < call_at:
            continue
        missing = barrier.missing() if service.link.ready else f"the broker at {service.link.address}"
        if now - began > patience_s:
            slot = service.core.state.slot
            raise RunFailed(f"lock-step gave up in slot {slot} after waiting {patience_s:g} s for {missing}")
        if now >= complain_at:
            complain_at = now + COMPLAIN_EVERY_S
            log.warning("lock-step is waiting for %s", missing)
        call_at = now + pause
        service.core.commander.call_again()
        service.send(moment())
        service.do_upkeep(now)
