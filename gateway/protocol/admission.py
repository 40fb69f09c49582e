"""Limits on requests, so that one client can neither starve the others nor fill the memory."""

from enum import Enum

from shared.wire.codec import MAX_BYTES, BadMessage

MAX_PENDING = 200_000
MAX_PENDING_PER_CLIENT = 20_000
MAX_CLIENTS = 100_000
BYTES_A_REQUEST = 256  # a longer one counts as several, since it takes that much longer to read
STATUS_PAGES_A_SECOND = 20  # for all clients together: a page costs as much as hundreds of readings


class Verdict(Enum):
    SERVE = "within the rate"
    REFUSE = "above it"
    IGNORE = "so far above it that even a refusal is too much work"


class Admission:
    """A token bucket for each client that holds one second's requests, and at least one."""

    def __init__(self, rate: float) -> None:
        self._rate, self._burst = rate, max(rate, 1)
        self._refusals = 2 * self._burst + 100  # in a row; after those, a tenth of the rate
        self.too_fast = f"more than {rate:g} requests a second from one client"
        self._buckets: dict[str, list[float]] = {}  # tokens for requests, tokens for refusals, time
        self._pending: dict[str, int] = {}
        self._total = 0
        self._status_free_at = 0.0

    def judge(self, client: str, size: int, now: float) -> Verdict:
        bucket = self._buckets.get(client)
        if bucket is None:
            if len(self._buckets) >= MAX_CLIENTS:
                self._buckets = dict(list(self._buckets.items())[MAX_CLIENTS // 2 :])
            bucket = self._buckets[client] = [self._burst, self._refusals, now]
        elif now > bucket[2]:
            earned = (now - bucket[2]) * self._rate
            bucket[:] = min(bucket[0] + earned, self._burst), min(bucket[1] + earned / 10, self._refusals), now
        cost = 1 + min(size, MAX_BYTES) // BYTES_A_REQUEST
        if bucket[0] >= 1:
            bucket[0] -= cost
            return Verdict.SERVE
        if bucket[1] >= 1:
            bucket[1] -= cost
            return Verdict.REFUSE
        return Verdict.IGNORE

    def take_status(self, now: float) -> None:
        if self._status_free_at > now + 1:
            raise BadMessage("rate_limited", f"more than {STATUS_PAGES_A_SECOND} status requests a second")
        self._status_free_at = max(self._status_free_at, now) + 1 / STATUS_PAGES_A_SECOND

    def hold(self, client: str, *, capped: bool) -> None:
        """Count a request that waits for the next slot. A lock-step participant is not `capped` by itself."""
        waiting = self._pending.get(client, 0)
        if capped and waiting >= MAX_PENDING_PER_CLIENT:
            raise BadMessage(
                "too_many_pending", f"this client already has {waiting:,} requests waiting for the next slot"
            )
        if self._total >= MAX_PENDING:
            raise BadMessage("too_many_pending", f"{self._total:,} requests are already waiting for the next slot")
        self._pending[client] = waiting + 1
        self._total += 1

    def begin_slot(self) -> None:
        self._pending.clear()
        self._total = 0
