"""An owner keeps a device awake, as for an update, with a message on the topic of its sleeps."""

from gateway.devices.device import Device
from gateway.devices.presence import RETURN_S
from shared.logs import log
from shared.wire.messages import Message


def overhear(device: Device, payload: bytes, retained: bool, date: float) -> list[Message]:
    """Somebody else's message on its command topic. Returns what to publish."""
    config, record = device.config, device.record
    device.site.changed.add(device)
    is_wish = payload.strip() == (config.payload_stay_awake or "").encode()
    record.kept_awake = date if is_wish else None
    if is_wish:
        record.own_gap_s = max(record.own_gap_s or 0, record.sleep_s or 0) or None  # it hears that only once it wakes
        device.told_to_sleep(0)
    if is_wish or not payload or config.command_retain:
        return []
    if device.kind.is_observed:
        if retained:
            log.warning("%s: the sleep retained on %s may silence it", device.id, config.command_topic)
        return []
    if retained:
        log.warning("%s: a sleep that was retained on %s is cleared", device.id, config.command_topic)
    return [Message(config.command_topic or "", b"", True)]  # a live message does not show whether it was retained too


def is_wished_awake(device: Device) -> bool:
    """A wish that the broker did not repeat to a gateway that was away has been withdrawn."""
    since, reconnected = device.record.kept_awake, device.site.reconnected
    is_current = since is not None and (reconnected is None or since >= reconnected - RETURN_S)
    return is_current and device.config.payload_stay_awake is not None
