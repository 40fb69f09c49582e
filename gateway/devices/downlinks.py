"""Whether a sleep instruction is worth a message, for devices whose downlinks are scarce."""

from dataclasses import dataclass, field

from shared.model.device import Device

DAY_S = 86400.0
LARGE_CHANGE = 2.0  # once half of the day's downlinks are gone, the sleep must change by this factor
REPORTS_TO_TAKE_EFFECT = 3  # the gap before the third report after an instruction shows whether it arrived
GAP_TOLERANCE = 0.3  # of the sleep: a device's timer drifts, and it stays awake a while


@dataclass
class Downlinks:
    """One device's."""

    sent_at: list[float] = field(default_factory=list)  # Unix times within the last day
    reports_since: int = 0

    def allow(self, device: Device, wall_time: float) -> bool:
        """Take one of the day's downlinks, if there is one left."""
        if device.downlinks_per_day:
            if self._used(wall_time) >= device.downlinks_per_day:
                return False
            self.sent_at.append(wall_time)
        self.reports_since = 0
        return True

    def is_worth_sending(self, device: Device, wanted: int, in_force: int, gap: int, wall_time: float) -> bool:
        """After a report. `in_force` is the last sleep sent, or 0, and `gap` the slots since the report before."""
        self.reports_since += 1
        if not in_force or not (device.sleep_tolerance or device.downlinks_per_day):
            return True
        left = device.downlinks_per_day - self._used(wall_time) if device.downlinks_per_day else None
        if self.reports_since >= REPORTS_TO_TAKE_EFFECT and abs(gap - in_force) > GAP_TOLERANCE * in_force + 1:
            in_force = max(gap, 1)  # the instruction was lost
        if left == 1 and wanted < in_force:  # the last one is kept for slowing down
            return False
        if left is not None and 2 * left < (device.downlinks_per_day or 0):
            return max(wanted, in_force) >= LARGE_CHANGE * min(wanted, in_force)
        return abs(wanted - in_force) > device.sleep_tolerance * in_force

    def _used(self, wall_time: float) -> int:
        while self.sent_at and abs(wall_time - self.sent_at[0]) >= DAY_S:
            del self.sent_at[0]
        return len(self.sent_at)
