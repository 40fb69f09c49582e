"""Whether an instruction is worth a message, for devices whose downlinks are scarce."""

from gateway.devices.device import Device

DAY_S = 86400.0
LARGE_CHANGE = 2.0  # once half of the day's downlinks are gone, the sleep must change by this factor
REPORTS_TO_TAKE_EFFECT = 3  # the gap before the third report after an instruction shows whether it arrived
GAP_TOLERANCE = 0.3  # of the sleep: a device's timer drifts, and it stays awake a while


def take_downlink(device: Device, date: float) -> bool:
    """Use one of the day's, if there is one left."""
    left = _downlinks_left(device, date)
    if left is not None:
        if left <= 0:
            return False
        device.record.downlinks.append(date)
        device.site.changed.add(device)
    device.record.reports_since_downlink = 0
    return True


def is_worth_sending(device: Device, wanted: int, gap: int, date: float) -> bool:
    """Whether to send a sleep of `wanted` slots, after a report that came `gap` slots after the one before."""
    config, record, in_force = device.config, device.record, device.sleep
    if not in_force or not (config.sleep_tolerance or _ration(device)):
        return True
    if device.kind.limit_sleep(in_force) != in_force:  # its limits have changed
        return True
    record.reports_since_downlink += 1
    shows_no_effect = abs(gap - in_force) > GAP_TOLERANCE * in_force + 1
    if record.reports_since_downlink >= REPORTS_TO_TAKE_EFFECT and shows_no_effect:  # the instruction was lost
        in_force = max(gap, 1)
    left = _downlinks_left(device, date)
    if left == 1 and wanted < in_force:  # the last one is kept for slowing down
        return False
    if left is not None and 2 * left < (_ration(device) or 0):
        return max(wanted, in_force) >= LARGE_CHANGE * min(wanted, in_force)
    return abs(wanted - in_force) > config.sleep_tolerance * in_force


def _downlinks_left(device: Device, date: float) -> int | None:
    """None if they are not rationed."""
    used = device.record.downlinks
    while used and date - used[0] >= DAY_S:
        del used[0]
    ration = _ration(device)
    return ration and ration - len(used)


def _ration(device: Device) -> int | None:
    return (device.node or device.config).downlinks_per_day
