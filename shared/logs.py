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
        self._named: set[str] = set()

    def add(self, error: "BadMessage", topic: str, now: float) -> None:
        self._add(error, f"a message on {topic[:200]!r}", now)

    def add_part(self, error: "BadMessage", sensor: str, now: float) -> None:
        self._add(error, f"part of a report of {sensor}", now)

    def add_once(self, error: "BadMessage", source: str) -> None:
        """Count it, and log it only the first time that it comes from this source."""
        self.counts[error.code] += 1
        if source not in self._named:
            self._named.add(source)
            log.warning("%r. Further failures of it are only counted", str(error))

    def _add(self, error: "BadMessage", what: str, now: float) -> None:
        code = error.code
        self.counts[code] += 1
        if now >= self._next_log.get(code, now):
            self._next_log[code] = now + self.QUIET_S
            log.warning("rejected %s: %s (%s, %d so far)", what, error, code, self.counts[code])
