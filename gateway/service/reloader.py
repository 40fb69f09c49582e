"""On SIGHUP, read the config again. Solving may take a while, so a thread does it and the slots go on."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

from gateway.service.setup import Setup
from shared.config.settings import flag
from shared.errors import FreshgateError
from shared.logs import log


class Reloader:
    def __init__(self, read_again: Callable[[], Setup]) -> None:
        self._read_again = read_again
        self._is_wanted = False
        self._thread: threading.Thread | None = None
        self._ready: Setup | None = None
        self._earlier: Any = None
        self.done = self.refused = 0

    def __enter__(self) -> Self:
        if hasattr(signal, "SIGHUP") and threading.current_thread() is threading.main_thread():
            self._earlier = signal.signal(signal.SIGHUP, self._request)
        return self

    def __exit__(self, *_: object) -> None:
        if self._earlier is not None:
            signal.signal(signal.SIGHUP, self._earlier)

    def _request(self, *_: object) -> None:
        self._is_wanted = True

    def start_if_wanted(self, present: Setup) -> None:
        if self._is_wanted and not (self._thread and self._thread.is_alive()):
            self._is_wanted = False
            self._thread = threading.Thread(target=self._prepare, args=(present,), daemon=True)
            self._thread.start()

    def take(self) -> Setup | None:
        """The new setup, once there is one."""
        ready = self._ready
        if ready:
            self._ready = None
            self.done += 1
        return ready

    def _prepare(self, present: Setup) -> None:
        try:
            setup = self._read_again()
            changed = present.needs_restart_for(setup)
            if changed:
                raise FreshgateError(f"a change of {', '.join(map(flag, changed))} needs a restart")
            if present.service.lockstep and setup.logic.fleet.ids != present.logic.fleet.ids:
                raise FreshgateError("in lock-step, the sensors cannot change")
        except (FreshgateError, OSError, MemoryError) as error:
            self.refused += 1
            log.error("the config was not reloaded, and the old one stays: %s", error)
        else:
            self._ready = setup
