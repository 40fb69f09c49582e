"""Logging to stderr, and a counter that logs at a bounded rate."""

import logging
from collections import Counter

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

    def add(self, code: str, topic: str, reason: str, now: float) -> None:
        self.counts[code] += 1
        if now >= self._next_log.get(code, now):
            self._next_log[code] = now + self.QUIET_S
            log.warning("rejected a message on %r: %s (%s, %d so far)", topic[:200], reason, code, self.counts[code])
