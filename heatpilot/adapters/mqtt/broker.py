"""Where the broker listens, and how to log in to it."""

import ipaddress
import logging
import os
import ssl
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn, Self
from urllib.parse import unquote, urlsplit

from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError

log = logging.getLogger(__name__)

USER, PASSWORD = "HEATPILOT_MQTT_USER", "HEATPILOT_MQTT_PASSWORD"
CA, CERT, KEY = "HEATPILOT_MQTT_CA", "HEATPILOT_MQTT_CERT", "HEATPILOT_MQTT_KEY"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
# OpenSSL's verification results.
_WRONG_NAME = (62, 64)
_OUT_OF_DATE = (9, 10)
_UNKNOWN_ISSUER = (2, 7, 18, 19, 20, 21)


@dataclass(frozen=True, slots=True)
class Broker:
    """Only `parse` reads the environment. Neither `str` nor `repr` shows the login."""

    host: str
    port: int = 1883
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        scheme, named, host, port = _split(url)
        user, password = named or os.environ.get(USER) or None, read_secret(PASSWORD)
        if user is not None and not (user.isprintable() and len(user) <= 1024):
            raise InputError(f"the MQTT user name is not one short line of text; correct --broker or {USER}")
        if password is not None and user is None:
            raise InputError(f"{PASSWORD} is given without a user; set {USER}")
        if scheme == "mqtts":
            return cls(host, port, user, password, tls_context())
        for name in (CA, CERT, KEY):
            if os.environ.get(name):
                raise InputError(f"{name} is set, but mqtt:// has no TLS; write mqtts://, or unset it")
        broker = cls(host, port, user, password)
        if password is not None and not is_loopback(host):
            log.warning("the password goes to %s unencrypted; use mqtts://", broker)
        return broker

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def __reduce__(self) -> tuple[object, ...]:
        """A TLS context cannot be sent to a worker, which makes its own from the same variables."""
        return _rebuilt, (self.host, self.port, self.user, self.password, self.tls is not None)

    def explain_login(self) -> str:
        if self.user is None:
            return f"the broker at {self} refuses this client without a login; set {USER} and {PASSWORD}"
        return (
            f"the broker at {self} refuses the user name or password; "
            f"correct the user (in --broker or {USER}) and {PASSWORD}"
        )

    def explain_tls(self, error: OSError) -> str:
        if not isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"no TLS session with the broker at {self} ({getattr(error, 'reason', None) or error}); "
                f"check that this port has TLS, and set {CERT} and {KEY} if it wants a client certificate"
            )
        start = f"the certificate of the broker at {self}"
        if error.verify_code in _WRONG_NAME:
            return f"{start} is not for the name {self.host}; give --broker a name that the certificate lists"
        if error.verify_code in _OUT_OF_DATE:
            return f"{start} has expired or is not yet valid; renew it, or correct this machine's clock"
        if error.verify_code in _UNKNOWN_ISSUER:
            return f"{start} comes from an unknown authority; set {CA} to that authority's PEM file"
        return f"{start} is not valid ({error.verify_message}); issue a new one"


def _rebuilt(host: str, port: int, user: str | None, password: str | None, tls: bool) -> Broker:
    return Broker(host, port, user, password, tls_context() if tls else None)


def _split(url: str) -> tuple[str, str, str, int]:
    # No error repeats the URL, because a mistyped one may hold a password anywhere.
    remedy = "write it like mqtt://localhost:1883 or mqtts://USER@HOST:8883"
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise InputError(f"--broker: a password cannot stand in the URL; set {PASSWORD}, and {remedy}")
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"--broker: the URL has a bad host or port; {remedy}") from None
    more = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _PORTS or not host or port == 0 or more:
        raise InputError(f"--broker: the URL is not an MQTT address; {remedy}")
    return parts.scheme, unquote(parts.username or ""), host, port or _PORTS[parts.scheme]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def tls_context(ca_name: str = CA, cert_name: str = CERT, key_name: str = KEY) -> ssl.SSLContext:
    # No error repeats a value, which may be the key itself and not its path.
    ca, cert, key = (os.environ.get(name) or None for name in (ca_name, cert_name, key_name))
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"{ca_name}: {_cause(error)}; give the path of the authority's PEM file") from None
    if cert is None:
        if key is not None:
            raise InputError(
                f"{key_name} is set without {cert_name}; set that to the client certificate's PEM file"
            )
        return context
    try:
        context.load_cert_chain(cert, key, partial(_refuse_to_prompt, key_name))
    except OSError as error:
        raise InputError(
            f"{cert_name} and {key_name}: {_cause(error)}; "
            "give the paths of a PEM certificate and of its own key"
        ) from None
    return context


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return f"the content is not usable ({error.reason or 'not PEM'})"
    return f"cannot read the file ({error.strerror})"


def _refuse_to_prompt(name: str) -> NoReturn:
    raise InputError(f"{name}: the key has a passphrase; remove it with `openssl pkey`, and protect the file")
