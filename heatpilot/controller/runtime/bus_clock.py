"""The plan loop and the dispatch loop in a simulator's time."""

import asyncio
import logging
from collections import deque

from heatpilot.controller.events import (
    Acknowledged,
    Dispatch,
    Input,
    PlanIfDue,
    Rejected,
    TickLength,
    Unreadable,
)
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.fleet.schedules import IntervalEnergy, MeterAnswers, MeterMessage, MeterRequests
from heatpilot.model.fleet.tanks import TankReports, TankWish
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.messages.payloads import Clock, ClockAck
from heatpilot.model.site.feed import FeedHealth

log = logging.getLogger(__name__)

MAX_BUFFERED = 10_000
VALUES_PER_MESSAGE = 100  # a long series counts as several messages
TANKS_PER_MESSAGE = 250
CATCH_UP_TURNS = 1000
QUIET_TURNS = 8


class BusClock:
    """Inputs wait for the next clock message, and are handled at its time."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._inputs: deque[Input] = deque()
        self._ticks: deque[tuple[Clock, deque[Input]]] = deque()
        self._buffered = 0
        self._arrived = asyncio.Event()
        self._newest: Clock | None = None
        self._current: Clock | None = None
        self._answered: Clock | None = None
        self._passed: Clock | None = None  # it was handled while the daemon stayed out
        self._tick_s: float | None = None

    def now_s(self) -> float | None:
        return None if self._current is None else self._current.time_s

    def receive(self, message: Input | Clock) -> None:
        if isinstance(message, Clock):
            self._receive_clock(message)
        elif isinstance(message, Unreadable) and message.topic == "clock":
            # It cannot wait for a good clock message, which may never come.
            self._daemon.announce(Rejected(message.topic, "unreadable", message.reason))
        else:
            self._inputs.append(message)
            self._buffered += _weight(message)
        self._keep_within_bounds()

    def solved(self) -> None:
        if self._current is not None and not self._current.lockstep:
            self._daemon.feed(Dispatch())

    def orders_changed(self) -> None:
        """It shows at the next tick. A tick that may still wait for its answer gets it now."""
        if self._passed is not None and self._passed is self._newest and not self._daemon.silenced:
            self._ticks.append((self._passed, deque()))
            self._passed = None
            self._buffered += 1
            self._arrived.set()

    def stalled(self) -> bool:
        return False  # simulated time may stand still

    async def run(self) -> None:
        while True:
            if not self._ticks:
                self._arrived.clear()
                await self._arrived.wait()
                continue
            if not self._ticks[-1][0].lockstep:
                await self._catch_up()
            while self._ticks:
                clock, inputs = self._ticks.popleft()
                self._buffered -= 1 + sum(map(_weight, inputs))
                self._advance(clock)
                for message in inputs:
                    self._daemon.feed(message)
                # Nobody waits for a daemon that stays out, so it must not fall behind.
                if (clock.lockstep and not self._daemon.standby) or not self._ticks:
                    await self._cycle(clock)

    def _receive_clock(self, clock: Clock) -> None:
        newest = self._newest
        if newest is None or (clock.seq, clock.time_s) != (newest.seq, newest.time_s):
            self._newest = clock
            self._ticks.append((clock, self._inputs))
            self._inputs = deque()
            self._buffered += 1
            self._arrived.set()
        elif self._answered is newest:
            self._daemon.bus.publish(ClockAck(clock.seq))

    def _keep_within_bounds(self) -> None:
        while self._buffered > MAX_BUFFERED:
            oldest = self._ticks[0][1] if self._ticks else self._inputs
            if not oldest:
                self._ticks.popleft()
                self._buffered -= 1
                continue
            dropped = oldest.popleft()
            self._buffered -= _weight(dropped)
            reason = (
                f"more than {MAX_BUFFERED} inputs wait for a clock message; send one, or use --clock wall"
            )
            self._daemon.announce(Rejected(_topic(dropped), "overflow", reason))

    async def _catch_up(self) -> None:
        """Let the connection read what has already arrived, to see whether a newer clock is among it."""
        quiet = 0
        for _ in range(CATCH_UP_TURNS):
            before = self._buffered
            await asyncio.sleep(0)
            quiet = quiet + 1 if self._buffered == before else 0
            if quiet == QUIET_TURNS:
                return

    def _advance(self, clock: Clock) -> None:
        last, self._current = self._current, clock
        if last is None:
            went_back = clock.time_s < self._daemon.resumed_s
        else:
            went_back = (clock.time_s, clock.seq) < (last.time_s, last.seq)
        if went_back:
            log.warning("the bus's clock went back, so the controller starts afresh")
        if last is None or went_back:
            self._tick_s = None
            self._daemon.begin(afresh=went_back)
        tick_s = clock.tick_s
        if tick_s is None and last is not None and clock.seq > last.seq and clock.time_s > last.time_s:
            tick_s = (clock.time_s - last.time_s) / (clock.seq - last.seq)
        tick_s = tick_s or self._tick_s or self._daemon.controller.site.control.step_s
        if tick_s != self._tick_s:
            self._tick_s = tick_s
            self._daemon.feed(TickLength(tick_s))

    async def _cycle(self, clock: Clock) -> None:
        if (devices := self._daemon.devices) is not None:
            devices.poll()
            if clock.lockstep:
                await devices.settled()
        self._daemon.feed(PlanIfDue())
        if clock.lockstep:
            await self._daemon.solves_done()
        self._daemon.feed(Dispatch())
        silenced = self._daemon.silenced
        if clock.lockstep and self._daemon.solving:
            await self._daemon.solves_done()
            self._daemon.feed(Dispatch())
        if clock.lockstep and devices is not None:
            await devices.settled()
        if silenced:
            self._passed = clock
            self.orders_changed()
            return
        self._answered = clock
        self._daemon.bus.publish(ClockAck(clock.seq))


def _weight(message: Input) -> int:
    if isinstance(message, MeterMessage):
        return 1 + len(message.ids) // TANKS_PER_MESSAGE
    if isinstance(message, TankReports):
        return 1 + (len(message.ids) + len(message.left)) // TANKS_PER_MESSAGE
    return 1 + len(message.series.values) // VALUES_PER_MESSAGE if isinstance(message, SeriesIssue) else 1


def _topic(message: Input) -> str:
    match message:
        case Unreadable():
            return message.topic
        case SeriesIssue():
            return message.topic
        case FeedHealth():
            return f"feed/{message.name}"
        case Acknowledged():
            return "acknowledgement"
        case Trade() | Activation():
            return "trade" if isinstance(message, Trade) else "activation"
        case TankReports():
            return f"fleet/{message.asset}/report/{message.gateway}"
        case MeterRequests() | MeterAnswers() | IntervalEnergy():
            return f"fleet/{message.asset}/{message.way}/{message.gateway}"
        case TankWish():
            return f"fleet/{message.asset}/wish"
    return f"telemetry/{message.source}"
