"""When a report's value was measured, from the slot that it was sent in and the device's own clock."""

from typing import NamedTuple

from gateway.protocol.schedule import Moment, Schedule

# How far a device's clock may be off before its time counts as the age of an old value. An answer to a command is
# almost surely new, so it gets more room.
ANSWER_TOLERANCE_S, UNASKED_TOLERANCE_S = 30.0, 5.0
OLDEST_S = 366 * 86400.0  # an older time comes from a clock that was never set, or is an uptime


class Date(NamedTuple):
    slot: int
    time: float


def is_possible(time: float, now: Moment) -> bool:
    return now.wall - OLDEST_S < time < now.wall + ANSWER_TOLERANCE_S


def date_of(time: float, sent: Date, answers_command: bool, schedule: Schedule, now: Moment) -> Date:
    """`sent` is what the gateway would assume without the device's time. After a stall, the slot may lie ahead."""
    time = min(time, now.wall)
    by_clock = schedule.slot_at(now.steady - (now.wall - time))
    if time < sent.time - (ANSWER_TOLERANCE_S if answers_command else UNASKED_TOLERANCE_S):
        return Date(min(by_clock, sent.slot), time)
    is_prompt = answers_command and time < sent.time + schedule.slot_length_s + ANSWER_TOLERANCE_S
    return Date(sent.slot if is_prompt else max(by_clock, sent.slot), time)
