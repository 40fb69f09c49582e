"""The request generator's process."""

from pathlib import Path
from typing import Any

from requester.core import Requester
from requester.demand import demand_of
from shared.config.settings import Settings
from shared.logs import Rejections, log
from shared.model.fleet import fleet_of
from shared.mqtt.access import access_of, login_as_client
from shared.mqtt.follower import follow
from shared.stop import Stop
from shared.storage import run_folder
from shared.wire.codec import BadMessage
from shared.wire.messages import read_reply, read_slot
from shared.wire.topics import Topics

SENSORS_PER_USER = 20
LAST_REPLY_S = 2.0


def _users(settings: Settings, sensors: int) -> list[str]:
    """A login is one user unless --users says otherwise."""
    login = login_as_client(settings)
    name = settings.client_id or login or "users"
    count = settings.users or (1 if login else min(-(-sensors // SENSORS_PER_USER), 1000))
    return [name] + [f"{name[:58]}-{n}" for n in range(2, count + 1)]


class RequestsDaemon:
    def __init__(self, settings: Settings) -> None:
        fleet, self._topics = fleet_of(settings), Topics(settings.root)
        self.demand, users = demand_of(settings, fleet), _users(settings, len(fleet))
        self._slots = settings.slots or self.demand.slots
        self.core = Requester(fleet, self.demand.counts, self._topics, users, self._slots)
        self.subscriptions = [self._topics.slot, self._topics.again, *(self._topics.replies + user for user in users)]
        self.status_topics: list[str] = []
        self.rejections = Rejections()
        self._slots_past_end = 0
        self._heard_at = self._slot_at = self._slot_length = 0.0

    def receive(self, topic: str, payload: bytes, now: float) -> list[tuple[str, bytes]]:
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

    def rest(self, now: float) -> None:
        """The generator keeps no file open."""


def run_requests(settings: Settings, stop: Stop) -> dict[str, Any]:
    access, daemon = access_of(settings), RequestsDaemon(settings)
    if settings.out:
        run_folder.check_free(Path(settings.out), "requests")
        run_folder.make_folder(Path(settings.out))
    try:
        follow(daemon, settings, access, stop)
    finally:
        more = {"rejected": dict(daemon.rejections.counts), "request_trace": daemon.demand.description}
        summary = run_folder.summary_of(settings, {**daemon.core.figures(), **more})
        if settings.out and daemon.core.slots:
            run_folder.write_summary(Path(settings.out), "requests", summary)
    return summary
