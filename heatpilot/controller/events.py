"""What the controller is told, and what it asks its driver to do."""

from dataclasses import dataclass
from typing import TypeAlias

from heatpilot.forecasts.learning import TrainingJob
from heatpilot.markets.bid_job import BidJob
from heatpilot.model.cycle import Cycle
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.schedules import MeterMessage, MeterRequests
from heatpilot.model.fleet.tanks import TankCommands, TankReports, TankWish
from heatpilot.model.market.activations import ActivationVerdict
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import GateOffers, ReserveOffer
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint, Signal, Status, Telemetry
from heatpilot.model.orders import Command, Signed
from heatpilot.model.plan import Plan
from heatpilot.model.results.accounts import Account
from heatpilot.model.site.feed import FeedHealth
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class Solve:
    """Make a plan, and answer with exactly one `Solved` or `SolveFailed`."""

    plan_id: str
    snapshot: Snapshot


@dataclass(frozen=True, slots=True)
class PlanKept:
    """This step has begun without a new solve. What is left of the plan is published."""

    plan: Plan
    step: int


@dataclass(frozen=True, slots=True)
class Rejected:
    """A message was refused. `topic` is relative to the site; `fault` is a short class, such as `stale`."""

    topic: str
    fault: str
    reason: str


@dataclass(frozen=True, slots=True)
class Accepted:
    """A command is in force. The operator is told so only once the controller's memory is stored."""

    command: Command
    done: str


@dataclass(frozen=True, slots=True)
class Refused:
    """A command changed nothing."""

    command: Command
    reason: str


# The worker's tasks besides plans. Each is answered with one `JobResult`.
Job: TypeAlias = TrainingJob | BidJob

# Setpoints and TankCommands go to devices. Bid, Plan, Status and Rejected are published; the rest, recorded.
Effect: TypeAlias = (
    Solve
    | Job
    | Setpoint
    | TankCommands
    | MeterRequests
    | Bid
    | ReserveOffer
    | ActivationVerdict
    | Signal
    | FleetPrices
    | Plan
    | PlanKept
    | Status
    | Rejected
    | Cycle
    | Account
    | Accepted
    | Refused
)


# What the controller is told. Its driver supplies the time with each event.


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A message that could not be decoded. `topic` is relative to the site, as in `telemetry/hp`."""

    topic: str
    reason: str


@dataclass(frozen=True, slots=True)
class TickLength:
    """Simulated time now moves in ticks of this length. Sent before that tick's inputs."""

    tick_s: float


@dataclass(frozen=True, slots=True)
class ClockStepped:
    """The driver's own clock has just been set forward by so much, or back."""

    by_s: float


@dataclass(frozen=True, slots=True)
class PlanIfDue:
    """Start a solve if a step has begun or something that matters has changed. Cheap if not."""


@dataclass(frozen=True, slots=True)
class Dispatch:
    """One cycle of the dispatch loop."""


@dataclass(frozen=True, slots=True)
class Solved:
    plan: Plan


@dataclass(frozen=True, slots=True)
class SolveFailed:
    plan_id: str
    reason: str


@dataclass(frozen=True, slots=True)
class JobResult:
    job: Job
    result: ForecastState | Bid | GateOffers | str  # a text is why there is none


@dataclass(frozen=True, slots=True)
class Delivered:
    """The broker has taken this revision of a bid or an offer."""

    id: str
    revision: int


@dataclass(frozen=True, slots=True)
class Acknowledged:
    """The counterparty's answer to a bid or an offer: to the revision given, or else to the latest."""

    id: str
    accepted: bool
    reason: str = ""
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class Declined:
    """An operator was told that a command is refused, whether or not it had reached the controller."""

    signed: Signed
    command: str  # its route
    reason: str


@dataclass(frozen=True, slots=True)
class Health:
    """A part outside the controller, such as the broker, has a problem, or with None no longer has."""

    part: str
    problem: str | None


# What arrives from the broker or the devices.
Input: TypeAlias = (
    SeriesIssue
    | Telemetry
    | TankReports
    | TankWish
    | MeterMessage
    | FeedHealth
    | Trade
    | Activation
    | Acknowledged
    | Unreadable
)
Event: TypeAlias = (
    Input
    | TickLength
    | ClockStepped
    | PlanIfDue
    | Dispatch
    | Solved
    | SolveFailed
    | JobResult
    | Delivered
    | Health
    | Declined
    | Command
)
