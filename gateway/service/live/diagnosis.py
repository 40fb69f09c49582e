"""Which sensors need their owner's attention, and why."""

from collections.abc import Container

import numpy as np

from gateway.slot.state import NEVER, FleetState
from shared.model.arrays import Ints, Sensors
from shared.wording import spell

# In the order in which they are shown. Where several apply, the first is given.
PROBLEMS = (None, "unreadable", "offline", "overdue", "flat", "never heard")
FINE, UNREADABLE, OFFLINE, OVERDUE, FLAT, NEVER_HEARD = range(len(PROBLEMS))
OVERDUE_GAPS, OVERDUE_SLOTS = 2, 2  # one report may be lost, and the next a little late
FLAT_SHARE = 0.05


class Diagnosis:
    def __init__(self, state: FleetState) -> None:
        fleet = state.fleet
        self._listens = fleet.in_mode("listen")
        usual_gaps = [max(kind.interval or (0,)) or kind.longest_sleep for kind in fleet.kinds]
        self._usual_gap: Ints = fleet.spread(usual_gaps)
        # A percentage or a voltage at its scale's end is read as level 1.
        flat_levels = [
            max(
                kind.model.reserve,
                FLAT_SHARE * kind.model.battery,
                kind.battery_scale != "units" and kind.model.battery > 9,
            )
            for kind in fleet.kinds
        ]
        self._flat_level = fleet.spread(flat_levels)

    def problems(self, state: FleetState, troubled: Container[int], sensors: Sensors) -> Ints:
        """Indices into PROBLEMS. `troubled` has the sensors whose messages cannot be read."""
        listens, reported, level = self._listens[sensors], state.reported_in[sensors], state.level[sensors]
        gap = np.where(state.expected_gap[sensors] > 0, state.expected_gap[sensors], self._usual_gap[sensors])
        asked_since = state.unanswered_since[sensors]
        ignores_commands = (asked_since != NEVER) & (state.slot - asked_since > state.max_aoi[sensors])
        is_overdue = np.where(listens, ignores_commands, state.slot - reported > OVERDUE_GAPS * gap + OVERDUE_SLOTS)
        indices = np.arange(len(self._listens))[sensors] if isinstance(sensors, slice) else sensors
        online = state.presence.online
        is_offline = np.array([online.get(k) is False for k in indices.tolist()], dtype=bool)
        conditions = [
            np.array([k in troubled for k in indices.tolist()], dtype=bool),
            is_offline & (listens | (is_overdue & (reported != NEVER))),  # offline is normal while asleep
            is_overdue & (reported != NEVER),
            (level > 0) & (level <= self._flat_level[sensors]),
            state.measured[sensors] == NEVER,
        ]
        return np.select(conditions, range(1, len(PROBLEMS)), FINE)


def reason(problem: int, state: FleetState, k: int, slot_length_s: float) -> str | None:
    """In a sentence. That of an unreadable sensor comes with its trouble."""
    if problem == OVERDUE and state.fleet.kind(k).listens:
        silent = spell((state.slot - state.unanswered_since.item(k)) * slot_length_s, 2)
        return f"Overdue: it has answered no command for {silent}. Its battery may be flat."
    if problem == OVERDUE:
        silent = spell((state.slot - state.reported_in.item(k)) * slot_length_s, 2)
        return f"Overdue: it last reported {silent} ago. Its battery may be flat, or it may be out of range."
    if problem == NEVER_HEARD:
        device = state.fleet.devices.get(k)
        return (
            f"Never heard: nothing has come on {device.state_topic}."
            if device and device.state_topic
            else "Never heard."
        )
    return {OFFLINE: "Offline: it has left the broker.", FLAT: "Flat: its battery is nearly empty."}.get(problem)
