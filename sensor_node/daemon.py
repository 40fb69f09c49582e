"""The sensor process: moves bytes between the link, the core, the trace and the state file."""

import secrets
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sensor_node.batteries import batteries_of
from sensor_node.core import SensorNode
from sensor_node.harvesters import harvest_of
from sensor_node.signals import signal_of
from shared.config.settings import Settings
from shared.logs import Rejections, log
from shared.model.fleet import fleet_of
from shared.mqtt.access import access_of
from shared.mqtt.follower import follow
from shared.stop import Stop
from shared.storage import run_folder
from shared.storage.store import Store
from shared.storage.traces import SENSOR_COLUMNS, TraceFile
from shared.wire.codec import BadMessage
from shared.wire.messages import read_slot
from shared.wire.slot_order import SlotOrder
from shared.wire.topics import Topics


class SensorDaemon:
    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        self._settings, self._cleanup = settings, cleanup
        self._fleet = fleet = fleet_of(settings)
        harvest, signal = harvest_of(settings, fleet), signal_of(settings, fleet)
        topics = Topics(settings.root)
        traced = fleet.chosen(settings.trace_sensors, tracing=bool(settings.out))
        self._batteries = batteries_of(fleet, harvest.units, settings.seed, traced)
        self._node = SensorNode(fleet, self._batteries, signal, topics)
        self._slots = settings.slots or harvest.slots or signal.slots
        self._inputs = {"harvest_trace": harvest.description, "value_trace": signal.description}
        self._rejections = Rejections()
        self.subscriptions = [topics.slot, topics.again]
        self.status_topics = [topics.sensor(name, "status") for name in fleet.ids]
        self._run, self._saved_sent = secrets.token_hex(6), 0
        self._store = Store(settings.state, "sensor") if settings.state else None
        if self._store:
            cleanup.callback(self._store.close)
            self._restore(self._store.records)
            cleanup.callback(self._save)
        self._resumed_run = self._node.order.run
        self._trace: TraceFile | None = None
        if settings.out:
            run_folder.check_free(Path(settings.out), "sensor", resuming=self._run)
            run_folder.make_folder(Path(settings.out))

    def _restore(self, records: dict[str, Any]) -> None:
        if saved := records.get("batteries"):
            self._run, self._node.order = saved["run"], SlotOrder(saved["gateway_run"], saved["slot"])
            levels = dict(zip(records["ids"], np.frombuffer(saved["levels"], "<u2").tolist(), strict=True))
            for name, k in self._fleet.index.items():
                self._batteries.level[k] = min(levels.get(name, self._batteries.level[k]), self._batteries.capacity[k])
            log.info("resumed after slot %d", saved["slot"])
        self._save(ids=self._fleet.ids)

    def _save(self, **more: Any) -> None:
        """Only spending needs a write: what was harvested since is drawn again from the slot numbers."""
        if self._store:
            order, levels = self._node.order, self._batteries.level.astype("<u2").tobytes()
            record = {"run": self._run, "gateway_run": order.run, "slot": order.slot, "levels": levels}
            if self._store.write({"batteries": record, **more}):
                self._saved_sent = self._batteries.sent

    def receive(self, topic: str, payload: bytes, now: float) -> list[tuple[str, bytes]]:
        try:
            message = read_slot(payload)
        except BadMessage as error:
            self._rejections.add(error, topic, now)
            return []
        if self.finished(now) and message.slot != self._node.order.slot:
            return []
        run = self._node.order.run
        answers = self._node.hear(message, time.time())
        if self._store and (self._batteries.sent != self._saved_sent or run != self._node.order.run):
            if self._trace:
                self._trace.flush()
            self._save()
        return answers

    def finished(self, now: float) -> bool:
        return self._slots is not None and self._node.slots >= self._slots

    def rest(self, now: float) -> None:
        if self._trace:
            self._trace.flush_if_due(now)
        elif self._settings.out and self._node.slots:
            self.summarise(save=True)
            path, same_run = Path(self._settings.out, "sensor.csv"), self._node.order.run == self._resumed_run
            self._trace = TraceFile(path, SENSOR_COLUMNS, self._batteries.rows, same_run=same_run)
            self._cleanup.callback(self.summarise, save=True)
            self._cleanup.callback(self._trace.close)

    def summarise(self, *, save: bool = False) -> dict[str, Any]:
        figures = {
            "run": self._run,
            "sensors": len(self._fleet),
            "slots": self._node.slots,
            "updates_sent": self._batteries.sent,
            "rejected": dict(self._rejections.counts),
            **self._inputs,
        }
        summary = run_folder.summary_of(self._settings, figures)
        if save and self._settings.out:
            run_folder.write_summary(Path(self._settings.out), "sensor", summary)
        return summary


def run_sensor(settings: Settings, stop: Stop) -> dict[str, Any]:
    access = access_of(settings)
    with ExitStack() as cleanup:
        daemon = SensorDaemon(settings, cleanup)
        follow(daemon, settings, access, stop)
    return daemon.summarise()
