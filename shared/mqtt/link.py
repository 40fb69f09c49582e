"""One MQTT connection that comes back by itself.

paho is driven from the caller's thread, so the cores need no locks and no callback can kill a network thread. All
traffic is QoS 0 on a clean session: a command that waited out a broker's absence would be wrong by the time it arrived.
"""

import contextlib
import math
import secrets
import select
import socket
import ssl
import time
from collections.abc import Sequence
from typing import Any, Self

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from shared.errors import RunFailed
from shared.logs import log
from shared.mqtt.access import Access
from shared.wire.messages import OFFLINE, ONLINE

# Topic, payload, and whether the broker replayed it from its retained store.
Event = tuple[str, bytes, bool]
UP, DOWN = "$link/up", "$link/down"  # events in the same stream; no root can start with '$'

KEEPALIVE_S = 15
HANDSHAKE_S = 5.0
FIRST_RETRY_S, LAST_RETRY_S = 0.05, 2.0
MAX_UNSENT_BYTES = 32_000_000
MAX_EVENTS, MAX_EVENT_BYTES = 64, 64_000  # in one poll, so that a flood cannot hold the caller

_QUICKACK = getattr(socket, "TCP_QUICKACK", None)
_CORK = getattr(socket, "TCP_CORK", None)


class Link:
    """`give_up_s` is how long to go without a broker: None for ever, 0 for one try at each address."""

    def __init__(
        self, access: Access, subscriptions: Sequence[str], give_up_s: float | None, status: Sequence[str] = ()
    ) -> None:
        self._access, self._subscriptions, self._give_up_s, self._status = access, subscriptions, give_up_s, status
        self.ready = False  # connected and subscribed
        self.dropped = 0  # messages not sent because the broker was away or too slow
        self._client: mqtt.Client | None = None
        self._events: list[Event] = []
        self._announced = self.has_worked = False
        self._failures = self._attempts = self._unsent_bytes = self._queued = self._awaited = 0
        self._down_since = self._retry_at = self._housekeeping_at = self._warn_at = self._deadline = time.monotonic()
        self._problem, self._hopeless = "", False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def address(self) -> str:
        return str(self._access.addresses[(self._attempts - 1) % len(self._access.addresses)])

    @property
    def is_drained(self) -> bool:
        return self.ready and self._unsent_bytes == 0

    def announce(self) -> None:
        """Say online on the status topics, now and after every reconnect."""
        self._announced = True
        for topic in self._status:
            self.publish(topic, ONLINE, retain=True)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Queue a message for the next flush or poll."""
        if self._client is None or not self.ready or self._unsent_bytes > MAX_UNSENT_BYTES:
            self.dropped += 1
            return
        self._unsent_bytes += len(payload) + 1000  # with paho's own overhead
        self._queued += 1
        self._client.publish(topic, payload, 0, retain)

    def flush(self) -> None:
        client = self._client
        if client is None or not client.want_write():
            return
        corked = self._queued > 1 and self._set_option(_CORK, 1)  # many messages, one segment
        client.loop_write()
        if corked:
            self._set_option(_CORK, 0)
        if not client.want_write():
            self._unsent_bytes = self._queued = 0

    def poll(self, timeout: float) -> list[Event]:
        """Send what is queued, then wait up to `timeout` seconds for messages or a change of connection."""
        if self._client is None:
            self._connect(timeout)
        self.flush()
        if (client := self._client) is not None:
            if client.socket() is not None:
                self._read(client, timeout)
            now = time.monotonic()
            if now >= self._housekeeping_at:
                self._housekeeping_at = now + 1
                client.loop_misc()
            if client.socket() is None or self._problem:
                self._fail(self._problem or ("the connection was lost" if self.ready else self._hung_up()))
            elif not self.ready and now > self._deadline:
                self._fail(f"it did not answer within {HANDSHAKE_S:g} s; is it an MQTT broker?")
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        """Leave cleanly. That sends no will, so say offline first."""
        if self._announced:
            for topic in self._status:
                self.publish(topic, OFFLINE, retain=True)
        if (client := self._client) is not None and self.ready:
            # A socket closed with unread data is reset, and the broker may then drop what it has not read yet.
            client.on_unsubscribe = lambda *_: setattr(self, "ready", False)
            client.unsubscribe(list(self._subscriptions))
            deadline = time.monotonic() + 2
            while self.ready and client.socket() is not None and time.monotonic() < deadline:
                self.flush()
                self._read(client, 0.05)
                self._events.clear()
            client.disconnect()
            client.loop_write()
        self._drop()

    def _read(self, client: mqtt.Client, timeout: float) -> None:
        sock: Any = client.socket()
        if sock is None:
            return
        if not (self._access.tls and sock.pending()):
            self._poller.modify(sock, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            if not self._poller.poll(max(math.floor(timeout * 1000), 0)):
                if 0 < timeout < 0.001:  # poll counts whole milliseconds
                    time.sleep(timeout)
                return
        events, count, size = self._events, -1, 0
        while count < len(events) < MAX_EVENTS and size < MAX_EVENT_BYTES:
            count = len(events)
            client.loop_read()
            size += len(events[-1][1]) if len(events) > count else 0
        # A broker with Nagle's algorithm on holds its next message until this one is acknowledged.
        self._set_option(_QUICKACK, 1)

    def _set_option(self, option: int | None, value: int) -> bool:
        sock: Any = self._client and self._client.socket()
        if option is None or sock is None:
            return False
        try:
            sock.setsockopt(socket.IPPROTO_TCP, option, value)
        except OSError:
            return False
        return True

    def _connect(self, timeout: float) -> None:
        if (wait := self._retry_at - time.monotonic()) > 0:
            time.sleep(max(min(wait, timeout), 0))
            return
        access = self._access
        address = access.addresses[self._attempts % len(access.addresses)]
        self._attempts += 1
        client = mqtt.Client(CallbackAPIVersion.VERSION2, f"fg{secrets.token_hex(10)}", reconnect_on_failure=False)
        client.connect_timeout = 3.0
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)
        if self._status:
            client.will_set(self._status[0], OFFLINE, retain=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_log = self._on_message, self._on_log
        client.on_socket_register_write = lambda *_: None  # makes publish queue instead of send
        self._client = client
        try:
            client.connect(address.host, address.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            self._hopeless = True
            self._fail(f"its certificate is not trusted: {error.verify_message}. Check --ca-file and the host name")
        except ssl.SSLError as error:
            self._fail(self._tls_problem(str(error)))
        except OSError as error:
            reset = access.tls and isinstance(error, ConnectionResetError)
            self._fail(self._tls_problem(str(error)) if reset else str(error.strerror or error).lower())
        else:
            self._set_option(socket.TCP_NODELAY, 1)
            self._poller = select.poll()
            self._poller.register(client.socket() or -1)
            self._deadline = time.monotonic() + HANDSHAKE_S

    def _tls_problem(self, detail: str) -> str:
        if "ALERT" not in detail:
            return f"the TLS handshake failed ({detail}). Is this its TLS port?"
        self._hopeless = True
        return f"it refused the client certificate, or wants one ({detail}). Check --cert-file and --key-file"

    def _hung_up(self) -> str:
        guess = "want a client certificate" if self._access.tls else "expect TLS (mqtts://) on this port"
        return f"it hung up before answering; it may {guess}"

    def _on_log(self, _client: Any, _data: Any, _level: int, text: str) -> None:
        if "ALERT" in text and "SSL" in text:  # under TLS 1.3 a refused certificate shows only on the first read
            self._problem = self._tls_problem(text.partition(": ")[2])

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.value in (134, 135):
            user = self._access.username
            self._hopeless = True
            self._problem = (
                f"not authorised: wrong user name or password for {user!r}"
                if user
                else "not authorised: it wants a user name and password"
            )
        elif reason.is_failure:
            self._problem = f"it refused the connection: {reason}"
        else:
            topics = [(topic, 0) for topic in self._subscriptions]
            batches = [topics[start : start + 100] for start in range(0, len(topics), 100)]
            self._awaited = len(batches)
            for batch in batches:
                client.subscribe(batch)

    def _on_subscribe(self, client: mqtt.Client, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        self._awaited -= 1
        if any(reason.is_failure for reason in reasons):
            self._problem = f"it refused a subscription under {self._subscriptions[0]}; check its access rules"
        elif self._awaited == 0 and not self._problem:
            client.on_log = None
            self.ready = self.has_worked = True
            self._failures, self._warn_at = 0, 0.0
            log.info("connected to %s", self.address)
            if self._announced:
                self.announce()
            self._events.append((UP, b"", False))

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._events.append((message.topic, bytes(message.payload), bool(message.retain)))

    def _drop(self) -> None:
        if self._client is not None and (sock := self._client.socket()) is not None:
            sock.close()
        self._client, self.ready, self._unsent_bytes, self._problem = None, False, 0, ""

    def _fail(self, problem: str) -> None:
        now, was_ready = time.monotonic(), self.ready
        self._drop()
        if was_ready:
            self._down_since = now
            self._events.append((DOWN, b"", False))
        else:
            self._failures += 1
        rounds, untried = divmod(self._failures, len(self._access.addresses))
        complaint = f"cannot use the broker at {self.address}: {problem}"
        out_of_time = self._give_up_s is not None and rounds > 0 and now - self._down_since >= self._give_up_s
        # Once it has worked, a refusal is more likely a broker in repair than a wrong setting.
        if out_of_time or (self._hopeless and not self.has_worked):
            self._failures = 0
            raise RunFailed(complaint)
        self._retry_at = now if untried else now + min(FIRST_RETRY_S * 2 ** min(rounds, 10), LAST_RETRY_S)
        if now >= self._warn_at and self._give_up_s != 0:
            self._warn_at = now + 30
            log.warning("%s; trying again", complaint)
