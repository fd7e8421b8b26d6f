"""The broker, and what was heard on a site's topics. All that is ever published is a probe."""

import asyncio
import math
import secrets
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

from heatpilot.adapters.mqtt.broker import Broker, is_loopback
from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.inputs.inbox import Inbox
from heatpilot.model.messages.decoded import Claim, SeriesIssue, Status, Telemetry
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.site.site import SITE_SOURCE, Site

Result = Literal["ok", "warn", "fail", "skip"]


class Diagnosis(NamedTuple):
    check: str
    result: Result
    text: str
    remedy: str | None = None


def explained(check: str, result: Result, message: str) -> Diagnosis:
    """From one of the daemon's own messages, which end in their remedy."""
    text, separator, remedy = message.partition("; ")
    return Diagnosis(check, result, text, remedy if separator else "correct the sender")


FILTERS = ("series/#", "telemetry/#", "setpoint/#", "fleet/+/command/#", "status", "controller", "clock")
MAX_TOPICS = 1000  # with a complaint
MAX_WAITING = 10_000
_HARMLESS = ("duplicate", "out_of_order")


class Hearing:
    def __init__(self, site: Site, checkpoint: Checkpoint, *, on_bus: bool) -> None:
        self.site = site
        self.on_bus = on_bus
        self.codec = Codec(site.name)
        self.inbox = Inbox(site, Checkpoint(series=checkpoint.series, issued_s=checkpoint.issued_s))
        self.modes = OperatorCommands(site, checkpoint.orders).planned_modes
        meter = site.device_maps.get(SITE_SOURCE)
        self.polled = set(meter.template.read if meter else ())  # measurements that are not on the bus
        self.status: Status | None = None
        self.simulated_s: float | None = None
        self.refusals: dict[str, str] = {}  # by topic
        self.ahead_s: dict[str, float] = {}  # by sender, from its least delayed message
        self.retained_orders: set[str] = set()
        self.setpoint_heard = False
        self.claimed = False  # a daemon may write the topic `controller`
        self.daemons: dict[str, Claim] = {}  # that were heard live, by instance
        self._waiting: deque[Packet] = deque(maxlen=MAX_WAITING)

    @property
    def controlling(self) -> bool:
        """Whether a daemon says that it writes setpoints."""
        status = self.status
        return status is not None and status.state == "running" and status.mode == "auto"

    @property
    def complete(self) -> bool:
        """Whether all that is sent every few seconds has come."""
        inbox, site = self.inbox, self.site
        awaited = (name for name, mode in self.modes.items() if mode != "off" and name not in site.devices)
        assets = all(name in inbox.assets.states for name in awaited)
        wanted = (name for name in site.series_needed if site.is_measured(name) and name not in self.polled)
        measured = all(name in inbox.measurements for name in wanted)
        timed = self.simulated_s is not None or not self.on_bus
        return assets and measured and timed and (self.setpoint_heard or not self.controlling)

    def hear(self, packet: Packet, now_s: float) -> None:
        topic = self.codec.relative(packet.topic)
        if not packet.payload:
            return
        if topic.startswith(("setpoint/", "fleet/")):
            if packet.retain:
                self.retained_orders.add(packet.topic)
            else:
                self.setpoint_heard = True
        elif self.on_bus and topic not in ("clock", "status", "controller"):
            self._waiting.append(packet)
        else:
            self._take(packet, now_s)

    def _take(self, packet: Packet, now_s: float) -> None:
        try:
            message = self.codec.decode(packet)
        except DecodeError as error:
            self._refuse(self.codec.relative(packet.topic), str(error))
            return
        refusals = []
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Claim):
            self.claimed = True
            if not packet.retain and len(self.daemons) < MAX_TOPICS:
                self.daemons[message.instance] = message
        elif isinstance(message, Clock):
            self.simulated_s = message.time_s
            while self._waiting:
                self._take(self._waiting.popleft(), message.time_s)
        elif isinstance(message, SeriesIssue):
            refusals = self.inbox.take_series(message.in_euros(self.inbox.site.money), now_s)
        elif isinstance(message, Telemetry):
            refusals = self.inbox.take_telemetry(message, now_s, self.site.control.stale_after_s)
            if not packet.retain and not any(refusal.fault == "unknown" for refusal in refusals):
                lead_s = max(message.time_s - now_s, self.ahead_s.get(message.source, -math.inf))
                self.ahead_s[message.source] = lead_s
        for refusal in refusals:
            if refusal.fault not in _HARMLESS:
                self._refuse(refusal.topic, refusal.reason)

    def _refuse(self, topic: str, reason: str) -> None:
        if len(self.refusals) < MAX_TOPICS:
            self.refusals[topic[:200]] = reason


# The broker. All that is ever published is a probe under `doctor/`, which no daemon or device reads.

ECHO_LIMIT_S = 3.0
SLOW_S = 1.0
MAX_LISTED = 5


class _Visit:
    """One connection, without a will and with a client id of its own."""

    def __init__(self, broker: Broker, heard: Hearing, *, listens: bool) -> None:
        self.problem: str | None = None
        self._heard = heard
        self._probe = heard.codec.topic(f"doctor/{secrets.token_hex(8)}")
        self._answered, self._echoed, self._news = asyncio.Event(), asyncio.Event(), asyncio.Event()
        filters = [*map(heard.codec.topic, FILTERS if listens else ()), self._probe]
        self.connection = MqttConnection(
            broker, filters, self._on_packet, on_state=self._on_state, on_refusal=self._on_refusal
        )

    async def connected(self) -> bool:
        await self._answered.wait()  # the connection has a time limit of its own
        return self.problem is None

    async def round_trip_s(self) -> float | None:
        began_s = time.monotonic()
        self.connection.publish(Packet(self._probe, b"{}"))
        with suppress(TimeoutError):
            async with asyncio.timeout(ECHO_LIMIT_S):
                await self._echoed.wait()
            return None if self.connection.refusal else time.monotonic() - began_s
        return None

    async def listen(self, wait_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while not self._heard.complete:
                    self._news.clear()
                    await self._news.wait()

    def _on_state(self, problem: str | None) -> None:
        self.problem = self.problem or problem
        self._answered.set()

    def _on_refusal(self, problem: str | None) -> None:
        self._echoed.set()  # no echo will come

    def _on_packet(self, packet: Packet) -> None:
        if packet.topic == self._probe:
            self._echoed.set()
        else:
            self._heard.hear(packet, time.time())
            self._news.set()


async def check_broker(broker: Broker, heard: Hearing, wait_s: float) -> tuple[list[Diagnosis], bool]:
    """Listens for up to `wait_s`. Also returns whether it could."""
    stranger = _Visit(replace(broker, user=None, password=None), heard, listens=False)
    async with stranger.connection:
        is_open = await stranger.connected() and await stranger.round_trip_s() is not None
    visit = _Visit(broker, heard, listens=True)
    async with visit.connection:
        if not await visit.connected():
            return [explained("broker", "fail", str(visit.problem))], False
        trip_s = await visit.round_trip_s()  # retained messages come before the echo
        await visit.listen(wait_s)
    login = "with a login" if broker.user else "without a login"
    findings = [
        explained("broker", "fail", visit.problem)
        if visit.problem
        else Diagnosis("broker", "ok", f"connected to {broker} {login}"),
        _version(visit.connection),
        _encryption(broker),
        _round_trip(trip_s, heard),
        _strangers(is_open, broker),
        _retained(heard),
        *_daemon(heard),
        _controllers(heard),
    ]
    return findings, True


def _version(connection: MqttConnection) -> Diagnosis:
    check, text = "broker version", f"MQTT {connection.version}"
    if not connection.retains:
        text += ", but it retains nothing, so a daemon that starts has no prices until they are sent again"
        return Diagnosis(check, "warn", text, "allow retained messages")
    if connection.version != "5":
        text += ", so it cannot expire a queued setpoint, or say that it refuses a message"
    return Diagnosis(check, "ok", text)


def _encryption(broker: Broker) -> Diagnosis:
    if broker.tls:
        return Diagnosis("broker tls", "ok", "the certificate and the host name are verified")
    if is_loopback(broker.host):
        return Diagnosis("broker tls", "ok", "none, but this connection stays on the machine")
    return Diagnosis("broker tls", "warn", "passwords and setpoints travel unencrypted", "use mqtts://")


def _round_trip(trip_s: float | None, heard: Hearing) -> Diagnosis:
    if trip_s is None:
        remedy = f"use the controller's login, and let it read and write {heard.codec.topic('doctor/+')}"
        return Diagnosis("broker round trip", "fail", "a probe did not come back", remedy)
    text = f"{trip_s * 1000:.0f} ms"
    if trip_s > SLOW_S:
        return Diagnosis("broker round trip", "warn", text, "check the network and the broker's load")
    return Diagnosis("broker round trip", "ok", text)


def _strangers(is_open: bool, broker: Broker) -> Diagnosis:
    if not is_open:
        return Diagnosis("broker access", "ok", "a probe without a login does not get through")
    text = "a client without a password may publish under this site's topics"
    remedy = "give each client a login and access rules; see docs/how-to/install.md"
    if broker.tls:
        remedy += " (unless a client certificate is the login)"
    return Diagnosis("broker access", "warn", text, remedy)


def _retained(heard: Hearing) -> Diagnosis:
    if not (topics := sorted(heard.retained_orders)):
        return Diagnosis("retained setpoints", "ok", "none that this user may read")
    more = f" and {len(topics) - MAX_LISTED} more" if len(topics) > MAX_LISTED else ""
    text = f"a device that connects gets an old order on {', '.join(topics[:MAX_LISTED])}{more}"
    return Diagnosis("retained setpoints", "fail", text, "delete each with `mosquitto_pub -r -n -t TOPIC`")


def _controllers(heard: Hearing) -> Diagnosis:
    check, topic = "one controller", heard.codec.topic("controller")
    claims = heard.daemons.values()
    if waiting := sorted(claim.name for claim in claims if claim.writes and claim.state == "out"):
        text = f"another daemon waits for the plant: {', '.join(waiting[:MAX_LISTED])}"
        return Diagnosis(check, "warn", text, "stop it, or run both with --etcd")
    if heard.status is None or heard.status.state == "offline":
        return Diagnosis(check, "skip", "no daemon is heard", f"let the daemon write and read {topic}")
    if not heard.claimed:
        text = "the daemon makes no claim, so a second one would know it only by its setpoints"
        return Diagnosis(check, "warn", text, f"upgrade it, and let it write and read {topic}")
    return Diagnosis(check, "ok", "the daemon has claimed the site, and no other was heard to want it")


def _daemon(heard: Hearing) -> Iterator[Diagnosis]:
    status = heard.status
    if status is None or status.state == "offline":
        yield Diagnosis(
            "daemon", "skip", "none is heard", "if one runs, let its user write and read `status`"
        )
    elif status.state == "running":
        yield Diagnosis("daemon", "ok", f"running in {status.mode} mode")
    else:
        text = "; ".join((status.state, *status.reasons[:MAX_LISTED]))
        yield Diagnosis("daemon", "warn", text, "see `heatpilot status`")
    if heard.setpoint_heard:
        yield Diagnosis("setpoints", "ok", "they pass the broker")
    elif heard.controlling:
        result: Result = "fail" if "auto" in heard.modes.values() else "skip"
        remedy = (
            f"if an asset is in auto mode, let the daemon write and read {heard.codec.topic('setpoint/+')}"
        )
        yield Diagnosis("setpoints", result, "the site is in auto mode, but none was heard", remedy)
    else:
        yield Diagnosis(
            "setpoints", "skip", "the right to write them is not tried", "check again in auto mode"
        )
