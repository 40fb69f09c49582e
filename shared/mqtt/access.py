"""What it takes to be let in by a broker: addresses, credentials and TLS."""

import os
import ssl
from dataclasses import dataclass, field

from shared.errors import BadInput
from shared.mqtt.address import DEFAULT_BROKER, Address, parse_address
from shared.parsing import ID_PATTERN
from shared.storage.text_file import read_text

PASSWORD_VARIABLE = "FRESHGATE_PASSWORD"
MAX_PASSWORD_BYTES = 65_535  # MQTT's own limit


@dataclass(frozen=True)
class AccessConfig:
    broker: tuple[str, ...] = (DEFAULT_BROKER,)
    mqtt_client_id: str | None = None
    alpn: str | None = None
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


@dataclass(frozen=True)
class Access:
    addresses: tuple[Address, ...]
    username: str | None = None
    password: bytes | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    client_id: str | None = None

    @property
    def login_as_client(self) -> str | None:
        """The login, if it can be a CLIENT name. Access rules tie the two together."""
        return self.username if ID_PATTERN.fullmatch(self.username or "") else None


def access_of(config: AccessConfig, password: str | None = None) -> Access:
    addresses = tuple(parse_address(url) for url in config.broker)
    if password is None and config.password_file:
        password = read_text(config.password_file, "password file", MAX_PASSWORD_BYTES).split("\n")[0]
    password = password or os.environ.get(PASSWORD_VARIABLE)
    if password and not config.username:
        raise BadInput("a password is set but no user: give --username or FRESHGATE_USERNAME")
    secure = [address.tls for address in addresses]
    if not all(secure) and (any(secure) or config.ca_file or config.cert_file or config.key_file or config.alpn):
        raise BadInput("TLS needs mqtts:// or wss:// in every --broker address; otherwise nothing would be encrypted")
    secret = password.encode(errors="surrogateescape") if password else None  # MQTT takes any bytes
    tls = _tls_context(config) if all(secure) else None
    return Access(addresses, config.username, secret, tls, config.mqtt_client_id)


def _tls_context(config: AccessConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise BadInput(f"cannot use the CA file {config.ca_file}: {error.strerror or error}") from None
    if config.alpn:
        if not config.alpn.isascii() or len(config.alpn) > 255:
            raise BadInput("--alpn must be up to 255 ASCII characters, such as x-amzn-mqtt-ca")
        context.set_alpn_protocols([config.alpn])
    if config.key_file and not config.cert_file:
        raise BadInput("--key-file needs --cert-file")
    if config.cert_file:
        try:
            context.load_cert_chain(config.cert_file, config.key_file, password=lambda: "")
        except OSError as error:
            raise BadInput(
                f"cannot use the certificate {config.cert_file} with the key {config.key_file or 'inside it'}; "
                f"both must be PEM, match, and need no passphrase ({error.strerror or error})"
            ) from None
    return context
