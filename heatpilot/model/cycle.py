"""The account of one dispatch cycle, from which any setpoint can be explained."""

from collections.abc import Mapping
from dataclasses import dataclass

from heatpilot.model.orders import Directive
from heatpilot.model.settings import Mode
from heatpilot.model.situation import Situation, Targets


@dataclass(frozen=True, slots=True)
class GuardAction:
    asset: str
    point: str
    limit: str
    wanted: float
    allowed: float | None  # None if the setpoint was withheld

    def __str__(self) -> str:
        outcome = "withheld" if self.allowed is None else f"set to {self.allowed:g}"
        return f"{self.asset}: {self.point} of {self.wanted:g} {outcome} by the guard ({self.limit})"


@dataclass(frozen=True, slots=True)
class Cycle:
    situation: Situation
    plan_id: str | None
    modes: Mapping[str, Mode]  # of each asset, with the site's taken into account
    directives: Mapping[str, Directive]  # in force now, by asset
    released: Mapping[str, str]  # why an asset has no target, and so is left to local control
    targets: Targets  # from the tracker
    guard_actions: tuple[GuardAction, ...]
    guarded: Targets
    written: bool  # false in shadow mode
