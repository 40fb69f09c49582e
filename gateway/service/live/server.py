"""The read-only HTTP server. Its threads see snapshots only, so no browser can hold up a slot."""

import ipaddress
import json
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from gateway.service.live.metrics import CONTENT_TYPE, render_metrics
from gateway.service.live.snapshot import Snapshot
from shared.errors import RunFailed
from shared.logs import log

MAX_CONNECTIONS = 64
ROWS_AT_ONCE = 100
STALLED_S = 10.0
_PAGES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}


class LiveServer(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address, block_on_close, request_queue_size = True, True, False, 64

    def __init__(self, host: str, port: int, snapshot: Snapshot) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise RunFailed(f"cannot serve the live view on {host}, port {port}: {error.strerror}") from None
        self.show(snapshot)
        self.loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self.turn = threading.Lock()  # one thread at a time competes with the slot loop for the interpreter
        self._places = threading.BoundedSemaphore(MAX_CONNECTIONS)
        sys.setswitchinterval(0.001)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        log.info("live view at http://%s:%d/", f"[{host}]" if ":" in host else host, self.server_address[1])

    def show(self, snapshot: Snapshot) -> None:
        self.snapshot, self.shown_at = snapshot, time.monotonic()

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
        url, snapshot = urlsplit(self.path), self.server.snapshot
        if self.server.loopback and not _is_local_name(self.headers.get("Host", "localhost")):
            self._send(403, "text/plain", [b"Use localhost or an address in the URL.\n"])  # against DNS rebinding
        elif url.path in _PAGES:
            name, kind = _PAGES[url.path]
            self._send(200, kind, [files(__package__).joinpath(name).read_bytes()])
        elif url.path == "/metrics":
            self._send(200, CONTENT_TYPE, [render_metrics(snapshot)])
        elif url.path == "/healthz":
            stalled = time.monotonic() - self.server.shown_at > STALLED_S
            problem = "stalled" if stalled else None if snapshot.figures["connected"] else "no broker"
            self._send(503 if problem else 200, "text/plain", [f"{problem or 'ok'}\n".encode()])
        elif url.path == "/state.json":
            self._send_state(snapshot, dict(parse_qsl(url.query)))
        else:
            self._send(404, "text/plain", [b"There are /, /state.json, /metrics and /healthz.\n"])

    do_HEAD = do_GET

    def _send_state(self, snapshot: Snapshot, query: dict[str, str]) -> None:
        offset, limit = query.get("offset", "0"), query.get("limit", str(len(snapshot.aoi)))
        if not all(text.isdecimal() and len(text) < 10 for text in (offset, limit)):
            self._send(400, "text/plain", [b"offset and limit must be whole numbers.\n"])
            return

        def pieces() -> Iterator[bytes]:
            with self.server.turn:
                found = snapshot.select(query.get("q", ""), query.get("sort", "id"))
            page = found[int(offset) :][: int(limit)]
            yield (
                json.dumps(snapshot.figures | {"matching": len(found), "now": time.time()})[:-1].encode()
                + b',"sensors":['
            )
            for start in range(0, len(page), ROWS_AT_ONCE):
                with self.server.turn:
                    rows = json.dumps(snapshot.rows(page[start : start + ROWS_AT_ONCE], with_belief=True))[1:-1]
                    time.sleep(0.001)  # leaves the interpreter to the slot loop
                yield f"{',' * bool(start)}{rows}".encode()
            yield b"]}"

        self._send(200, "application/json", pieces())

    def _send(self, code: int, kind: str, body: Iterable[bytes]) -> None:
        self.send_response(code)
        self.send_header("Content-Type", kind if "charset" in kind else f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        for piece in body if self.command == "GET" else ():
            self.wfile.write(piece)


def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or name.endswith(".localhost") or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
