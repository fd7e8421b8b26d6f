"""One MQTT session: the library's client mended, the choice of version, and a broker's limits.

It falls back to 3.1.1 only if the broker says "unsupported protocol version", or takes 3.1.1 and then hangs
up on 5 again. So neither an outage nor a refused login causes a fallback.
"""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from heatpilot.adapters.mqtt.broker import Broker, is_loopback
from heatpilot.adapters.mqtt.codec import Packet

# The library reports each failure that is already explained here.
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.CRITICAL)

QOS = 1
KEEPALIVE_S = 15
CONNECT_LIMIT_S = 5.0
CLOSE_LIMIT_S = 1.0
MAX_INCOMING = 1000
MAX_IN_FLIGHT = 20  # Mosquitto's default window
_POLL_S = 0.005
_LONGEST_EXPIRY_S = 2**32 - 1
# Reason codes.
_NO_SUCH_VERSION, NOT_AUTHORISED, _NO_RETAIN, _NO_SUCH_QOS = 0x84, 0x87, 0x9A, 0x9B

Version = Literal["5", "3.1.1"]


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection, or sent what is no answer, before it had accepted the client."""


class MqttClient(aiomqtt.Client):
    """The library hides what MQTT 5 tells, and leaves its socket open after a handshake that failed."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._dialling = threading.Lock()
        self._aborted = False
        self._stated: Properties | None = None  # by the broker, as it accepted the client
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._disconnected.add_done_callback(self._end_handshake)

    @property
    def version(self) -> Version:
        return "5" if self._client.protocol == aiomqtt.ProtocolVersion.V5.value else "3.1.1"

    @property
    def window(self) -> int:
        """How many messages may await their confirmation at once."""
        return min(MAX_IN_FLIGHT, getattr(self._stated, "ReceiveMaximum", MAX_IN_FLIGHT))

    @property
    def retains(self) -> bool:
        return bool(getattr(self._stated, "RetainAvailable", True))

    @property
    def max_qos(self) -> int:
        return min(QOS, getattr(self._stated, "MaximumQoS", QOS))

    @property
    def max_packet_bytes(self) -> float:
        return getattr(self._stated, "MaximumPacketSize", math.inf)

    async def send(self, packet: Packet, life_s: float) -> str | None:
        """Returns once the broker has answered: None, or why it refuses and the remedy."""
        properties = None
        if life_s < math.inf and self.version == "5":
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            # Whole seconds, of which 0 would mean never to some brokers.
            properties.MessageExpiryInterval = min(max(int(life_s), 1), _LONGEST_EXPIRY_S)
        if _size(packet, self.max_qos, expires=properties is not None) > self.max_packet_bytes:
            return f"(over its limit of {self.max_packet_bytes:,} bytes); raise its maximum packet size"
        retain = packet.retain and self.retains
        sent = self._client.publish(packet.topic, packet.payload, self.max_qos, retain, properties)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc)
        self._answers[sent.mid] = answer = self._loop.create_future()
        reason = await answer
        # A broker without TCP_NODELAY, as Mosquitto is by default, holds its next message until TCP has
        # acknowledged this confirmation, which Linux would delay by 40 ms.
        if hasattr(socket, "TCP_QUICKACK") and isinstance(sock := self._client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        if not reason.is_failure:
            return None
        return f"({reason}); " + ("check its access rules" if reason == NOT_AUTHORISED else "see its log")

    def _on_connect(self, *args: Any, **options: Any) -> None:
        self._stated = args[-1]
        super()._on_connect(*args, **options)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        """The library drops the reason code."""
        if (answer := self._answers.pop(mid, None)) is not None and not answer.done():
            answer.set_result(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _end_handshake(self, _: object = None) -> None:
        """The library would wait for ever."""
        if not self._connected.done():
            self._connected.set_exception(HungUp())

    def _client_connect(self) -> None:
        """Runs in a thread, which no cancellation stops."""
        with self._dialling:
            if not self._aborted:
                super()._client_connect()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """As the library's, which waits a turn of the loop and then fails if the broker has hung up."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    def _on_disconnect(self, *args: Any, **options: Any) -> None:
        if not self._connected.done():
            self._end_handshake()
        elif not self._connected.cancelled():  # the library would raise that cancellation in the loop
            super()._on_disconnect(*args, **options)

    async def hang_up(self, *, politely: bool) -> None:
        """Otherwise the socket is just closed, so that the broker sends the will."""
        try:
            if politely:
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(CLOSE_LIMIT_S):
                        await self.__aexit__(None, None, None)
        finally:
            await self.abort()

    async def abort(self) -> None:
        """Close the socket without a goodbye, and leave nothing in the loop. It may be called again."""
        self._aborted = True
        while self._dialling.locked():  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        await asyncio.sleep(0)  # the library registers the socket with the loop one turn late
        self._client._sock_close()
        if self._misc_task is not None:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])
        self._disconnected.remove_done_callback(self._end_handshake)
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio prints it


def _size(packet: Packet, qos: int, *, expires: bool) -> int:
    """Of a PUBLISH in MQTT 5."""
    rest = 2 + len(packet.topic.encode()) + 2 * qos + 1 + 5 * expires + len(packet.payload)
    return 1 + math.ceil(rest.bit_length() / 7) + rest


def new_identifier() -> str:
    return f"heatpilot{secrets.token_hex(6)}"


class Dialler:
    """Opens sessions with one broker. Each tries MQTT 5 first, so a fallback never outlasts its session."""

    def __init__(self, broker: Broker, identifier: str) -> None:
        self._broker, self._identifier = broker, identifier
        self._version: Version = "5"
        self._will_qos, self._will_retains = QOS, True
        self._has_will = False

    def client(self, will: Packet | None) -> MqttClient:
        """For the attempt that is due."""
        self._has_will = will is not None
        last = None
        if will is not None:
            last = aiomqtt.Will(will.topic, will.payload, self._will_qos, will.retain and self._will_retains)
        return _client(self._broker, self._identifier, self._version, last)

    async def open(self, new_client: Callable[[], MqttClient]) -> MqttClient:
        """`new_client` calls `client`. Raises what the last attempt raised."""
        self._will_qos, self._will_retains = QOS, True
        is_doubtful = True
        while True:
            try:
                return await self._attempt(new_client, "5")
            except aiomqtt.MqttCodeError as error:
                if error.rc == _NO_SUCH_VERSION:
                    return await self._attempt(new_client, "3.1.1")
                if error.rc == _NO_RETAIN and self._will_retains:
                    self._will_retains = False
                elif error.rc == _NO_SUCH_QOS and self._will_qos:
                    self._will_qos = 0
                else:
                    raise
            except HungUp:
                # So does a proxy whose broker is down. Only one that hangs up on 5 again, just after it
                # has taken 3.1.1, is known to lack it.
                client = await self._attempt(new_client, "3.1.1")
                if not is_doubtful:
                    return client
                is_doubtful = False
                await client.hang_up(politely=True)

    async def _attempt(self, new_client: Callable[[], MqttClient], version: Version) -> MqttClient:
        self._version, asking = version, None
        client = new_client()
        if version == "5" and (self._has_will or self._broker.user):
            asking = asyncio.create_task(self._ask_plainly(client))
        try:
            async with asyncio.timeout(CONNECT_LIMIT_S):
                await client.__aenter__()
        except BaseException:
            await client.abort()
            raise
        finally:
            if asking is not None:
                asking.cancel()
        return client

    async def _ask_plainly(self, waiting: MqttClient) -> None:
        """amqtt misreads a will or a login in MQTT 5, and waits for more. Without them it says no."""
        await asyncio.sleep(0.25 if is_loopback(self._broker.host) else 1.0)
        plain = _client(replace(self._broker, user=None, password=None), new_identifier(), "5", None)
        try:
            await plain.__aenter__()
        except aiomqtt.MqttError as error:
            if getattr(error, "rc", None) == _NO_SUCH_VERSION and not waiting._connected.done():
                waiting._connected.set_exception(error)
        finally:
            await asyncio.shield(plain.abort())


def _client(broker: Broker, identifier: str, version: Version, will: aiomqtt.Will | None) -> MqttClient:
    """The broker keeps nothing for it: it starts clean, and states no session expiry, which means 0."""
    return MqttClient(
        broker.host,
        broker.port,
        username=broker.user,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier,
        protocol=aiomqtt.ProtocolVersion.V5 if version == "5" else aiomqtt.ProtocolVersion.V311,
        will=will,
        keepalive=KEEPALIVE_S,
        # The library's own time-outs can swallow a cancellation on Python 3.11.
        timeout=math.inf,
        max_queued_incoming_messages=MAX_INCOMING,
        max_inflight_messages=MAX_IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_library_log,
    )
