"""A device behind an OPC UA server, in a session of its own, with its certificates and login.

With certificates the channel is always signed and encrypted, and a server that offers less is refused
before the login is sent. The server's certificate is compared whole: its dates, names and issuer are not
checked.
"""

import asyncio
import logging
import os
import re
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from heatpilot.adapters.devices.opcua_nodes import Namespaces, node_id
from heatpilot.adapters.devices.port import DeviceError, Raw, Sample, Shared
from heatpilot.adapters.mqtt.broker import is_loopback
from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError
from heatpilot.model.messages.quality import GOOD, Quality
from heatpilot.model.site.field.devices import STATUS, DeviceMap, DevicePoint
from heatpilot.model.site.field.numbers import parse_number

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


log = logging.getLogger(__name__)
# The library repeats each failure that is explained here, and at DEBUG prints requests, passwords and all.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

HANDSHAKE_STEP_S = 10.0
KEEPALIVE_S = 10.0
SESSION_LIFE_S = 30  # a PLC has few sessions, so a lost one must not linger
CLOSE_LIMIT_S = 1.0
_POLICIES = (  # the strongest first
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_TYPES = {
    "bool": (ua.VariantType.Boolean, bool),
    "int8": (ua.VariantType.SByte, int),
    "uint8": (ua.VariantType.Byte, int),
    "int16": (ua.VariantType.Int16, int),
    "uint16": (ua.VariantType.UInt16, int),
    "int32": (ua.VariantType.Int32, int),
    "uint32": (ua.VariantType.UInt32, int),
    "int64": (ua.VariantType.Int64, int),
    "uint64": (ua.VariantType.UInt64, int),
    "float32": (ua.VariantType.Float, float),
    "float64": (ua.VariantType.Double, float),
}


def open_link(mapped: DeviceMap, shared: Shared) -> "OpcUaLink":
    return OpcUaLink(mapped, security_of(mapped.name))


class OpcUaLink:
    def __init__(self, mapped: DeviceMap, security: Security | None) -> None:
        self._name, self._url, self._security = mapped.name, mapped.device.url, security
        self._heartbeat = mapped.template.heartbeat
        self._limit_s = max(mapped.device.timeout_s, HANDSHAKE_STEP_S)
        self._client: Client | None = None
        self._connecting: asyncio.Task[Client | DeviceError] | None = None
        self._closing: set[asyncio.Task[None]] = set()
        self._told: set[str | None] = set()
        self.namespaces = Namespaces()
        self._numbered: Client | None = None  # the session whose namespaces those are
        for key, point in mapped.template.points.items():
            try:
                node_id(point.node or "")
            except ua.UaError:
                raise InputError(
                    f"templates.{mapped.device.template}.{key}.node: {point.node!r} is not a node id; "
                    "write it like nsu=urn:plc1:boiler;s=Power or nsu=urn:plc1:boiler;i=1001"
                ) from None
        parts = urlsplit(self._url)
        if parts.port is None:
            self._url = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:4840").geturl()
        if security is None and not is_loopback(parts.hostname or ""):
            log.warning("%s: OPC UA is neither signed nor encrypted; set %s_CERT", self._name, PREFIX)

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        if not points:
            return {}
        async with self._session() as client:
            nodes = [self.namespaces.node(point) for point in points.values()]
            answers = await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
            return {
                key: self._raw(key, points[key], answer) for key, answer in zip(points, answers, strict=True)
            }

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        # A server takes one request in any order, and in part. So the heartbeat has its own,
        # and never vouches for a setpoint that was refused.
        for _, group in groupby(values, key=lambda pair: pair[0] == self._heartbeat):
            batch = list(group)
            async with self._session() as client:
                nodes, data = [self.namespaces.node(p) for p, _ in batch], [_data(*pair) for pair in batch]
                answers = await client.uaclient.write_attributes(nodes, data, ua.AttributeIds.Value)
                statuses = list(zip(batch, answers, strict=True))
            for (point, _), status in statuses:
                if not status.is_good():
                    raise DeviceError(
                        f"{self._url} refuses a {point.type} for {point.node} ({status.name}); "
                        "check the node, its type, and this user's right to write it"
                    )

    async def close(self) -> None:
        if (connecting := self._connecting) is not None:
            self._connecting = None
            connecting.cancel()
            await asyncio.wait([connecting])
            if not connecting.cancelled() and isinstance(client := connecting.result(), Client):
                self._client = client
        self._drop()
        if self._closing:
            await asyncio.wait(self._closing)

    def _raw(self, key: str, point: DevicePoint, answer: ua.DataValue) -> Raw:
        value, quality = answer.Value and answer.Value.Value, _quality(answer.StatusCode)
        number = parse_number(value)
        if quality.level != "good":
            stamp = answer.SourceTimestamp
            return Sample(number, quality, stamp and stamp.timestamp())
        if key.endswith(STATUS) and isinstance(value, str):
            return value
        if number is not None:
            return number
        if point.node not in self._told:
            self._told.add(point.node)
            log.warning("%s: %s is taken as missing (not a number)", self._name, point.node)
        return None

    @asynccontextmanager
    async def _session(self) -> AsyncIterator[Client]:
        """A session that fails, or keeps its caller waiting too long, is not used again."""
        client = await self._connected()
        try:
            if client is not self._numbered:
                self.namespaces.learn(await client.get_namespace_array())
                self._numbered = client
            yield client
        except asyncio.CancelledError:
            self._drop()
            raise
        except DeviceError:  # a namespace is missing, and a server may add one while it runs
            self._numbered = None
            raise
        except Exception as error:  # the library raises many kinds
            self._drop()
            raise self._explain(error) from None

    async def _connected(self) -> Client:
        if self._client is not None and self._client.state is not UaClientState.CONNECTED:
            self._drop()
        if self._client is None:
            # A PLC's handshake may take longer than a reading is given, so it outlives a cancelled call.
            connecting = self._connecting = self._connecting or asyncio.create_task(self._connect())
            outcome = await asyncio.shield(connecting)
            self._connecting = None
            if isinstance(outcome, DeviceError):
                raise outcome
            self._client = outcome
        return self._client

    async def _connect(self) -> Client | DeviceError:
        client = Client(self._url, timeout=self._limit_s, watchdog_intervall=KEEPALIVE_S)
        client.name = client.description = f"heatpilot {self._name}"
        client.application_uri = client.product_uri = "urn:heatpilot"
        client.session_timeout = 1000 * SESSION_LIFE_S
        try:
            if self._security is not None:
                await self._secure(client, self._security)
            await client.connect()
        except asyncio.CancelledError:
            client.disconnect_socket()
            raise
        except Exception as error:
            client.disconnect_socket()
            return error if isinstance(error, DeviceError) else self._explain(error)
        return client

    async def _secure(self, client: Client, security: Security) -> None:
        """What the server offers only picks the policy. The channel is encrypted to the pinned key."""
        mode = ua.MessageSecurityMode.SignAndEncrypt
        endpoints = await client.connect_and_get_server_endpoints()
        offered = {e.SecurityPolicyUri: e.ServerCertificate for e in endpoints if e.SecurityMode == mode}
        if (policy := next((policy for policy in _POLICIES if policy.URI in offered), None)) is None:
            raise DeviceError(f"{self._url} does not sign and encrypt; enable Basic256Sha256 on it")
        if not (offered[policy.URI] or b"").startswith(uacrypto.der_from_x509(security.trusted)):
            raise DeviceError(
                f"the certificate of {self._url} is not the one in {variable(self._name, 'TRUST')}; "
                "check the address, and if the device has a new certificate, export it from there"
            )
        client.security_policy = policy(security.trusted, security.certificate, security.key, mode)
        client.uaclient.set_security(client.security_policy)
        client.application_uri = security.application_uri
        if security.user and security.password:
            client.set_user(security.user)
            client.set_password(security.password)

    def _drop(self) -> None:
        if (client := self._client) is not None:
            self._client = None
            self._closing.add(task := asyncio.create_task(_hang_up(client)))
            task.add_done_callback(self._closing.discard)

    def _explain(self, error: Exception) -> DeviceError:
        if isinstance(error, ua.UaStatusCodeError):
            cause = ua.StatusCode(error.code).name
            if cause.startswith(("BadUser", "BadIdentity")):
                names = " and ".join(variable(self._name, end) for end in ("USER", "PASSWORD"))
                return DeviceError(f"{self._url} refuses the login ({cause}); check {names}")
            if not cause.startswith(("BadCertificate", "BadSecurity")):
                return DeviceError(f"{self._url} answers {cause}; see the device's own log")
        else:
            cause = str(error) or "no answer"
        remedy = "check the address, and that its server runs"
        if isinstance(error, ua.UaError) or type(error) is ConnectionError:  # it answered, or hung up
            cert = variable(self._name, "CERT")
            remedy = f"check that it trusts {cert}" if self._security else f"if it wants security, set {cert}"
        return DeviceError(f"no session with {self._url} ({cause}); {remedy}")


async def _hang_up(client: Client) -> None:
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_LIMIT_S):
                await client.disconnect()
    finally:
        client.disconnect_socket()


def _quality(status: ua.StatusCode | None) -> Quality:
    if status is None:
        return GOOD
    code = ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000))  # the low bits only add detail
    if code.is_good() and code.value != ua.StatusCodes.GoodLocalOverride:  # that is a value set by hand
        return GOOD
    return Quality("bad" if code.is_bad() else "uncertain", code.name)


def _data(point: DevicePoint, number: float) -> ua.DataValue:
    """The value alone: many PLCs refuse a write that carries a time or a status."""
    variant_type, convert = _TYPES[point.type]
    return ua.DataValue(ua.Variant(convert(number), variant_type), StatusCode=None)
