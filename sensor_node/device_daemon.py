"""The process of one emulated device: it moves time and bytes between a family and its link."""

import math
import time
from dataclasses import asdict
from typing import Any

from sensor_node.device_link import DeviceLink
from sensor_node.families.base import Family
from shared.logs import log
from shared.mqtt.follower import POLL_S
from shared.stop import Stop


class DeviceDaemon:
    """In a hurry, the device's clock jumps to its next act once nothing has been sent or heard for `hurry_s`."""

    def __init__(self, family: Family, link: DeviceLink, hurry_s: float | None) -> None:
        self._family, self._link, self._hurry_s = family, link, hurry_s or math.inf
        self._lead_s = family.now - time.monotonic()  # of the device's clock
        self._busy_at = time.monotonic()
        self._logged = 0, family.sleep_s

    def run(self, stop: Stop) -> None:
        try:
            while not stop.requested:
                self._turn()
                self._log_news()
        finally:
            self._link.close()

    def summary(self) -> dict[str, Any]:
        family = self._family
        return asdict(family.counts) | {"sleep_s": family.sleep_s, "last_charge_percent": 100 * family.node.charge}

    @property
    def _now(self) -> float:
        return time.monotonic() + self._lead_s

    def _turn(self) -> None:
        family, link = self._family, self._link
        if not link.is_ready:  # the device's clock waits too, or it would give up on an answer before it had asked
            held_at = self._now
            events = link.poll(POLL_S)
            self._lead_s, self._busy_at = held_at - time.monotonic(), time.monotonic()
        else:
            jump_in_s = self._busy_at + self._hurry_s - time.monotonic()
            events = link.poll(max(min(POLL_S, family.next_time - self._now, jump_in_s), 0))
            if jump_in_s <= 0 and not events and family.next_time < math.inf:
                self._lead_s += max(family.next_time - self._now, 0)
        actions = [action for event in events for action in family.receive(*event, self._now)]
        actions += family.step(self._now)
        if events or actions:
            self._busy_at = time.monotonic()
        link.carry_out(actions, self._now)

    def _log_news(self) -> None:
        family, (reports, sleep_s) = self._family, self._logged
        if family.counts.reports != reports:
            log.info("report %d, with the battery at %.0f%%", family.counts.reports, 100 * family.node.charge)
        if family.sleep_s != sleep_s:
            log.info("its sleep is now %g s", family.sleep_s)
        self._logged = family.counts.reports, family.sleep_s
