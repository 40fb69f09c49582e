"""The request generator's process."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from requester.core import Requester
from requester.demand import Demand
from shared.logs import Rejections, log
from shared.model.fleet import Fleet
from shared.model.intervals import warm_up_slots
from shared.mqtt.access import Access
from shared.mqtt.follower import Patience, follow
from shared.stop import Stop
from shared.storage import run_folder
from shared.wire.codec import BadMessage
from shared.wire.messages import read_reply, read_slot
from shared.wire.topics import Topics

SENSORS_PER_USER = 20
LAST_REPLY_S = 2.0


@dataclass(frozen=True)
class RequestsConfig:
    root: str
    client_id: str | None
    users: int | None
    slots: int | None
    warm_up: int | str
    out: str | None
    settings_record: dict[str, Any]


def _users(config: RequestsConfig, login: str | None, sensors: int) -> list[str]:
    """A login is one user unless --users says otherwise."""
    name = config.client_id or login or "users"
    count = config.users or (1 if login else min(-(-sensors // SENSORS_PER_USER), 1000))
    return [name] + [f"{name[:58]}-{n}" for n in range(2, count + 1)]


class RequestsDaemon:
    def __init__(self, config: RequestsConfig, fleet: Fleet, demand: Demand, login: str | None) -> None:
        self._topics, self.demand, users = Topics(config.root), demand, _users(config, login, len(fleet))
        slots = config.slots or demand.slots
        self._slots = slots and slots + warm_up_slots(config.warm_up, fleet)
        self.optional_subscriptions: list[str] = []
        self.core = Requester(fleet, self.demand.counts, self._topics, users, self._slots)
        self.subscriptions = [self._topics.slot, self._topics.again, *(self._topics.replies + user for user in users)]
        self.status_topics: list[str] = []
        self.rejections = Rejections()
        self._slots_past_end = 0
        self._heard_at = self._slot_at = self._slot_length = 0.0

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> list[tuple[str, bytes]]:
        if retained:
            return []
        try:
            if not topic.startswith(self._topics.replies):
                message = read_slot(payload)
                self._slot_length, self._slot_at = now - (self._slot_at or now), now
                if self._has_run() and not message.lockstep:
                    self._slots_past_end += 1
                    return []
                self._heard_at = now
                return self.core.hear(message, now)
            reply = read_reply(payload)
            if "error" in reply and not self.core.errors:
                log.warning("the gateway refused a request: %r", reply["error"]["message"][:200])
            self.core.take_reply(reply, now)
        except BadMessage as error:
            self.rejections.add(error, topic, now)
        return []

    def _has_run(self) -> bool:
        return self._slots is not None and self.core.slots >= self._slots

    def finished(self, now: float) -> bool:
        """After the last slot, wait for the replies that are still due."""
        overdue = self._slots_past_end > 2 or now - self._heard_at > LAST_REPLY_S + 2 * self._slot_length
        return self._has_run() and (not self.core.waiting or overdue)

    def flush(self, now: float) -> None:
        """The generator keeps no file open."""


def run_requests(
    config: RequestsConfig, fleet: Fleet, demand: Demand, patience: Patience, access: Access, stop: Stop
) -> dict[str, Any]:
    daemon = RequestsDaemon(config, fleet, demand, access.login_as_client)
    if config.out:
        run_folder.check_free(Path(config.out), "requests")
        run_folder.make_folder(Path(config.out))
    try:
        follow(daemon, patience, access, stop)
    finally:
        more = {"rejected": dict(daemon.rejections.counts), "request_trace": daemon.demand.description}
        summary = run_folder.summary_of(config.settings_record, {**daemon.core.figures(), **more})
        if config.out and daemon.core.slots:
            run_folder.write_summary(Path(config.out), "requests", summary)
    return summary
