"""The HTTP server. Its threads ask the gateway's for a little at a time, so no browser can hold up a slot."""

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
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from gateway.service.engine import Engine
from gateway.service.live.http_requests import HttpRequests
from gateway.service.live.mailbox import Mailbox
from gateway.service.live.metrics import CONTENT_TYPE, Metrics
from gateway.service.live.survey import Surveyor
from gateway.service.setup import ViewsConfig
from shared.errors import RunFailed
from shared.logs import log

MAX_CONNECTIONS = 64
MAX_WAITING_POSTS = 32  # the other connections stay free for the page and the metrics
MAX_BODY_BYTES = 16_384
STALLED_S = 10.0
REPLY_PATIENCE_S = 5.0  # and two slots
SENSOR_PATH = "/sensor/"
_PAGES = {
    "/": ("page/index.html", "text/html"),
    "/page.js": ("page/page.js", "text/javascript"),
    "/page.css": ("page/page.css", "text/css"),
}
_REFUSALS = {"unknown_sensor": 404, "rate_limited": 429, "too_many_pending": 429, "shutting_down": 503}


class LiveServer(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address, block_on_close, request_queue_size = True, True, False, MAX_CONNECTIONS

    def __init__(self, config: ViewsConfig, engine: Engine) -> None:
        host, port = config.http_host, config.http or 0
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise RunFailed(f"cannot serve the live view on {host}, port {port}: {error.strerror}") from None
        self.config, self.engine, self.mailbox = config, engine, Mailbox()
        self.surveyor, self.requests = Surveyor(engine, self.mailbox), HttpRequests(engine, self.mailbox)
        self.loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self.post_places = threading.BoundedSemaphore(MAX_WAITING_POSTS)
        self._places = threading.BoundedSemaphore(MAX_CONNECTIONS)
        sys.setswitchinterval(0.001)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        log.info("live view at http://%s:%d/", f"[{host}]" if ":" in host else host, self.server_address[1])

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
        url, server = urlsplit(self.path), self.server
        if self._is_rebound():
            self._say(HTTPStatus.FORBIDDEN, "Use localhost or an address in the URL.")
        elif url.path in _PAGES:
            name, kind = _PAGES[url.path]
            self._send(HTTPStatus.OK, kind, [files(__package__).joinpath(name).read_bytes()])
        elif url.path == "/metrics":
            survey = server.surveyor.survey()
            labelled = survey.fleet.ids if len(survey.fleet) <= server.config.metrics_sensors else []
            rows = [row for some in server.surveyor.rows(labelled) for row in some]
            metrics = Metrics(survey.figures, survey.aoi, survey.problem_counts(), rows)
            self._send(HTTPStatus.OK, CONTENT_TYPE, [metrics.render()])
        elif url.path == "/healthz":
            problem = "stalled" if time.monotonic() - server.mailbox.served_at > STALLED_S else None
            problem = problem or (None if server.engine.is_connected else "no broker")
            self._say(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, problem or "ok")
        elif url.path == "/state.json":
            self._send_state(dict(parse_qsl(url.query)))
        elif url.path.startswith(SENSOR_PATH):
            if rows := next(server.surveyor.rows([url.path.removeprefix(SENSOR_PATH)])):
                self._send_json(HTTPStatus.OK, rows[0])
            else:
                self._refuse(HTTPStatus.NOT_FOUND, "unknown_sensor", "this gateway has no such sensor")
        else:
            self._say(HTTPStatus.NOT_FOUND, "There are /, /sensor/ID, /state.json, /metrics and /healthz.")

    do_HEAD = do_GET

    def do_POST(self) -> None:
        path, server = urlsplit(self.path).path, self.server
        length = self.headers.get("Content-Length", "")
        self.rfile.read(min(int(length), MAX_BODY_BYTES) if length.isdecimal() and len(length) < 10 else 0)
        if not path.startswith(SENSOR_PATH):
            self._say(HTTPStatus.NOT_FOUND, "Only /sensor/ID takes a POST.")
        elif not server.config.http_requests:
            self._refuse(HTTPStatus.FORBIDDEN, "disabled", "start the gateway with --http-requests to allow this")
        elif self._is_rebound() or "Origin" in self.headers or self.headers.get("Sec-Fetch-Site", "none") != "none":
            self._refuse(HTTPStatus.FORBIDDEN, "from_a_page", "a web page may not ask for a reading")
        elif not server.post_places.acquire(blocking=False):
            self._refuse(HTTPStatus.TOO_MANY_REQUESTS, "too_many_pending", "too many POSTs are already waiting")
        else:
            try:
                self._ask(path.removeprefix(SENSOR_PATH))
            finally:
                server.post_places.release()

    def _ask(self, sensor: str) -> None:
        patience = REPLY_PATIENCE_S + 2 * self.server.engine.config.slot_length
        reply = self.server.requests.ask(self.client_address[0], sensor, patience)
        if reply is None:
            self._refuse(HTTPStatus.GATEWAY_TIMEOUT, "no_reply", f"no reply within {patience:g} s")
        else:
            self._send_json(_REFUSALS.get(reply["error"]["code"], 400) if "error" in reply else HTTPStatus.OK, reply)

    def _is_rebound(self) -> bool:
        """Another site can point its own name at this machine, and so pass for the page's origin."""
        return self.server.loopback and not _is_local_name(self.headers.get("Host", "localhost"))

    def _send_state(self, query: dict[str, str]) -> None:
        surveyor = self.server.surveyor
        survey = surveyor.survey()
        offset, limit = query.get("offset", "0"), query.get("limit", str(len(survey.fleet)))
        if not all(text.isdecimal() and len(text) < 10 for text in (offset, limit)):
            self._say(HTTPStatus.BAD_REQUEST, "offset and limit must be whole numbers.")
            return

        def pieces() -> Iterator[bytes]:
            found = survey.select(query.get("q", ""), query.get("sort", "id"))
            figures = survey.figures | {"matching": len(found), "now": time.time(), "problems": survey.problem_counts()}
            yield json.dumps(figures)[:-1].encode() + b',"sensors":['
            shown = found[int(offset) :][: int(limit)]
            batches = surveyor.rows(shown, with_belief=query.get("belief") != "0", with_history="history" in query)
            for number, rows in enumerate(filter(None, batches)):
                yield (b"," if number else b"") + json.dumps(rows)[1:-1].encode()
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
