"""Whether a sensor could have heard a command. If not, its silence says nothing about its battery."""

FIRST_PROBE_SLOTS = 8  # after a command to a sensor that is offline; the pause then doubles
LAST_PROBE_SLOTS = 512  # so that one whose `offline` is stale is still found in the end


class Presence:
    """A sensor is *away* while it is offline, or while all that says otherwise may be out of date."""

    def __init__(self) -> None:
        self.online: dict[int, bool] = {}  # as last announced or shown
        self.away: dict[int, int] = {}  # the pause that will follow the next command
        self._unsure_until = 0  # a slot; until then, a sensor with no status may not have found the broker again
        self._back: set[int] = set()
        self.is_in_doubt = False  # once the broker has been away, its stored statuses may be out of date

    def went_offline(self, k: int) -> None:
        if self.online.get(k) is not False:
            self.away[k] = FIRST_PROBE_SLOTS
        self.online[k] = False

    def may_be_online(self, k: int) -> None:
        """A stored `online`, which a broker replays whether the sensor is back or not."""
        self.online[k] = True
        if k not in self._back:
            self.away[k] = 1

    def came_online(self, k: int) -> None:
        self.online[k] = True
        self.heard(k)

    def heard(self, k: int) -> None:
        if self.away.pop(k, None) and k in self.online:
            self.online[k] = True
        self._back.add(k)

    def broker_returned(self, unsure_until: int) -> None:
        """The sensors lost it too, and each finds it again in its own time."""
        self.away = dict.fromkeys(self.online, 1) | self.away
        self._back.clear()
        self.is_in_doubt = True
        self._unsure_until = unsure_until

    def could_hear(self, k: int, slot: int) -> bool:
        return k not in self.away and (slot >= self._unsure_until or k in self._back)

    def pause_after_command(self, k: int) -> int:
        """The slots until the sensor may be commanded again, if it stays silent."""
        pause = self.away.get(k, 1)
        if k in self.away:
            is_offline = self.online.get(k) is False  # any other is most likely there, with an empty battery
            self.away[k] = min(2 * pause, LAST_PROBE_SLOTS if is_offline else FIRST_PROBE_SLOTS)
        return pause
