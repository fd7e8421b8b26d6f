"""The market's rules, which change on known dates."""

from collections.abc import Sequence
from datetime import date, time
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from heatpilot.model.section import Duration, Section
from heatpilot.model.time import HOUR_S


def _from_text(kind: type[date] | type[time], example: str) -> BeforeValidator:
    def read(value: Any) -> Any:
        if type(value) is kind and getattr(value, "tzinfo", None) is None:
            return value
        try:
            return read(kind.fromisoformat(value))
        except (TypeError, ValueError):
            raise ValueError(f"write it as {example}") from None

    return BeforeValidator(read)


Day = Annotated[date, _from_text(date, "2026-05-29")]
ClockTime = Annotated[time, _from_text(time, '"12:00"')]


class Rules(NamedTuple):
    """Those in force on one delivery day."""

    period_s: float = HOUR_S
    settlement_period_s: float = HOUR_S
    gate_closure: time = time(12)
    floor_eur_mwh: float = -500.0
    cap_eur_mwh: float = 4000.0
    tick_eur_mwh: float = 0.01
    tick_mw: float = 0.1
    max_points: int = 200


class RuleChange(Section):
    """`[[market.rules]]`: rules that hold from a delivery day on. A key that is left out stays as it was."""

    first_day: Day = Field(alias="from")
    """The first delivery day."""
    period_s: Duration | None = Field(None, alias="period", gt=0)
    """The auction's time unit. A site with longer steps bids by its steps."""
    settlement_period_s: Duration | None = Field(None, alias="settlement_period", gt=0)
    """Imbalances are netted within this."""
    gate_closure: ClockTime | None = None
    """On the day before, in CET or CEST, and before the results at 13:00."""
    floor_eur_mwh: float | None = Field(None, ge=-5000, le=0)
    """The lowest price of a bid."""
    cap_eur_mwh: float | None = Field(None, ge=100, le=20_000)
    """The highest."""
    tick_eur_mwh: float | None = Field(None, ge=1e-4, le=10)
    """Prices are multiples of this."""
    tick_mw: float | None = Field(None, ge=1e-6, le=100)
    """And volumes of this."""
    max_points: int | None = Field(None, ge=2, le=200)
    """The most points of a curve."""


# The Nordic day-ahead auction, and Finland's imbalance settlement.
_BUILT_IN: tuple[tuple[date, dict[str, Any]], ...] = (
    (date(2023, 5, 22), {"settlement_period_s": 900.0}),
    (date(2025, 10, 1), {"period_s": 900.0}),
    (date(2026, 5, 29), {"floor_eur_mwh": -600.0}),
)


def rules_on(day: date, changes: Sequence[RuleChange]) -> Rules:
    """The site file's outrank the built-in ones, whatever their dates."""
    keys: dict[str, Any] = {}
    for first_day, changed in _BUILT_IN:
        keys |= changed if first_day <= day else {}
    for change in sorted(changes, key=lambda change: change.first_day):
        if change.first_day <= day:
            keys |= {key: value for key in Rules._fields if (value := getattr(change, key)) is not None}
    return Rules(**keys)
