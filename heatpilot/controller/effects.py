"""What the controller asks its driver to do."""

from dataclasses import dataclass
from typing import TypeAlias

from heatpilot.model.messages import Setpoint, Status
from heatpilot.model.plan import Plan
from heatpilot.model.snapshot import Snapshot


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


# A Setpoint is written to its device. A Plan or a Status is published.
Effect: TypeAlias = Solve | Setpoint | Plan | Status | Rejected
