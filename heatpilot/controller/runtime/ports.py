"""What the daemon needs from the outside. Adapters implement these, and none may block the event loop."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from heatpilot.controller.events import (
    Effect,
    Event,
    Input,
    Job,
    JobResult,
    Rejected,
    Solve,
    Solved,
    SolveFailed,
)
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.schedules import MeterRequests
from heatpilot.model.fleet.tanks import TankCommands
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.messages.decoded import Setpoint, Signal, Status
from heatpilot.model.messages.payloads import Clock, ClockAck
from heatpilot.model.plan import Plan

Output: TypeAlias = (
    Setpoint
    | TankCommands
    | MeterRequests
    | Bid
    | ReserveOffer
    | Signal
    | FleetPrices
    | Plan
    | Status
    | Rejected
    | ClockAck
)


class Bus(Protocol):
    def publish(self, message: Output) -> None:
        """Messages leave in the order given."""


class SolverPort(Protocol):
    async def solve(self, request: Solve) -> Solved | SolveFailed:
        """Always ends, within a deadline of its own."""

    async def work(self, job: Job) -> JobResult:
        """Likewise."""


class Observer(Protocol):
    """Sees all that happens and changes nothing: a log, metrics, a journal."""

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        """`event` is None for the daemon's own effects. `now_s` is None until the time is known."""


class JournalPort(Protocol):
    async def stored(self) -> str | None:
        """Wait, for a bounded time, until all that has been observed is on disk. If it is not, say why."""


class Lead(Protocol):
    """Decides which of several daemons controls the plant."""

    def check(self) -> None:
        """Stand by from now on, if the lead may have passed."""

    async def stored(self) -> str | None:
        """Wait, for a bounded time, until the next leader is sure to have the orders and bids, or say why."""


class Turn(Protocol):
    """Keeps the daemon out while another controls its site."""

    def check(self) -> None:
        """Called before each event, so that a change of mode or a freeze counts before anything is sent."""


class Devices(Protocol):
    """Assets that are polled. They learn of their setpoints as an observer."""

    def poll(self) -> None:
        """Begin to read them all. Each reading is fed to the daemon as it comes."""

    async def settled(self) -> None:
        """Wait until every reading and writing has ended, each within its own time-out."""


class Pacer(Protocol):
    """A clock: it tells the time, and decides when the controller hears of what."""

    def now_s(self) -> float | None:
        """None until the time is known."""

    def receive(self, message: Input | Clock) -> None: ...

    def solved(self) -> None:
        """The controller has just been given the outcome of a solve."""

    def orders_changed(self) -> None:
        """An operator's command has been accepted, or the daemon may write again. It should show at once."""

    def stalled(self) -> bool:
        """Whether a dispatch is long overdue."""

    async def run(self) -> None:
        """Drive the loops until cancelled."""
