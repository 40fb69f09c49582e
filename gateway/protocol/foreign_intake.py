"""Tidy what foreign devices say: repeats, replays, and batteries that come in a message of their own."""

from gateway.devices.directory import Directory, Listener
from gateway.devices.foreign import Said
from gateway.protocol.commander import Commander
from gateway.protocol.context import Context
from gateway.protocol.dating import is_possible
from gateway.protocol.intake import Intake
from gateway.protocol.schedule import Moment
from shared.model.parameters import NO_LEVEL
from shared.wire.codec import BadMessage
from shared.wire.messages import Update

AWAKE_S = 10.0  # messages this close together belong to one waking
ECHO_S = 0.5  # the same payload again within this time is the same report, delivered twice


class ForeignIntake:
    def __init__(self, context: Context, directory: Directory, intake: Intake, commander: Commander) -> None:
        self._context, self._directory, self._intake, self._commander = context, directory, intake, commander
        self._state = context.logic.state
        self._reported_at: dict[int, float] = {}
        self._batteries: dict[int, tuple[float, float]] = {}  # a reading that came ahead of its report, and when
        self._lacks_battery: set[int] = set()
        self._battery_counters: dict[int, str] = {}

    def take(self, listeners: list[Listener], payload: bytes, retained: bool, now: Moment) -> None:
        try:
            heard = list(self._directory.read(listeners, payload))
        except BadMessage as error:
            for k, _ in listeners:
                self._intake.garbled(k, str(error), payload)
            raise
        for (k, said), (_, parts) in zip(heard, listeners, strict=True):
            if said.available is not None:
                self._state.announced(k, said.available, is_stored=retained)
            if said.value is not None:
                self._take_report(k, said, payload, retained, now)
            elif said.battery is not None:
                self._take_battery(k, self._new_battery(k, said), retained, now)
            elif "value" in parts and said.available is None:
                self._state.not_heard(k)
                if self._context.cache.entries[k] is None:
                    self._intake.garbled(k, "its messages hold no value that its template can find", payload)
            for key, problem in said.failures:
                name = self._state.fleet.ids[k]
                failure = BadMessage("template_failed", f"the {key} of {name} failed: {problem}")
                self._context.rejections.add_once(failure, f"{name}/{key}")
                self._intake.garbled(k, f"its {key} fails: {problem}", payload)

    def _take_report(self, k: int, said: Said, payload: bytes, retained: bool, now: Moment) -> None:
        has_time = said.time is not None and is_possible(said.time, now)
        if retained and not has_time:
            self._intake.note(k, BadMessage("retained", "a retained reading without a time may be of any age"), now)
            return
        if self._is_repeat(k, said, payload, has_time, now):
            self._context.rejections.counts["repeated"] += 1
            return
        battery = self._new_battery(k, said)
        early, came_at = self._batteries.pop(k, (None, 0.0))
        if battery is None and now.steady - came_at < AWAKE_S:
            battery = early
        if battery is None and not retained:
            self._lacks_battery.add(k)
        else:
            self._lacks_battery.discard(k)
        self._reported_at[k] = now.steady
        self._intake.take(k, Update(None, said.value, said.time, battery, None), True, now, is_replayed=retained)

    def _is_repeat(self, k: int, said: Said, payload: bytes, has_time: bool, now: Moment) -> bool:
        if has_time or said.counter:
            return self._intake.is_repeat(k, repr((said.time, said.counter, said.value)).encode())
        is_echo = now.steady - self._reported_at.get(k, -ECHO_S) < ECHO_S
        ignores_repeats = self._directory.devices[k].device.ignore_repeats
        return self._intake.is_repeat(k, payload) and (is_echo or ignores_repeats) and not self._state.awaits_update(k)

    def _new_battery(self, k: int, said: Said) -> float | None:
        if said.battery_counter is None:
            return said.battery
        is_old = self._battery_counters.get(k) == said.battery_counter
        self._battery_counters[k] = said.battery_counter
        return None if is_old else said.battery

    def _take_battery(self, k: int, battery: float | None, retained: bool, now: Moment) -> None:
        level = NO_LEVEL if retained else self._intake.level_of(k, battery, now)
        if battery is None or level == NO_LEVEL:
            return
        state = self._state
        state.gauged(k, level)
        if k not in self._lacks_battery or now.steady - self._reported_at[k] > AWAKE_S:
            self._batteries[k] = (battery, now.steady)
            return
        self._lacks_battery.discard(k)
        in_force = state.sleep.item(k)
        if state.fleet.kind(k).mode == "sleep" and self._context.logic.choose_sleep(k) != in_force:
            self._commander.send_to_sleep(k, in_force, True, now)
