"""A study's rows and headline claims, and the rules that give them their verdicts."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from heatpilot.reports.formats import number

# A simulated figure, an order or a sign, or a figure that follows from published or calibrated inputs.
Evidence = Literal["value", "direction", "arithmetic"]
Verdict = Literal["reproduced", "reproduced in direction only", "not reproduced"]

WIDEST_TOLERANCE = 0.15  # of the published number
UNKNOWN_CAUSE = "The cause is not established."

_RELEASED_CLASS = {"value": "close", "direction": "direction", "arithmetic": "exact"}


class Criterion(NamedTuple):
    """A test of the reproduced value, and the same in words."""

    words: str
    holds: Callable[[float], bool]


def near(target: float, tolerance: float) -> Criterion:
    return Criterion(f"within {tolerance:g}", lambda ours: abs(ours - target) <= tolerance)


def near_share(target: float, share: float) -> Criterion:
    return Criterion(f"within {100 * share:g} %", lambda ours: abs(ours - target) <= share * abs(target))


def above(bound: float, what: str = "") -> Criterion:
    """`what` names the bound, unless that is zero."""
    return Criterion(f"above {what or shown(bound)}", lambda ours: ours > bound)


def below(bound: float, what: str = "") -> Criterion:
    return Criterion(f"below {what or shown(bound)}", lambda ours: ours < bound)


def rising(words: str, earlier: Sequence[float]) -> Criterion:
    """The row's figure is the last of a rising sequence."""
    return Criterion(words, lambda ours: all(a < b for a, b in pairwise([*earlier, ours])))


def falling(words: str, earlier: Sequence[float]) -> Criterion:
    return Criterion(words, lambda ours: all(a > b for a, b in pairwise([*earlier, ours])))


def shown(figure: float | str, digits: int = 3) -> str:
    """A number to so many significant digits, or all those before the point."""
    if isinstance(figure, str):
        return figure
    whole = math.floor(math.log10(abs(figure))) + 1 if figure and math.isfinite(figure) else 1
    text = number(figure, min(max(digits - whole, 0), digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


@dataclass(frozen=True, slots=True)
class Result:
    """One row of the table. `value`, `direction`, `arithmetic` and `unpublished` make them."""

    name: str
    unit: str
    published: float | str  # words for an order or a sign, and empty if the paper has nothing
    reproduced: float  # NaN if the data do not allow it, which never agrees
    evidence: Evidence
    criterion: Criterion | None  # None if there is nothing to compare with
    cause_if_not: str = UNKNOWN_CAUSE
    follows_from: str = ""  # the name of a calibrated input

    def __post_init__(self) -> None:
        if isinstance(self.published, str):
            is_misplaced = bool(set(re.findall(r"\d+", self.published)) - {"0"})
        else:
            is_misplaced = self.evidence == "direction"
        if is_misplaced:
            raise ValueError(f"{self.name}: {self.published!r} has a number; compare it as a value")

    def _would_agree(self, ours: float) -> bool:
        """No criterion can pass a figure that is far from the published number."""
        if self.criterion is None or not math.isfinite(ours):
            return False
        is_near = isinstance(self.published, str) or near_share(self.published, WIDEST_TOLERANCE).holds(ours)
        return bool(is_near and self.criterion.holds(ours))

    @property
    def agrees(self) -> bool:
        return self._would_agree(self.reproduced)

    @property
    def verdict(self) -> Literal["agrees", "disagrees"] | None:
        return None if self.criterion is None else "agrees" if self.agrees else "disagrees"

    @property
    def cause(self) -> str | None:
        return self.cause_if_not if self.verdict == "disagrees" else None

    def following_from(self, calibrated: "Calibrated") -> "Result":
        return replace(self, evidence="arithmetic", follows_from=calibrated.name)

    def explained(self, suspicion: str, change: str, retry: Callable[[], float]) -> "Result":
        """If it disagrees, `retry` repeats it with one `change`. Only agreement confirms `suspicion`."""
        if self.verdict != "disagrees" or not self.cause_if_not.startswith(UNKNOWN_CAUSE):
            return self
        ours = retry()
        finding = f"{change}, the result is {shown(ours)} {self.unit}".rstrip()
        if self._would_agree(ours):
            failed = self.cause_if_not.removeprefix(UNKNOWN_CAUSE)
            return replace(self, cause_if_not=f"{suspicion} {finding}, which closes the gap.{failed}")
        return replace(self, cause_if_not=f"{self.cause_if_not} {finding}, which does not close the gap.")

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "unit": self.unit,
            "published": self.published,
            "reproduced": float(self.reproduced),
            "agrees": self.agrees,
            "class": _RELEASED_CLASS[self.evidence],
            "criterion": self.criterion.words if self.criterion else "",
            "cause": self.cause,
            "evidence": self.evidence,
            "verdict": self.verdict,
            "follows_from": self.follows_from or None,
        }


def value(name: str, unit: str, published: float, ours: float, within: float = WIDEST_TOLERANCE) -> Result:
    """A simulated figure beside the published one."""
    if within > WIDEST_TOLERANCE:
        raise ValueError(f"{name}: a tolerance of {within:.0%} is wider than {WIDEST_TOLERANCE:.0%}")
    return Result(name, unit, published, float(ours), "value", near_share(published, within))


def direction(name: str, unit: str, ours: float, published: Criterion) -> Result:
    """A published order or sign. Its words stand in the place of the published number."""
    return Result(name, unit, published.words, float(ours), "direction", published)


def arithmetic(name: str, unit: str, published: float, ours: float, last_digit: float) -> Result:
    """A figure that the paper prints and that follows from its parameters. It must round to the same."""
    return Result(name, unit, published, float(ours), "arithmetic", near(published, last_digit / 2))


def unpublished(name: str, unit: str, ours: float) -> Result:
    """A simulated figure of which the paper has no counterpart. It gets no verdict."""
    return Result(name, unit, "", float(ours), "value", None)


class Calibrated(NamedTuple):
    """An input that the paper lacks, and that was fitted to a figure that it prints."""

    name: str
    how: str


class Claim(NamedTuple):
    """One of the paper's headlines in our words, and the value and direction rows that test it."""

    text: str
    rows: Sequence[str]
    by_sign: bool = False  # its values are gains or changes, so the published sign is a direction

    def verdict(self, results: Sequence[Result]) -> Verdict:
        by_name = {result.name: result for result in results}
        rows = [by_name[name] for name in self.rows]
        if any(row.evidence == "arithmetic" or row.verdict is None for row in rows):
            raise ValueError(f"{self.text}: only value and direction rows with a verdict can test a claim")
        values = [row for row in rows if row.evidence == "value"]
        if values and all(row.agrees for row in rows):
            return "reproduced"
        holding = [row.agrees for row in rows if row.evidence == "direction"]
        holding += [float(row.published) * row.reproduced > 0 for row in values if self.by_sign]
        return "reproduced in direction only" if holding and all(holding) else "not reproduced"
