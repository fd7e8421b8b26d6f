"""The certificates and the login for one OPC UA device, from the environment."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from heatpilot.adapters.secrets import read_secret
from heatpilot.model.errors import InputError

PREFIX = "HEATPILOT_OPCUA"
MAX_FILE_BYTES = 64 << 10
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Security:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey = field(repr=False)
    application_uri: str  # a server refuses a client that gives another than its certificate's
    trusted: x509.Certificate  # the server's own, and no other
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)


def security_of(device: str) -> Security | None:
    """None if no variable is set. No error repeats a value, which may be the secret and not its path."""
    cert, key, trust, user, password = (
        variable(device, end) for end in ("CERT", "KEY", "TRUST", "USER", "PASSWORD")
    )
    login = read_secret(user), read_secret(password)
    unset = [name for name in (cert, key, trust) if not os.environ.get(name)]
    if len(unset) == 3 and not any(login):
        return None
    if unset:
        raise InputError(
            f"devices.{device}: OPC UA security is only partly set, and no login is sent without it; "
            f"set {' and '.join(unset)}"
        )
    if bool(login[0]) != bool(login[1]):
        raise InputError(f"devices.{device}: half a login is given; set both {user} and {password}")
    own, trusted = _certificate(cert), _certificate(trust)
    private = _load(
        key,
        "a private key without a passphrase",
        partial(serialization.load_pem_private_key, password=None),
        partial(serialization.load_der_private_key, password=None),
    )
    if not isinstance(private, rsa.RSAPrivateKey) or private.public_key() != own.public_key():
        raise InputError(f"{key}: this is not the key of {cert}; give that certificate's own key")
    uris = [
        uri
        for extension in own.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise InputError(f"{cert}: it names no application; issue it with subjectAltName=URI:urn:heatpilot")
    return Security(own, private, uris[0], trusted, *login)


def variable(device: str, end: str) -> str:
    """The device's own variable if that is set, and else the one for all devices."""
    own = f"{PREFIX}_{re.sub('[^A-Z0-9]', '_', device.upper())}_{end}"
    return own if os.environ.get(own) or os.environ.get(f"{own}_FILE") else f"{PREFIX}_{end}"


def _certificate(name: str) -> x509.Certificate:
    found = _load(name, "a certificate", x509.load_pem_x509_certificate, x509.load_der_x509_certificate)
    if not isinstance(found.public_key(), rsa.RSAPublicKey):
        raise InputError(f"{name}: the certificate's key is not RSA; issue one with an RSA key")
    return found


def _load(name: str, what: str, from_pem: Callable[[bytes], _T], from_der: Callable[[bytes], _T]) -> _T:
    try:
        with Path(os.environ[name]).open("rb") as file:
            content = file.read(MAX_FILE_BYTES)
        if content.startswith((b"\xff\xfe", b"\xfe\xff")):
            content = content.decode("utf-16").encode()
        start = content.find(b"-----BEGIN")
        return from_der(content) if start < 0 else from_pem(content[start:])
    except OSError as error:
        raise InputError(
            f"{name}: cannot read the file ({error.strerror}); give the path of {what}"
        ) from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{name}: the content is not usable; give {what}, in PEM or DER") from None
