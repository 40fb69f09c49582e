"""Whether a sensor could have heard a command. If not, its silence says nothing about its battery."""

from shared.wire.messages import OFFLINE, ONLINE

RETURN_S = 5.0  # how long a sensor that sends no status may need to find a broker that has come back


class Presence:
    def __init__(self) -> None:
        self.status: dict[int, bool] = {}  # as last announced
        self._away: set[int] = set()
        self._unsure_until = 0.0
        self._back: set[int] = set()

    def hear_status(self, k: int, payload: bytes) -> None:
        if payload in (ONLINE, OFFLINE):
            self.status[k] = payload == ONLINE
            if payload == ONLINE:
                self.hear_from(k)
            else:
                self._away.add(k)

    def hear_from(self, k: int) -> None:
        self._away.discard(k)
        self._back.add(k)

    def broker_returned(self, now: float) -> None:
        """The sensors lost it too, and each finds it again in its own time."""
        self._away.update(self.status)
        self._back.clear()
        self._unsure_until = now + RETURN_S

    def could_hear(self, k: int, now: float) -> bool:
        return k not in self._away and (now >= self._unsure_until or k in self._back)
