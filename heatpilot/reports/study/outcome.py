"""What a study returns: published against reproduced values, with figures and notes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from heatpilot.reports.findings import Caveat
from heatpilot.reports.formats import number
from heatpilot.reports.page import Chart

# Exact follows from published parameters, close uses the same data, and direction uses other data.
Class = Literal["exact", "close", "direction"]

UNKNOWN_CAUSE = "The cause has not been established for these data."
PERFECT_FORESIGHT = Caveat(
    "Perfect foresight",
    "Each plan knows its prices, loads and weather, so the gains are more than control would earn.",
)


class Criterion(NamedTuple):
    """A test of the reproduced value, and the same in words."""

    words: str
    holds: Callable[[float], bool]


def near(target: float, tolerance: float) -> Criterion:
    return Criterion(f"within {tolerance:g}", lambda value: abs(value - target) <= tolerance)


def near_share(target: float, share: float) -> Criterion:
    return Criterion(f"within {100 * share:g} %", lambda value: abs(value - target) <= share * abs(target))


def between(low: float, high: float) -> Criterion:
    return Criterion(f"{low:g} to {high:g}", lambda value: low <= value <= high)


def above(bound: float, what: str = "") -> Criterion:
    """`what` names the bound, if that is another reproduced value."""
    return Criterion(f"above {what or shown(bound)}", lambda value: value > bound)


def below(bound: float, what: str = "") -> Criterion:
    return Criterion(f"below {what or shown(bound)}", lambda value: value < bound)


def shown(value: float | str, digits: int = 3) -> str:
    """A number to so many significant digits, or all those before the point."""
    if isinstance(value, str):
        return value
    whole = math.floor(math.log10(abs(value))) + 1 if value and math.isfinite(value) else 1
    text = number(value, min(max(digits - whole, 0), digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


@dataclass(frozen=True, slots=True)
class Result:
    """One row of the table."""

    name: str
    unit: str
    published: float | str  # text where the paper gives a range or a sign
    reproduced: float  # NaN if the data do not allow it, which never agrees
    class_: Class
    criterion: Criterion
    cause_if_not: str = UNKNOWN_CAUSE

    @property
    def agrees(self) -> bool:
        return math.isfinite(self.reproduced) and bool(self.criterion.holds(self.reproduced))

    @property
    def cause(self) -> str | None:
        return None if self.agrees else self.cause_if_not

    def explained(self, suspicion: str, change: str, retry: Callable[[], float]) -> "Result":
        """If it disagrees, `retry` repeats it with one `change`, which bears the `suspicion` out or not."""
        if self.agrees:
            return self
        value = retry()
        finding = f"{change}, the result is {shown(value)} {self.unit}"
        if self.criterion.holds(value):
            return replace(self, cause_if_not=f"{suspicion} {finding}, which agrees.")
        if (
            not isinstance(self.published, str)
            and (value - self.published) * (self.reproduced - self.published) < 0
        ):
            return replace(self, cause_if_not=f"{suspicion} {finding}, and the published value lies between.")
        return replace(self, cause_if_not=f"{UNKNOWN_CAUSE} {finding}, which does not agree either.")

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "unit": self.unit,
            "published": self.published,
            "reproduced": float(self.reproduced),
            "agrees": self.agrees,
            "class": self.class_,
            "criterion": self.criterion.words,
            "cause": self.cause,
        }


def directions(prefix: str, *rows: tuple[str, str, float | str, float, Criterion]) -> list[Result]:
    """Results of that class. A row is name, unit, published, reproduced and criterion."""
    return [Result(prefix + name, unit, given, value, "direction", c) for name, unit, given, value, c in rows]


@dataclass(slots=True)
class Part:
    """What one experiment adds to a study."""

    results: list[Result] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Outcome:
    title: str
    paper: str
    data: str  # the files or the generator, and the period
    caveats: Sequence[Caveat]
    inputs: Sequence[str]  # those that are synthetic, assumed or filled
    parts: Sequence[Part]
    synthetic: bool = False

    @property
    def results(self) -> list[Result]:
        return [result for part in self.parts for result in part.results]

    @property
    def charts(self) -> list[Chart]:
        return [chart for part in self.parts for chart in part.charts]

    @property
    def tally(self) -> str:
        return f"{sum(result.agrees for result in self.results)} of {len(self.results)} results agree"

    def to_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "paper": self.paper,
            "data": self.data,
            "synthetic": self.synthetic,
            "foresight": "perfect"
            if PERFECT_FORESIGHT.label in (c.label for c in self.caveats)
            else "forecast",
            "caveats": [f"{caveat.label}: {caveat.text}" for caveat in self.caveats],
            "inputs": list(self.inputs),
            "results": [result.to_json() for result in self.results],
        }
