"""What the controller asks its driver to do."""

from dataclasses import dataclass
from typing import TypeAlias

from heatpilot.forecasts.learning import Lesson
from heatpilot.markets.tender import Tender
from heatpilot.model.account import Account
from heatpilot.model.cycle import Cycle
from heatpilot.model.market import Bid
from heatpilot.model.messages import Setpoint, Signal, Status
from heatpilot.model.orders import Command
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import ReserveOffer
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.tanks import TankCommands


@dataclass(frozen=True, slots=True)
class Solve:
    """Make a plan, and answer with exactly one `Solved` or `SolveFailed`."""

    plan_id: str
    snapshot: Snapshot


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


# The worker's tasks besides plans. Each is answered with one `Worked`.
Job: TypeAlias = Lesson | Tender

# Setpoints and TankCommands go to devices. Bid, Plan, Status and Rejected are published; the rest, recorded.
Effect: TypeAlias = (
    Solve
    | Job
    | Setpoint
    | TankCommands
    | Bid
    | ReserveOffer
    | Signal
    | Plan
    | Status
    | Rejected
    | Cycle
    | Account
    | Accepted
    | Refused
)
