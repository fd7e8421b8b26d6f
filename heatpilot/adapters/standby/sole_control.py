"""Keeps a site to one daemon in control: it stays out while another is, and returns when that has gone."""

import asyncio
import hashlib
import logging
import math
import os
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace

from heatpilot.adapters.fleet.supervisor import FleetSupervisor
from heatpilot.adapters.mqtt.bus import MqttBus, Overheard
from heatpilot.adapters.system.host import lease_time_s
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.controller.runtime.other_daemons import (
    ANSWER_S,
    LAPSE_S,
    Rivals,
    adopt_outages,
    describe,
    missing_outages,
    outages_of,
    rank,
    writes,
)
from heatpilot.model.messages.decoded import Claim, ClaimState, Setpoint, Status

log = logging.getLogger(__name__)

NAME = "HEATPILOT_NAME"
PART = "controller"
REVIEW_EVERY_S = 0.1
REPEAT_EVERY_S = 1.0
SETTLE_S = 0.2  # for daemons that start together to hear each other
ECHO_LIMIT_S = 1.0
UNNAMED = "a daemon that does not give its name"


def daemon_name() -> str:
    name = os.environ.get(NAME) or f"{socket.gethostname()} (process {os.getpid()})"
    return "".join(c if c.isprintable() else " " for c in name[:100])


class SoleControl:
    """A `ports.Turn`. With `shared`, etcd decides who leads, and this only tells other daemons so."""

    def __init__(
        self,
        daemon: Daemon,
        bus: MqttBus,
        fleets: FleetSupervisor | None,
        next_epoch: Callable[[int], int],
        *,
        on_bus: bool,
        shared: bool = False,
        take_over: bool = False,
    ) -> None:
        self._daemon, self._bus, self._fleets, self._next_epoch = daemon, bus, fleets, next_epoch
        self._on_bus = on_bus
        self.rivals = Rivals(on_bus=on_bus)
        folder = daemon.state_dir and os.fsencode(f"{socket.gethostname()}:{daemon.state_dir.resolve()}")
        home = hashlib.sha256(folder).hexdigest()[:16] if folder else ""
        self._own = Claim(secrets.token_hex(8), daemon_name(), home, shared=shared, take_over=take_over)
        self._sent: Claim | None = None
        self._now_s = 0.0  # the time spent listening
        self._sent_s = self._asked_s = 0.0
        self._echoed_s = math.inf
        self._began_s = self._awake_s = lease_time_s()
        self._paused_until_s = -math.inf
        self._connected = self._has_connected = self._reviewing = False
        self._stayed_out = self._displaced = False
        self._taken_from: Claim | None = None
        self._succeeded: Claim | None = None  # its outages wait for the time to be known
        self._seen: object = None
        self._reported: tuple[str | None, bool] | None = None
        daemon.turn, bus.overhear = self, self._hear
        if not shared:
            daemon.await_part(PART, "listening for another daemon")
            bus.speak(False)
            self._apply()

    def check(self) -> None:
        controller = self._daemon.controller
        if lease_time_s() - self._awake_s > LAPSE_S - ANSWER_S:  # it was frozen, and may have been replaced
            self._awake_s = lease_time_s()
            self._paused_until_s, self._seen = self._awake_s + ECHO_LIMIT_S, None
        operators = controller.operators
        seen = controller.epoch, operators.site_mode, operators.orders.directives, self._daemon.standby
        if seen != self._seen or self._succeeded is not None:
            self._seen = seen
            self._review()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            task.cancel()
            self._daemon.turn = self._bus.overhear = None
            self._daemon.silenced = True
            if self._fleets is not None:
                self._fleets.lead_until(-math.inf)
            if self._sent is not None:
                self._bus.announce(replace(self._own, state="stopped"), retain=self._own.state == "active")
            await asyncio.wait([task])

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(REVIEW_EVERY_S)
            self.check()
            before_s, self._awake_s = self._awake_s, lease_time_s()
            if self._bus.connected:
                self._now_s += min(self._awake_s - before_s, 2 * REVIEW_EVERY_S)
            self._review()

    def _hear(self, message: Overheard, retained: bool) -> None:
        rivals, now_s, control = self.rivals, self._now_s, self._daemon.controller.site.control
        quiet_s = max(
            LAPSE_S, control.solve_limit_s + ANSWER_S if self._on_bus else 3 * control.dispatch_every_s
        )
        if isinstance(message, Claim) and message.instance == self._own.instance:
            if message.state == "starting":  # so all that was retained has come
                self._echoed_s = min(self._echoed_s, now_s)
        elif retained:
            if isinstance(message, Claim | Status) and self._own.state == "starting":
                rivals.hear_retained(message)
        elif isinstance(message, Claim):
            if rivals.hear_claim(message, now_s):
                self._sent = None
                self._review()
                if message.state in ("out", "stopped"):  # its last words may have replaced this one's
                    self._publish_retained()
            elif message.state == "active":
                self._review()
        elif isinstance(message, Setpoint):
            rivals.hear_setpoint(message, now_s, quiet_s)
            if rivals.has_unnamed(now_s):
                self._review()
        elif not isinstance(message, Status):
            rivals.hear_clock(now_s, quiet_s)
        elif message.state == "offline" or self._own.state != "active":
            rivals.hear_status(message, now_s, quiet_s)

    def _review(self) -> None:
        if self._reviewing:  # a report or an order passes through `check`
            return
        self._reviewing = True
        try:
            if self._bus.connected and not self._connected:
                self._sent, self._asked_s, self._echoed_s = None, self._now_s, math.inf
                self._has_connected = True
            self._connected = self._bus.connected
            if self._own.shared:
                self._own = replace(self._own, state="out" if self._daemon.standby else "active", writes=True)
                self.rivals.name_epoch(self._daemon.controller.epoch)
            else:
                self._decide()
            self._announce()
            if not self._own.shared:
                self._apply()
            self._report()
            # Last, so that the first status does not say that it stays out.
            if not self._own.shared and self._bus.speak(self._own.state == "active"):
                self._publish_retained()
        finally:
            self._reviewing = False

    def _decide(self) -> None:
        rivals, now_s, controller = self.rivals, self._now_s, self._daemon.controller
        was_in_control, own = self._own.in_control, self._own
        if (wanted := writes(controller.operators.site_mode)) != own.writes or (own.take_over and not wanted):
            # It comes last, so that a change of mode displaces nobody.
            since = self._free_epoch() if own.state == "active" else 0
            self._own = own = replace(own, writes=wanted, take_over=own.take_over and wanted, since=since)
        ahead = rivals.ahead_of(own, now_s)
        # Only an epoch that it has used counts for it.
        if ahead is not None or rivals.unnamed_is_ahead(
            own, controller.epoch if was_in_control else 0, now_s
        ):
            if was_in_control:
                self._displaced = ahead is None or ahead.take_over
                log.warning(
                    "this daemon stands back: %s has taken the plant", ahead.name if ahead else UNNAMED
                )
            self._stayed_out = self._stayed_out or ahead is None or ahead.in_control
            self._enter("out")
        elif own.state == "out":
            # One that never had the plant leaves the other time to restart.
            if self._displaced or now_s >= rivals.held_s + LAPSE_S:
                self._enter("starting")
        elif own.state == "starting" and self._connected and self._has_settled():
            self._enter("active")
        if self._own.in_control:
            # Others repeat the epoch of the one in control, so only a higher one is news to that.
            if rivals.highest_epoch >= controller.epoch + (1 if was_in_control else 0):
                controller.epoch = self._next_epoch(self._free_epoch())
                self._seen = None
            rivals.name_epoch(controller.epoch)
            if not was_in_control:
                self._take_plant()
            if self._succeeded is not None and self._daemon.clock.now_s() is not None:
                adopt_outages(self._daemon, self._succeeded)
                self._succeeded = None

    def _free_epoch(self) -> int:
        return max(self._daemon.controller.epoch, self.rivals.highest_epoch + 1)

    def _answer_due_s(self) -> float:
        cycle_s = self._daemon.controller.site.control.dispatch_every_s
        return self.rivals.answer_due_s(self._own, self._asked_s, self._now_s, cycle_s)

    def _has_settled(self) -> bool:
        heard_s = min(self._echoed_s + SETTLE_S, self._asked_s + ECHO_LIMIT_S)
        starting = (claim for claim in self.rivals.claims(self._now_s) if claim.state == "starting")
        return self._now_s >= max(heard_s, self._answer_due_s()) and all(
            (claim.writes, claim.take_over, rank(claim))
            < (self._own.writes, self._own.take_over, rank(self._own))
            for claim in starting
        )

    def _enter(self, state: ClaimState) -> None:
        if state == self._own.state:
            return
        if state == "active" and self._echoed_s == math.inf:
            log.warning(
                "the broker does not pass on this daemon's messages on the topic `controller`, so a second "
                "daemon is known only by its setpoints; let this user read and write that topic"
            )
        self._own = replace(
            self._own,
            state=state,
            since=self._free_epoch() if state == "active" else 0,
            take_over=self._own.take_over and state != "out",
        )
        self._asked_s, self._echoed_s = self._now_s, math.inf
        self.rivals.forget_retained()

    def _take_plant(self) -> None:
        holder = self.rivals.holder
        name = UNNAMED if holder is None else holder.name
        if self._own.take_over and (holder is not None or self.rivals.has_unnamed(self._now_s)):
            self._taken_from = holder
            log.warning(
                "this daemon takes the plant over from %s, without its outages, overrides and modes; "
                "give again those that still apply",
                name,
            )
        elif self._stayed_out:
            log.warning(
                "this daemon takes the plant, since %s no longer controls it; %s",
                name,
                "its outages, overrides and modes are not known here, so give again those that still apply"
                if holder is None
                else "its outages are kept, but check for overrides and modes",
            )
            self._succeeded = holder
        self._stayed_out = self._displaced = False
        self.rivals.holder = None

    def _announce(self) -> None:
        own, controller = self._own, self._daemon.controller
        epoch = controller.epoch if own.in_control else max(own.epoch, self.rivals.highest_epoch)
        outages = outages_of(self._daemon) if own.in_control else ()
        self._own = own = replace(own, epoch=epoch, outages=outages)
        if not self._connected or (own.shared and own.state != "active"):
            self._sent = None
            return
        alone = own.state == "active" and not self.rivals.claims(self._now_s)
        if own != self._sent or (not alone and self._now_s >= self._sent_s + REPEAT_EVERY_S):
            if own.state != "active" and not own.shared:
                self._bus.speak(False)  # first, since it drops all that waits
            self._bus.announce(own, retain=own.state == "active")
            self._sent, self._sent_s = own, self._now_s

    def _apply(self) -> None:
        daemon, active = self._daemon, self._own.state == "active"
        # A plant on a field bus does not wait for a broker that is down at the start.
        unheard = not self._has_connected and lease_time_s() > self._began_s + ANSWER_S
        silenced = not (active or (unheard and bool(daemon.controller.site.devices)))
        silenced = silenced or lease_time_s() < self._paused_until_s
        ahead = self.rivals.ahead_of(self._own, self._now_s)
        daemon.standby = self._own.state == "out" or (daemon.standby and not active)
        daemon.leader = ahead.name if ahead is not None and daemon.standby else None
        if self._fleets is not None:
            self._fleets.allow(not silenced)
        if daemon.silenced and not silenced:
            asyncio.get_running_loop().call_soon(self._resume)
        daemon.silenced = silenced

    def _resume(self) -> None:
        if self._daemon.turn is self:
            self._daemon.clock.orders_changed()

    def _publish_retained(self) -> None:
        if self._own.state == "active":
            self._bus.publish(self._daemon.status)
            if (plan := self._daemon.controller.plan) is not None:
                self._bus.publish(plan)

    def _report(self) -> None:
        own = self._own
        if own.state == "starting" and self._answer_due_s() < math.inf:
            return
        problem = self._why_out() if own.state == "out" and not own.shared else self._concern()
        blocks = own.state == "out" and own.writes and not own.shared
        if (problem, blocks) != self._reported:
            self._reported = problem, blocks
            self._daemon.report(PART, problem, essential=blocks)

    def _why_out(self) -> str:
        ahead = self.rivals.ahead_of(self._own, self._now_s)
        if ahead is None and not self.rivals.has_unnamed(self._now_s):
            return f"the other daemon has left; this one stays out for {LAPSE_S:.0f} s, in case it returns"
        other = UNNAMED if ahead is None else f"another daemon, {ahead.name},"
        if not self._own.writes:
            does = (
                "controls this site" if ahead is None or ahead.in_control else "publishes this site's status"
            )
            return f"{other} {does}, so this one publishes nothing"
        if ahead is not None and ahead.shared:
            return f"{other} controls this site through etcd, so this one stays out; stop it, or add --etcd"
        does = "has taken over" if self._displaced else "controls"
        return f"{other} {does} this site, so this one stays out; stop one, or restart this with --take-over"

    def _concern(self) -> str | None:
        if not self._own.in_control:
            return None
        concerns = []
        others = self.rivals.claims(self._now_s)
        if names := sorted(c.name for c in others if c.writes and c.state == "out" and not c.shared):
            concerns.append(
                f"another daemon, {names[0]}, runs for this site and stays out; "
                "stop it, or it takes the plant when this one ends"
            )
        if self.rivals.has_unnamed(self._now_s) and self.rivals.unnamed_epoch:
            concerns.append(f"{UNNAMED} sends setpoints for this site too; stop it")
        if self._taken_from is not None:
            if missing := missing_outages(self._daemon, self._taken_from):
                concerns.append(
                    f"the daemon that was taken over had outages that this one lacks: {describe(missing)}; "
                    "give them again with `heatpilot outage`"
                )
            # One that was given here, and then cancelled, is not missed again.
            self._taken_from = replace(self._taken_from, outages=missing) if missing else None
        return " | ".join(concerns) or None
