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
        device.told_to_sleep(0)
    elif retained and payload and not (config.command_retain or device.kind.is_observed):
        log.warning("%s: a sleep that was retained on %s is cleared", device.id, config.command_topic)
        return [Message(config.command_topic or "", b"", True)]
    return []


def is_wished_awake(device: Device) -> bool:
    """A wish that the broker did not repeat to a gateway that was away has been withdrawn."""
    since, reconnected = device.record.kept_awake, device.site.reconnected
    is_current = since is not None and (reconnected is None or since >= reconnected - RETURN_S)
    return is_current and device.config.payload_stay_awake is not None
