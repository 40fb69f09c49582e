"""Each device's latest readings, for the page, in a bounded amount of memory."""

import math
from array import array

from gateway.devices.device import Device

MAX_POINTS = 60  # for one device
MAX_FLEET_POINTS = 1_000_000  # a point has 24 bytes
WIDTH = 3  # time, value and battery percent


class History:
    def __init__(self) -> None:
        self._points: dict[str, array[float]] = {}

    def add(self, device: Device) -> None:
        """A reading that is already the newest point replaces it, since its battery may have come after it."""
        reading, battery = device.reading, device.record.battery
        if reading is None:
            return
        points = self._points.setdefault(device.id, array("d"))
        if points and points[-WIDTH] == reading.time:
            del points[-WIDTH:]
        value = reading.value if isinstance(reading.value, int | float) else math.nan
        points.extend(
            (reading.time, value, math.nan if battery is None or battery.charge is None else 100 * battery.charge)
        )
        del points[: -WIDTH * min(max(MAX_FLEET_POINTS // len(device.site.logic.fleet), 1), MAX_POINTS)]

    def of(self, sensor_id: str) -> list[list[float | None]]:
        numbers = [None if math.isnan(number) else number for number in self._points.get(sensor_id, ())]
        return [numbers[start : start + WIDTH] for start in range(0, len(numbers), WIDTH)]
