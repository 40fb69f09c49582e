"""What each sensor last said. How old that is, is for its state to say."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    value: Any
    time: float


class Trouble(NamedTuple):
    """Why a sensor's messages give no reading."""

    reason: str
    last_message: str


class Cache:
    def __init__(self, size: int) -> None:
        self.entries: list[Entry | None] = [None] * size
        self.charges: dict[int, float] = {}  # the last battery reading as a share of full, before it became a level
        self.fingerprints: dict[int, int] = {}  # of the last report, to know it again
        self.troubles: dict[int, Trouble] = {}
        self.changed: set[int] = set()  # since the owner last cleared it

    def store(self, k: int, entry: Entry) -> None:
        self.entries[k] = entry
        self.changed.add(k)

    def snapshot(self) -> "Cache":
        """A copy of what is shown, for another thread."""
        twin = Cache(0)
        twin.entries, twin.charges, twin.troubles = self.entries.copy(), self.charges.copy(), self.troubles.copy()
        return twin

    def take_over(self, k: int, other: "Cache", other_k: int) -> None:
        self.entries[k] = other.entries[other_k]
        if other_k in other.charges:
            self.charges[k] = other.charges[other_k]
        if other_k in other.fingerprints:
            self.fingerprints[k] = other.fingerprints[other_k]
