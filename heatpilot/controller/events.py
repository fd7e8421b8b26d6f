"""What the controller is told. Its driver supplies the time with each event."""

from dataclasses import dataclass
from typing import TypeAlias

from heatpilot.controller.effects import Job
from heatpilot.model.dealings import Trade
from heatpilot.model.feed import FeedHealth
from heatpilot.model.forecast import Learnt
from heatpilot.model.market import Bid
from heatpilot.model.messages import SeriesIssue, Telemetry
from heatpilot.model.orders import Command
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import Activation, ReserveOffer
from heatpilot.model.tanks import TankReports, TankWish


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
class Worked:
    job: Job
    result: Learnt | Bid | ReserveOffer | str  # a text is why there is none


@dataclass(frozen=True, slots=True)
class Health:
    """A part outside the controller, such as the broker, has a problem, or with None no longer has."""

    part: str
    problem: str | None


Event: TypeAlias = (
    SeriesIssue
    | Telemetry
    | TankReports
    | TankWish
    | FeedHealth
    | Unreadable
    | TickLength
    | ClockStepped
    | PlanIfDue
    | Dispatch
    | Solved
    | SolveFailed
    | Worked
    | Trade
    | Activation
    | Health
    | Command
)
