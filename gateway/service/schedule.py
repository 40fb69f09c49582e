"""When slots begin: a fixed grid on a clock that is never set."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # BOOTTIME also counts a suspended machine's time


def steady_time() -> float:
    return time.clock_gettime(_CLOCK)


def boot_id() -> str | None:
    """Two readings of `steady_time` can be compared only if this is the same."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


@dataclass(frozen=True)
class Schedule:
    """Slot `first` begins at `origin`."""

    first: int
    origin: float
    slot_length_s: float

    def start_of(self, slot: int) -> float:
        return self.origin + (slot - self.first) * self.slot_length_s

    def slot_at(self, now: float) -> int:
        return self.first + math.floor((now - self.origin) / self.slot_length_s)
