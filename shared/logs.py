"""Logging to stderr, and a counter that logs at a bounded rate."""

import logging
from collections import Counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shared.wire.codec import BadMessage

log = logging.getLogger("freshgate")


def log_to_stderr(timestamps: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s" if timestamps else "%(message)s"))
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
    log.propagate = False


class Rejections:
    """Counts refused messages by cause, and logs each cause at most once in `QUIET_S` seconds."""

    QUIET_S = 10.0

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._next_log: dict[str, float] = {}

    def add(self, error: "BadMessage", topic: str, now: float) -> None:
        code = error.code
        self.counts[code] += 1
        if now >= self._next_log.get(code, now):
            self._next_log[code] = now + self.QUIET_S
            log.warning("rejected a message on %r: %s (%s, %d so far)", topic[:200], error, code, self.counts[code])
