"""What the bench found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from heatpilot.model.arrays import Floats
from heatpilot.model.flaws import IDEAL, PlantFlaws


class Evidence(NamedTuple):
    """The ticks around a failure. Each panel has its named lines, with a value for each tick."""

    edges_s: Floats
    zone: ZoneInfo
    failed_s: float | None
    panels: Mapping[str, Mapping[str, Floats]]
    events: Sequence[tuple[float, float]]


class Check(NamedTuple):
    expected: str
    passed: bool
    measured: str
    failed_s: float | None = None  # None if no one moment is at fault
    assets: tuple[str, ...] = ()  # those that it is about, if not all
    evidence: Evidence | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """One run of a scenario, or the reason why there was none."""

    name: str
    site: str
    about: str = ""
    skipped: str | None = None
    data: str = ""
    synthetic: bool = False
    period: str = ""
    events: Sequence[str] = ()
    notes: Sequence[str] = ()
    checks: Sequence[Check] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    flaws: PlantFlaws = IDEAL

    @property
    def outcome(self) -> Literal["passed", "failed", "skipped"]:
        if self.skipped is not None:
            return "skipped"
        return "passed" if all(check.passed for check in self.checks) else "failed"

    def summary(self) -> dict[str, Any]:
        keys = ("name", "outcome", "skipped", "site", "data", "synthetic", "period", "events", "notes")
        checks = [{"expected": c.expected, "passed": c.passed, "measured": c.measured} for c in self.checks]
        return {key: getattr(self, key) for key in keys} | {
            **self.figures,
            **self.flaws.summary(),
            "checks": checks,
        }


def tally(results: Sequence[Result]) -> dict[str, int]:
    return {word: sum(r.outcome == word for r in results) for word in ("passed", "failed", "skipped")}


def has_passed(results: Sequence[Result]) -> bool:
    """A bench on which nothing ran has not passed."""
    counts = tally(results)
    return counts["passed"] > 0 and not counts["failed"]
