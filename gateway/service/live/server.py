"""The HTTP server. Its threads see snapshots only, so no browser can hold up a slot."""

import ipaddress
import json
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from gateway.service.clock import moment
from gateway.service.live.history import History
from gateway.service.live.http_desk import HttpDesk
from gateway.service.live.metrics import CONTENT_TYPE, render_metrics
from gateway.service.live.view import Row, View
from gateway.service.setup import WindowsConfig
from shared.errors import RunFailed
from shared.logs import log
from shared.model.arrays import Ints

MAX_CONNECTIONS = 64
MAX_WAITING_POSTS = 32  # the other connections stay free for the page and the metrics
MAX_BODY_BYTES = 16_384
ROWS_AT_ONCE = 50
STALLED_S = 10.0
REPLY_PATIENCE_S = 5.0  # and two slots
SENSOR_PATH = "/sensor/"
_PAGES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_REFUSALS = {"unknown_sensor": 404, "rate_limited": 429, "too_many_pending": 429, "shutting_down": 503}


class Shown(NamedTuple):
    view: View
    history: History
    at: float


class LiveServer(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address, block_on_close, request_queue_size = True, True, False, MAX_CONNECTIONS

    def __init__(self, config: WindowsConfig, view: View, history: History) -> None:
        host, port = config.http_host, config.http or 0
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise RunFailed(f"cannot serve the live view on {host}, port {port}: {error.strerror}") from None
        self.shown = Shown(view, history, time.monotonic())
        self.metrics_sensors = config.metrics_sensors
        self.desk = HttpDesk() if config.http_requests else None
        self.loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self.turn = threading.Lock()  # one thread at a time competes with the slot loop for the interpreter
        self.post_places = threading.BoundedSemaphore(MAX_WAITING_POSTS)
        self._places = threading.BoundedSemaphore(MAX_CONNECTIONS)
        sys.setswitchinterval(0.001)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        log.info("live view at http://%s:%d/", f"[{host}]" if ":" in host else host, self.server_address[1])

    def show(self, view: View, history: History | None = None) -> None:
        self.shown = Shown(view, history or self.shown.history, time.monotonic())

    def rows(self, view: View, sensors: Ints) -> Iterator[list[Row]]:
        """A few at a time, with pauses that leave the interpreter to the slot loop."""
        for start in range(0, len(sensors), ROWS_AT_ONCE):
            with self.turn:
                rows = view.rows(sensors[start : start + ROWS_AT_ONCE], moment())
                time.sleep(0.001)
            yield rows

    def stop(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request to the live view failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: LiveServer
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: a page asks every second."""

    def do_GET(self) -> None:
        url, shown = urlsplit(self.path), self.server.shown
        view = shown.view
        if self._is_rebound():
            self._say(HTTPStatus.FORBIDDEN, "Use localhost or an address in the URL.")
        elif url.path in _PAGES:
            name, kind = _PAGES[url.path]
            self._send(HTTPStatus.OK, kind, [files(__package__).joinpath(name).read_bytes()])
        elif url.path == "/metrics":
            labelled = np.arange(len(view.fleet) if len(view.fleet) <= self.server.metrics_sensors else 0)
            rows = [row for some in self.server.rows(view, labelled) for row in some]
            self._send(HTTPStatus.OK, CONTENT_TYPE, [render_metrics(view, rows)])
        elif url.path == "/healthz":
            problem = "stalled" if time.monotonic() - shown.at > STALLED_S else None
            problem = problem or (None if view.figures["connected"] else "no broker")
            self._say(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, problem or "ok")
        elif url.path == "/state.json":
            self._send_state(shown, dict(parse_qsl(url.query)))
        elif url.path.startswith(SENSOR_PATH):
            k = view.fleet.index.get(url.path.removeprefix(SENSOR_PATH))
            if k is None:
                self._refuse(HTTPStatus.NOT_FOUND, "unknown_sensor", "this gateway has no such sensor")
            else:
                self._send_json(HTTPStatus.OK, next(self.server.rows(view, np.array([k])))[0])
        else:
            self._say(HTTPStatus.NOT_FOUND, "There are /, /sensor/ID, /state.json, /metrics and /healthz.")

    do_HEAD = do_GET

    def do_POST(self) -> None:
        path, server = urlsplit(self.path).path, self.server
        length = self.headers.get("Content-Length", "")
        self.rfile.read(min(int(length), MAX_BODY_BYTES) if length.isdecimal() and len(length) < 10 else 0)
        if not path.startswith(SENSOR_PATH):
            self._say(HTTPStatus.NOT_FOUND, "Only /sensor/ID takes a POST.")
        elif server.desk is None:
            self._refuse(HTTPStatus.FORBIDDEN, "disabled", "start the gateway with --http-requests to allow this")
        elif self._is_rebound() or "Origin" in self.headers or self.headers.get("Sec-Fetch-Site", "none") != "none":
            self._refuse(HTTPStatus.FORBIDDEN, "from_a_page", "a web page may not ask for a reading")
        elif not server.post_places.acquire(blocking=False):
            self._refuse(HTTPStatus.TOO_MANY_REQUESTS, "too_many_pending", "too many POSTs are already waiting")
        else:
            try:
                self._ask(server.desk, path.removeprefix(SENSOR_PATH))
            finally:
                server.post_places.release()

    def _ask(self, desk: HttpDesk, sensor: str) -> None:
        patience = REPLY_PATIENCE_S + 2 * self.server.shown.view.figures["slot_length_s"]
        reply = desk.ask(self.client_address[0], sensor, patience)
        if reply is None:
            self._refuse(HTTPStatus.GATEWAY_TIMEOUT, "no_reply", f"no reply within {patience:g} s")
        else:
            self._send_json(_REFUSALS.get(reply["error"]["code"], 400) if "error" in reply else HTTPStatus.OK, reply)

    def _is_rebound(self) -> bool:
        """Another site can point its own name at this machine, and so pass for the page's origin."""
        return self.server.loopback and not _is_local_name(self.headers.get("Host", "localhost"))

    def _send_state(self, shown: Shown, query: dict[str, str]) -> None:
        view = shown.view
        offset, limit = query.get("offset", "0"), query.get("limit", str(len(view.fleet)))
        if not all(text.isdecimal() and len(text) < 10 for text in (offset, limit)):
            self._say(HTTPStatus.BAD_REQUEST, "offset and limit must be whole numbers.")
            return

        def pieces() -> Iterator[bytes]:
            with self.server.turn:
                found = view.select(query.get("q", ""), query.get("sort", "id"))
                figures = view.figures | {"matching": len(found), "now": time.time(), "problems": view.problem_counts()}
            yield json.dumps(figures)[:-1].encode() + b',"sensors":['
            for number, rows in enumerate(self.server.rows(view, found[int(offset) :][: int(limit)])):
                with self.server.turn:
                    for row in rows:
                        k = view.fleet.index[row["id"]]
                        row |= {} if query.get("belief") == "0" else {"belief": view.belief_bars(k)}
                        row |= {"history": shown.history.of(k)} if "history" in query else {}
                    text = json.dumps(rows)[1:-1]
                yield (f",{text}" if number else text).encode()
            yield b"]}"

        self._send(HTTPStatus.OK, "application/json", pieces())

    def _say(self, status: int, text: str) -> None:
        self._send(status, "text/plain", [f"{text}\n".encode()])

    def _refuse(self, status: int, code: str, message: str) -> None:
        self._send_json(status, {"error": {"code": code, "message": message}})

    def _send_json(self, status: int, record: dict[str, Any]) -> None:
        self._send(status, "application/json", [json.dumps(record).encode() + b"\n"])

    def _send(self, status: int, kind: str, body: Iterable[bytes]) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind if "charset" in kind else f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        for piece in body if self.command != "HEAD" else ():
            self.wfile.write(piece)


def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or name.endswith(".localhost") or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
