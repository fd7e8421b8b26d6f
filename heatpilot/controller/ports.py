"""What the daemon needs from the outside. Adapters implement these, and none may block the event loop."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from heatpilot.controller.effects import Effect, Job, Rejected, Solve
from heatpilot.controller.events import (
    Event,
    Solved,
    SolveFailed,
    Unreadable,
    Worked,
)
from heatpilot.model.dealings import Trade
from heatpilot.model.feed import FeedHealth
from heatpilot.model.market import Bid
from heatpilot.model.messages import SeriesIssue, Setpoint, Signal, Status, Telemetry
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import Activation, ReserveOffer
from heatpilot.model.tanks import TankCommands, TankReports, TankWish
from heatpilot.model.wire import Clock, ClockAck

Input: TypeAlias = (
    SeriesIssue | Trade | Activation | Telemetry | TankReports | TankWish | FeedHealth | Unreadable
)
Output: TypeAlias = (
    Setpoint | TankCommands | Bid | ReserveOffer | Signal | Plan | Status | Rejected | ClockAck
)


class Bus(Protocol):
    def publish(self, message: Output) -> None:
        """Messages leave in the order given."""


class Solver(Protocol):
    async def solve(self, request: Solve) -> Solved | SolveFailed:
        """Always ends, within a deadline of its own."""

    async def work(self, job: Job) -> Worked:
        """Likewise."""


class Observer(Protocol):
    """Sees all that happens and changes nothing: a log, metrics, a journal."""

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        """`event` is None for the daemon's own effects. `now_s` is None until the time is known."""


class Journal(Protocol):
    async def stored(self) -> str | None:
        """Wait, for a bounded time, until all that has been observed is on disk. If it is not, say why."""


class Lead(Protocol):
    """Decides which of several daemons controls the plant."""

    def check(self) -> None:
        """Stand by from now on, if the lead may have passed."""

    async def stored(self) -> str | None:
        """Wait, for a bounded time, until the next leader is sure to have the orders. If not, say why."""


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
