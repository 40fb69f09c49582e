"""A device that the gateway no longer controls is told one last sleep, which it can live on."""

from paho.mqtt.matcher import MQTTMatcher

from gateway.devices.record import HandBack
from gateway.protocol.context import Context
from gateway.timeline import Moment
from shared.logs import log
from shared.wire.messages import Message
from shared.wording import spell

PATIENCE_S = 2 * 86400.0  # and two of its sleeps; after that, its owner may have given it a sleep by hand


class HandBacks:
    def __init__(self, context: Context) -> None:
        self._context, self._registry = context, context.registry
        self._due: dict[str, HandBack] = {}
        self._index_topics()

    @property
    def subscriptions(self) -> list[str]:
        return sorted({topic for hand_back in self._due.values() for topic in hand_back.state_topics})

    def review(self, now: Moment) -> None:
        """After the fleet has changed. A device that another table has taken over needs nothing."""
        registry, self._due = self._registry, {}
        is_all_observed = all(kind.is_observed for kind in registry.site.logic.fleet.kinds)
        for name, record in registry.records.items():
            hand_back = record.hand_back
            if hand_back is None:
                continue
            if registry.directory.sets_sleep(hand_back.state_topics, hand_back.topic):
                hand_back.until = None
                if name not in registry.site.logic.fleet.index:
                    self._forget(name)
            elif record.kept_awake is not None or now.date > (hand_back.until or now.date):
                self._forget(name)
            elif not (is_all_observed or ((device := registry.get(name)) and device.is_observed)):
                self._make_due(name, hand_back, now)
        self._index_topics()

    def send_those_kept(self) -> None:
        """Those that need not wait for a waking."""
        for name in [name for name, hand_back in self._due.items() if hand_back.is_kept_for_it]:
            self._send(name)

    def hear(self, topic: str, now: Moment) -> None:
        """A live message, which may show that such a device is awake."""
        if not self._due:
            return
        matches = self._names_by_topic.iter_match(topic)  # type: ignore[no-untyped-call]
        for name in sorted({name for names in matches for name in names if name in self._due}):
            if now.date > (self._due[name].until or 0):
                self._forget(name)
            else:
                self._send(name)

    def _make_due(self, name: str, hand_back: HandBack, now: Moment) -> None:
        self._due[name] = hand_back
        if hand_back.until is None:
            hand_back.until = now.date + PATIENCE_S + 2 * hand_back.sleep_s
            self._registry.note_change(name)
            if not hand_back.is_kept_for_it:
                log.info("%s will be handed back when it next wakes, so keep the gateway running", name)

    def _index_topics(self) -> None:
        names: dict[str, list[str]] = {}
        for name, hand_back in self._due.items():
            for topic in hand_back.state_topics:
                names.setdefault(topic, []).append(name)
        self._names_by_topic = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, listed in names.items():
            self._names_by_topic[topic] = listed

    def _send(self, name: str) -> None:
        hand_back, record = self._due[name], self._registry.records[name]
        self._context.outbox.append(Message(hand_back.topic, hand_back.payload, hand_back.retain))
        log.info("%s has been handed back with a sleep of %s", name, spell(hand_back.sleep_s, 2))
        record.expected_gap_s = record.own_gap_s = hand_back.sleep_s
        self._forget(name)

    def _forget(self, name: str) -> None:
        record = self._registry.records[name]
        record.hand_back = record.retained = record.sleep_s = None
        self._due.pop(name, None)
        self._registry.note_change(name)
