"""When slots begin: a fixed grid on a clock that is never set."""

import math
from dataclasses import dataclass
from typing import NamedTuple

CLOSING_SHARE = 0.25  # so far into a slot, what closes the slot before still counts as that slot's


class Moment(NamedTuple):
    steady: float  # seconds on the clock that is never set
    wall: float  # Unix time


@dataclass(frozen=True)
class Schedule:
    """Slot `first` begins at `origin`, in steady time."""

    first: int
    origin: float
    slot_length_s: float

    def start_of(self, slot: int) -> float:
        return self.origin + (slot - self.first) * self.slot_length_s

    def slot_at(self, now: float) -> int:
        return self.first + math.floor((now - self.origin) / self.slot_length_s)

    def slot_to_be_in(self, now: float) -> int:
        """A gateway that is still in an earlier slot than this has been held up."""
        return self.slot_at(now - CLOSING_SHARE * self.slot_length_s)

    def wall_start_of(self, slot: int, now: Moment) -> float:
        return now.wall - (now.steady - self.start_of(slot))
