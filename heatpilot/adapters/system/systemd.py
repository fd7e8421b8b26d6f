"""Tells systemd that the daemon is ready, and feeds its watchdog from the dispatch loop."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from heatpilot.controller.events import Dispatch, Effect, Event
from heatpilot.controller.runtime.bus_clock import BusClock
from heatpilot.controller.runtime.daemon import Daemon

log = logging.getLogger(__name__)

MISSED_CYCLES = 3  # the watchdog allows at least this many, whatever the unit says
MAX_STATUS_LENGTH = 200


class Notifier:
    """Speaks sd_notify(3). It never blocks, and never raises."""

    def __init__(self, daemon: Daemon, channel: socket.socket, address: str, watchdog_s: float) -> None:
        self._daemon = daemon
        self._channel = channel
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._unit_s = self._allowed_s = watchdog_s
        self._shown = ""
        self._warned = False

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if isinstance(event, Dispatch):  # a cycle has ended, with or without a broker
            self.feed_watchdog()
        status = self._daemon.status
        shown = " ".join("; ".join((status.state, *status.reasons))[:MAX_STATUS_LENGTH].split())
        if shown != self._shown and self.send(f"STATUS={shown}"):
            self._shown = shown

    def feed_watchdog(self) -> None:
        if not self._unit_s:
            return
        allowed_s = max(self._unit_s, MISSED_CYCLES * self._daemon.controller.site.control.dispatch_every_s)
        if allowed_s != self._allowed_s and self.send(f"WATCHDOG_USEC={round(allowed_s * 1e6)}"):
            self._allowed_s = allowed_s
        self.send("WATCHDOG=1")

    async def feed_while_idle(self) -> None:
        """Where no dispatch is due, an event loop that answers is all that can be asked."""
        while self._unit_s:
            await asyncio.sleep(self._unit_s / 4)
            if isinstance(self._daemon.clock, BusClock):  # simulated time may stand still
                self.feed_watchdog()

    def send(self, line: str) -> bool:
        try:
            self._channel.sendto(line.encode(errors="replace"), self._address)
        except OSError as error:
            if not self._warned:
                log.warning("cannot notify systemd (%s); check NOTIFY_SOCKET", error)
            self._warned = True
            return False
        return True


def _watchdog_s() -> float:
    """Zero if there is no watchdog, or it is another process's."""
    usec, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    return int(usec) / 1e6 if usec.isdecimal() and pid in (None, str(os.getpid())) else 0.0


@asynccontextmanager
async def notifying(daemon: Daemon) -> AsyncIterator[None]:
    """Ready does not wait for the broker: a restart would not bring it back."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        yield
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        notifier = Notifier(daemon, channel, address, _watchdog_s())
        notifier.send("READY=1")
        notifier.feed_watchdog()
        daemon.observers.append(notifier)
        idle = asyncio.create_task(notifier.feed_while_idle())
        try:
            yield
        finally:
            idle.cancel()
            daemon.observers.remove(notifier)
            notifier.send("STOPPING=1")
