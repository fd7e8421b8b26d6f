"""The broker. All that is ever published is a probe under `doctor/`, which no daemon or device reads."""

import asyncio
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from heatpilot.adapters.doctor.finding import Finding, Result, explained
from heatpilot.adapters.doctor.hearing import FILTERS, Hearing
from heatpilot.adapters.mqtt.broker import is_loopback
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import Broker, Connection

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
        self.connection = Connection(broker, filters, self._on_packet, on_state=self._on_state)

    async def connected(self) -> bool:
        await self._answered.wait()  # the connection has a time limit of its own
        return self.problem is None

    async def round_trip_s(self) -> float | None:
        began_s = time.monotonic()
        self.connection.publish(Packet(self._probe, b"{}"))
        with suppress(TimeoutError):
            async with asyncio.timeout(ECHO_LIMIT_S):
                await self._echoed.wait()
            return time.monotonic() - began_s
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

    def _on_packet(self, packet: Packet) -> None:
        if packet.topic == self._probe:
            self._echoed.set()
        else:
            self._heard.hear(packet, time.time())
            self._news.set()


async def check_broker(broker: Broker, heard: Hearing, wait_s: float) -> tuple[list[Finding], bool]:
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
        else Finding("broker", "ok", f"connected to {broker} {login}"),
        _encryption(broker),
        _round_trip(trip_s, heard),
        _strangers(is_open, broker),
        _retained(heard),
        *_daemon(heard),
        _controllers(heard),
    ]
    return findings, True


def _encryption(broker: Broker) -> Finding:
    if broker.tls:
        return Finding("broker tls", "ok", "the certificate and the host name are verified")
    if is_loopback(broker.host):
        return Finding("broker tls", "ok", "none, but this connection stays on the machine")
    return Finding("broker tls", "warn", "passwords and setpoints travel unencrypted", "use mqtts://")


def _round_trip(trip_s: float | None, heard: Hearing) -> Finding:
    if trip_s is None:
        remedy = f"use the controller's login, and let it read and write {heard.codec.topic('doctor/+')}"
        return Finding("broker round trip", "fail", "a probe did not come back", remedy)
    text = f"{trip_s * 1000:.0f} ms"
    if trip_s > SLOW_S:
        return Finding("broker round trip", "warn", text, "check the network and the broker's load")
    return Finding("broker round trip", "ok", text)


def _strangers(is_open: bool, broker: Broker) -> Finding:
    if not is_open:
        return Finding("broker access", "ok", "a probe without a login does not get through")
    text = "a client without a password may publish under this site's topics"
    remedy = "give each client a login and access rules; see docs/deployment.md"
    if broker.tls:
        remedy += " (unless a client certificate is the login)"
    return Finding("broker access", "warn", text, remedy)


def _retained(heard: Hearing) -> Finding:
    if not (topics := sorted(heard.retained_orders)):
        return Finding("retained setpoints", "ok", "none that this user may read")
    more = f" and {len(topics) - MAX_LISTED} more" if len(topics) > MAX_LISTED else ""
    text = f"a device that connects gets an old order on {', '.join(topics[:MAX_LISTED])}{more}"
    return Finding("retained setpoints", "fail", text, "delete each with `mosquitto_pub -r -n -t TOPIC`")


def _controllers(heard: Hearing) -> Finding:
    check, topic = "one controller", heard.codec.topic("controller")
    claims = heard.daemons.values()
    if waiting := sorted(claim.name for claim in claims if claim.writes and claim.state == "out"):
        text = f"another daemon waits for the plant: {', '.join(waiting[:MAX_LISTED])}"
        return Finding(check, "warn", text, "stop it, or run both with --etcd")
    if heard.status is None or heard.status.state == "offline":
        return Finding(check, "skip", "no daemon is heard", f"let the daemon write and read {topic}")
    if not heard.claimed:
        text = "the daemon makes no claim, so a second one would know it only by its setpoints"
        return Finding(check, "warn", text, f"upgrade it, and let it write and read {topic}")
    return Finding(check, "ok", "the daemon has claimed the site, and no other was heard to want it")


def _daemon(heard: Hearing) -> Iterator[Finding]:
    status = heard.status
    if status is None or status.state == "offline":
        yield Finding("daemon", "skip", "none is heard", "if one runs, let its user write and read `status`")
    elif status.state == "running":
        yield Finding("daemon", "ok", f"running in {status.mode} mode")
    else:
        text = "; ".join((status.state, *status.reasons[:MAX_LISTED]))
        yield Finding("daemon", "warn", text, "see `heatpilot status`")
    if heard.setpoint_heard:
        yield Finding("setpoints", "ok", "they pass the broker")
    elif heard.controlling:
        result: Result = "fail" if "auto" in heard.modes.values() else "skip"
        remedy = (
            f"if an asset is in auto mode, let the daemon write and read {heard.codec.topic('setpoint/+')}"
        )
        yield Finding("setpoints", result, "the site is in auto mode, but none was heard", remedy)
    else:
        yield Finding("setpoints", "skip", "the right to write them is not tried", "check again in auto mode")
