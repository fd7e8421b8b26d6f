"""The best fixed supply curve that a network's log supports, and what it would have saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from heatpilot.model.time import DAY_S, format_time


class Interval(NamedTuple):
    """An estimate with its 95 % interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class CurveAdvice:
    """Either `lacks` says why there is no advice, or the rest is set. Amounts are for the whole period."""

    lacks: str | None = None
    start_s: float = 0.0
    end_s: float = 0.0
    confidence: float = 0.0
    present_curve: Sequence[Sequence[float]] = ()  # as the plant really ran
    curve: Sequence[Sequence[float]] = ()
    toml: str = ""
    loss_saved_mwh: Interval | None = None
    pump_saved_mwh: Interval | None = None
    saving_eur: Interval | None = None  # None without prices
    # Hours with a critical point below its least: as logged, and as expected on the advised curve.
    present_cold_h: float = 0.0
    cold_h: float = 0.0
    notes: Sequence[str] = ()

    @property
    def days(self) -> float:
        return (self.end_s - self.start_s) / DAY_S

    def to_json(self) -> dict[str, Any]:
        if self.lacks is not None:
            return {"lacks": self.lacks}
        period = {"start": format_time(self.start_s), "end": format_time(self.end_s)}
        amounts = {key: getattr(self, key) for key in ("loss_saved_mwh", "pump_saved_mwh", "saving_eur")}
        plain = ("lacks", "confidence", "present_curve", "curve", "toml", "present_cold_h", "cold_h", "notes")
        return {
            **period,
            "days": self.days,
            **{key: getattr(self, key) for key in plain},
            **{key: amount and amount._asdict() for key, amount in amounts.items()},
        }
