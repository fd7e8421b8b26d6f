"""A connection to an MQTT broker that mends itself, and what waits to be published on it."""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import count, islice
from typing import Any, Self

import aiomqtt

from heatpilot.adapters.mqtt.broker import CERT, KEY, Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.errors import InputError

_POLL_S = 0.005


class MqttClient(aiomqtt.Client):
    """The library leaves its socket open after a handshake that failed or was cancelled."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._dialling = threading.Lock()
        self._aborted = False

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
        if not self._connected.cancelled():  # the library would raise that cancellation in the loop
            super()._on_disconnect(*args, **options)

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
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio prints it


log = logging.getLogger(__name__)

MAX_WAITING = 10_000


class Outbox:
    """A packet stays here until the broker has confirmed it, so a lost connection loses none."""

    def __init__(self, on_settled: Callable[[Packet, bool], None] = lambda packet, confirmed: None) -> None:
        self._on_settled = on_settled
        self._waiting: dict[str | int, Packet] = {}
        self._retained: dict[str, Packet] = {}
        self._reports = RateLimit(each=MessageRate(3, 1 / 60), overall=MessageRate(50, 1))
        self._serials = count()
        self._overflowing = False
        self.losses = 0  # rises whenever packets are dropped that were still good

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, packet: Packet, *, connected: bool) -> None:
        if packet.retain:
            self._retained[packet.topic] = packet
        key = packet.topic if packet.latest_only and not connected else next(self._serials)
        replaced = self._waiting.get(key)
        self.remove(key)
        if replaced is not None and replaced.expires_s < packet.expires_s:
            self._undelivered(replaced, "was superseded")
        self._waiting[key] = packet
        if len(self._waiting) > MAX_WAITING:
            self.remove(next(iter(self._waiting)))
            if not self._overflowing:
                log.warning("more than %d messages wait for the broker; the oldest are dropped", MAX_WAITING)
            self._overflowing, self.losses = True, self.losses + 1

    def first(self, limit: int) -> list[tuple[str | int, Packet]]:
        return list(islice(self._waiting.items(), limit))

    def remove(self, key: str | int, *, confirmed: bool = False) -> None:
        if (packet := self._waiting.pop(key, None)) is not None:
            self._on_settled(packet, confirmed)
        self._overflowing = self._overflowing and bool(self._waiting)

    def clear(self) -> None:
        for key in list(self._waiting):
            self.remove(key)
        self._retained = {}

    def drop_expired(self, now_s: float, among: Iterable[tuple[str | int, Packet]]) -> bool:
        expired = [(key, packet) for key, packet in among if packet.expires_s <= now_s]
        for key, packet in expired:
            self._undelivered(packet, "expired")
            self.remove(key)
        return bool(expired)

    def _undelivered(self, packet: Packet, fate: str) -> None:
        if self._reports.allows(packet.topic):
            log.warning("undelivered: %s %s before the broker could take it", packet.topic, fate)

    def rewind(self) -> None:
        """Prepare for a broker that may have forgotten everything, and has no use for superseded packets."""
        waiting = list(self._waiting.values())
        topics = {packet.topic for packet in waiting if packet.retain}
        self._waiting = {}
        for packet in [*(p for p in self._retained.values() if p.topic not in topics), *waiting]:
            self.add(packet, connected=False)


# The library reports each failure that this module already explains.
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.CRITICAL)

QOS = 1
KEEPALIVE_S = 15
CONNECT_LIMIT_S = 5.0
CLOSE_LIMIT_S = 1.0
FIRST_RETRY_S = 0.2
LAST_RETRY_S = 5.0
MAX_INCOMING = 1000
MAX_IN_FLIGHT = 20  # Mosquitto's default window
_TOPICS_AT_ONCE = 200
_BAD_LOGIN = (134, 135)  # bad user name or password; not authorised


class MqttConnection:
    """Connects in the background from `async with` on, and again whenever the broker is lost.

    `on_packet` gets each message in order. `on_state` gets None once subscribed, and else the problem.
    `on_settled` gets each packet that was published, and whether the broker confirmed it or it was dropped.
    `now_s` is the clock against which packets expire. While `may_send` is false, all that waits is dropped.
    Clients with the same `identifier` displace each other, so it is claimed only while `may_send` is true.
    The broker may refuse the subscriptions in `optional`.
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: Sequence[str],
        on_packet: Callable[[Packet], None],
        *,
        on_state: Callable[[str | None], None] = lambda problem: None,
        on_settled: Callable[[Packet, bool], None] = lambda packet, confirmed: None,
        will: Packet | None = None,
        now_s: Callable[[], float] = time.time,
        may_send: Callable[[], bool] = lambda: True,
        identifier: str | None = None,
        optional: Sequence[str] = (),
    ) -> None:
        self.broker = broker
        self.connected = asyncio.Event()
        self._subscriptions, self._optional = [*subscriptions, *optional], optional
        self._on_packet = on_packet
        self._on_state = on_state
        self._will = will
        self._now_s = now_s
        # The same across reconnects, so that the broker ends a half-dead session at once.
        self._identifier = identifier or f"heatpilot{secrets.token_hex(6)}"
        self._exclusive = identifier is not None
        self._may_send = may_send
        self._outbox = Outbox(on_settled)
        self._to_send = asyncio.Event()
        self._all_sent = asyncio.Event()
        self._problem: str | None = None
        self._client: MqttClient | None = None

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        """Send what waits, if the broker takes it promptly, and disconnect."""
        try:
            if self.connected.is_set():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(CLOSE_LIMIT_S):
                        await self.flush()
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])
            if self._client is not None:  # the cancellation may have cut a hang-up short
                await self._client.abort()

    @property
    def has_unsent(self) -> bool:
        return bool(self._outbox)

    def publish(self, packet: Packet) -> None:
        """Never blocks. Packets reach the broker in the order given."""
        self._outbox.add(packet, connected=self.connected.is_set())
        if not self._may_send():
            self.discard()
            return
        self._all_sent.clear()
        self._to_send.set()

    def discard(self) -> None:
        """Drop all that waits, and all that a new session would send again."""
        self._outbox.clear()
        self._outbox.losses += 1
        self._all_sent.set()

    async def flush(self) -> None:
        """Wait until the broker has confirmed all that was published."""
        while self._outbox:
            self._all_sent.clear()
            await self._all_sent.wait()

    async def confirmed(self) -> bool:
        """As `flush`, and says whether nothing was dropped meanwhile."""
        losses = self._outbox.losses
        await self.flush()
        return losses == self._outbox.losses and self._may_send()

    async def require(self, within_s: float = 3.0) -> None:
        """Wait until subscribed, or raise `InputError`."""
        try:
            async with asyncio.timeout(within_s):
                await self.connected.wait()
        except TimeoutError:
            raise InputError(self._problem or self._explain(TimeoutError())) from None

    async def _stay_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._exclusive or self._may_send():
            began_s = time.monotonic()
            try:
                await self._session()
            except Exception as error:  # whatever it was, a new client is the cure
                problem = self._explain(error)
            if self.connected.is_set():
                self.connected.clear()
                self._outbox.rewind()
                if time.monotonic() - began_s > LAST_RETRY_S:
                    retry_s = FIRST_RETRY_S
            if problem != self._problem:
                self._problem = problem
                self._on_state(problem)
            self._outbox.drop_expired(self._now_s(), self._outbox.first(len(self._outbox)))
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _explain(self, error: Exception) -> str:
        if self.connected.is_set():
            return f"lost the broker at {self.broker}; check that it still runs"
        origin = error.__context__  # the library keeps only its text
        if isinstance(origin, ssl.SSLError) or (self.broker.tls and isinstance(origin, ConnectionResetError)):
            return self.broker.explain_tls(origin)
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _BAD_LOGIN:
            return self.broker.explain_login()
        if isinstance(error, aiomqtt.MqttCodeError | PermissionError):
            return f"the broker at {self.broker} refuses this client ({error}); check its access rules"
        remedy = "start it, or correct --broker"
        if not str(error):  # the library does not tell silence from a broker that hangs up
            tls = self.broker.tls
            remedy += f"; it may want {CERT} and {KEY}" if tls else "; a port with TLS needs mqtts://"
        return f"cannot reach the broker at {self.broker} ({str(error) or 'no MQTT answer'}); {remedy}"

    def _new_client(self) -> MqttClient:
        will = self._will
        client = MqttClient(
            self.broker.host,
            self.broker.port,
            username=self.broker.user,
            password=self.broker.password,
            tls_context=self.broker.tls,
            identifier=self._identifier,
            protocol=aiomqtt.ProtocolVersion.V311,
            clean_session=True,
            will=aiomqtt.Will(will.topic, will.payload, QOS, will.retain) if will else None,
            keepalive=KEEPALIVE_S,
            # The library's own time-outs can swallow a cancellation on Python 3.11.
            timeout=math.inf,
            max_queued_incoming_messages=MAX_INCOMING,
            max_inflight_messages=MAX_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_library_log,
        )
        client.pending_calls_threshold = MAX_IN_FLIGHT
        return client

    async def _session(self) -> None:
        """Runs until the connection fails."""
        self._client = client = self._new_client()
        tasks: list[asyncio.Task[None]] = []
        try:
            async with asyncio.timeout(CONNECT_LIMIT_S):
                await client.__aenter__()
                tasks.append(asyncio.create_task(self._read(client)))
            await self._subscribe(client)
            self._problem = None
            self._on_state(None)  # first, so that the status that it brings replaces the one that waits
            self.connected.set()
            tasks.append(asyncio.create_task(self._write(client)))
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._hang_up(client, politely=bool(tasks) and not self._outbox and self._may_send())

    async def _subscribe(self, client: MqttClient) -> None:
        """In parts, each with the time limit to itself: thousands of topics take a slow link longer."""
        for first in range(0, len(self._subscriptions), _TOPICS_AT_ONCE):
            topics = self._subscriptions[first : first + _TOPICS_AT_ONCE]
            async with asyncio.timeout(CONNECT_LIMIT_S):
                codes = await client.subscribe([(topic, QOS) for topic in topics])
            for topic, code in zip(topics, codes, strict=True):
                if getattr(code, "is_failure", False) and topic not in self._optional:
                    raise PermissionError(f"no subscription to {topic}")

    async def _hang_up(self, client: MqttClient, *, politely: bool) -> None:
        """Unless all was delivered, just close the socket, so that the broker sends the will."""
        try:
            if politely:
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(CLOSE_LIMIT_S):
                        await client.__aexit__(None, None, None)
        finally:
            await client.abort()

    async def _read(self, client: MqttClient) -> None:
        async for message in client.messages:
            self._deliver(message)
            # The socket is read once in each turn of the loop, and the library's iterator takes several
            # turns for one message, so a burst would overflow the queue if it were not emptied here.
            while not client._queue.empty():
                self._deliver(client._queue.get_nowait())

    def _deliver(self, message: aiomqtt.Message) -> None:
        try:
            self._on_packet(Packet(message.topic.value, message.payload, bool(message.retain)))
        except Exception:
            log.exception("failed on a message on %r", message.topic.value)

    async def _write(self, client: MqttClient) -> None:
        while True:
            batch = self._outbox.first(MAX_IN_FLIGHT)
            if not batch:
                self._all_sent.set()
                self._to_send.clear()
                await self._to_send.wait()
            elif not self._outbox.drop_expired(self._now_s(), batch):
                # Tasks start in the order of their creation, and each queues its packet before it waits.
                async with asyncio.TaskGroup() as group:
                    for key, packet in batch:
                        group.create_task(self._send(client, key, packet))

    async def _send(self, client: MqttClient, key: str | int, packet: Packet) -> None:
        if not self._may_send():
            self.discard()
            return
        await client.publish(packet.topic, packet.payload, QOS, packet.retain)
        self._outbox.remove(key, confirmed=True)
        # A broker without TCP_NODELAY, as Mosquitto is by default, holds its next message until TCP has
        # acknowledged this confirmation, which Linux would delay by 40 ms.
        if hasattr(socket, "TCP_QUICKACK") and isinstance(sock := client._client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
