"""Turn Ctrl-C and SIGTERM into a flag, so that a run ends between two slots."""

import signal
import threading
from typing import Any, Self


class Stop:
    def __init__(self) -> None:
        self.requested = False
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._earlier = {number: signal.signal(number, self._request) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _request(self, *_: object) -> None:
        self.requested = True
