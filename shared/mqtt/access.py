"""What it takes to be let in by a broker: addresses, credentials and TLS."""

import os
import ssl
from dataclasses import dataclass, field

from shared.config.settings import Settings
from shared.errors import BadInput
from shared.mqtt.address import Address, parse_address
from shared.parsing import ID_PATTERN
from shared.storage.text_file import read_text

PASSWORD_VARIABLE = "FRESHGATE_PASSWORD"


@dataclass(frozen=True)
class Access:
    addresses: tuple[Address, ...]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def access_of(settings: Settings, password: str | None = None) -> Access:
    addresses = tuple(parse_address(url) for url in settings.broker)
    if password is None and settings.password_file:
        password = read_text(settings.password_file, "password file", 65_535).split("\n")[0]
    password = password or os.environ.get(PASSWORD_VARIABLE) or None
    if password and not settings.username:
        raise BadInput("a password is set but no user: give --username or FRESHGATE_USERNAME")
    secure = [address.tls for address in addresses]
    if not all(secure) and (any(secure) or settings.ca_file or settings.cert_file or settings.key_file):
        raise BadInput("TLS needs mqtts:// in every --broker address; with mqtt:// nothing would be encrypted")
    return Access(addresses, settings.username, password, _tls_context(settings) if all(secure) else None)


def login_as_client(settings: Settings) -> str | None:
    """The login, if it can be a CLIENT name. Access rules tie the two together."""
    return settings.username if ID_PATTERN.fullmatch(settings.username or "") else None


def _tls_context(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise BadInput(f"cannot use the CA file {settings.ca_file}: {error.strerror or error}") from None
    if settings.key_file and not settings.cert_file:
        raise BadInput("--key-file needs --cert-file")
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password=lambda: "")
        except OSError as error:
            raise BadInput(
                f"cannot use the certificate {settings.cert_file} with the key {settings.key_file or 'inside it'}; "
                f"both must be PEM, match, and need no passphrase ({error.strerror or error})"
            ) from None
    return context
