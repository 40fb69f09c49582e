"""On SIGHUP, read the config again. Solving may take a while, so a thread does it and the slots go on."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

from gateway.service.setup import Setup
from shared.errors import FreshgateError
from shared.logs import log
from shared.stop import release_hangup


class Reloader:
    def __init__(self, read_again: Callable[[Setup], Setup]) -> None:
        self._read_again = read_again
        self._is_wanted = False
        self._thread: threading.Thread | None = None
        self._ready: Setup | None = None
        self._earlier: Any = None
        self.done = self.refused = 0

    def __enter__(self) -> Self:
        if hasattr(signal, "SIGHUP") and threading.current_thread() is threading.main_thread():
            self._earlier = signal.signal(signal.SIGHUP, self._request)
            release_hangup()
        return self

    def __exit__(self, *_: object) -> None:
        if self._earlier is not None:
            signal.signal(signal.SIGHUP, self._earlier)

    def _request(self, *_: object) -> None:
        self._is_wanted = True

    def start_if_wanted(self, present: Setup) -> None:
        if self._is_wanted and self._ready is None and not (self._thread and self._thread.is_alive()):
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
            self._ready = self._read_again(present)
        except Exception as error:  # a user's own code is run here, and may raise anything
            self.refused += 1
            is_expected = isinstance(error, FreshgateError | OSError | MemoryError)
            log.error("the config was not reloaded, and the old one stays: %s", error, exc_info=not is_expected)
