"""The last word on every sleep, whatever the policy would like."""

from gateway.devices.device import Device
from shared.model.parameters import NO_LEVEL


def choose_sleep(device: Device) -> int:
    """The slots that a device which has just reported should sleep."""
    return max(_wanted_sleep(device), device.node.min_sleep if device.node else 1)


def _wanted_sleep(device: Device) -> int:
    kind, level, logic = device.kind, device.least_level, device.site.logic
    if level == NO_LEVEL:
        return kind.safe_sleep
    if level <= kind.model.reserve:
        return kind.recovery_wait(level)
    return kind.limit_sleep(logic.sleep_policy.sleep(device.k, level, logic.state.slot))
