"""A broker's address."""

from typing import Any, NamedTuple
from urllib.parse import urlsplit

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_address(value: Any) -> Address:
    text = str(value).strip()
    if "@" in text:  # the text is not repeated: it may hold a password
        raise ValueError("must not hold a user or password: use --username, and FRESHGATE_PASSWORD or --password-file")
    wrong = ValueError(f"must look like mqtt://host:1883 or mqtts://host:8883, not {value!r}")
    try:
        parts = urlsplit(text if "://" in text else f"mqtt://{text}")
        port, host = parts.port, parts.hostname or ""
        host.encode("idna")
    except ValueError:
        raise wrong from None
    if not isinstance(value, str) or parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or " " in text:
        raise wrong
    if parts.path.strip("/") or parts.query:
        raise wrong
    return Address(host, port or (8883 if parts.scheme == "mqtts" else 1883), parts.scheme == "mqtts")


def broker_url(value: Any) -> str:
    return str(parse_address(value))
