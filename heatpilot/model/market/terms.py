"""What each system operator demands of each reserve product, by delivery day."""

from collections.abc import Sequence
from datetime import date, time
from typing import Any, Literal, NamedTuple, TypeAlias

from pydantic import Field

from heatpilot.model.market.areas import Area
from heatpilot.model.market.day_ahead import ClockTime, Day
from heatpilot.model.site.data_column import Zone
from heatpilot.model.site.section import Duration, Positive, Section

Product: TypeAlias = Literal["mfrr", "afrr", "fcr_n", "fcr_d"]

# A scheduled mFRR order comes this long before its quarter. Its ramps are centred on its start and its end.
NOTICE_S = 450.0
RAMP_S = 600.0

_FINNISH, _DANISH = "Europe/Helsinki", "Europe/Copenhagen"


class Terms(NamedTuple):
    least_mw: float
    step_mw: float
    response_s: float  # from the order to full power
    gate_closure: time  # of capacity, on the day before
    gate_zone: str = _FINNISH
    results_after_s: float = 6000.0  # from the gate
    largest_mw: float = 9999.0  # of one bid
    endurance_s: float = 0.0
    energy_gate_s: float | None = None  # before the quarter; None where there are no energy bids
    energy_limit_eur_mwh: float = 10_000.0


# docs/how-to/offer-reserves.md says which of these are assumed. So are all that a later date replaces.
_MFRR = Terms(1.0, 1.0, 750.0, time(8, 30), energy_gate_s=2700.0)
_AFRR = Terms(1.0, 1.0, 300.0, time(8, 30), largest_mw=999.0, energy_gate_s=1500.0)._replace(
    energy_limit_eur_mwh=15_000.0
)
_FCR_N = Terms(0.1, 0.1, 180.0, time(18, 30), results_after_s=12_600.0, largest_mw=5.0, endurance_s=1800.0)
_FCR_D = Terms(1.0, 0.1, 7.5, time(18, 30), results_after_s=12_600.0, largest_mw=10.0, endurance_s=900.0)

_Dated: TypeAlias = tuple[tuple[date, Terms], ...]


def _dated(first: Terms, *changes: tuple[date, dict[str, Any]]) -> _Dated:
    dated = [(date.min, first)]
    for day, keys in changes:
        dated.append((day, dated[-1][1]._replace(**keys)))
    return tuple(dated)


def _danish(terms: Terms, gate_closure: time, **keys: Any) -> Terms:
    return terms._replace(gate_closure=gate_closure, gate_zone=_DANISH, **keys)


_NEW_FCR = date(2023, 9, 1)
_LONGER_N, _LONGER_D = (_NEW_FCR, {"endurance_s": 3600.0}), (_NEW_FCR, {"endurance_s": 1200.0})
_DANISH_MFRR = _dated(_danish(_MFRR, time(9, 30)), (date(2023, 6, 23), {"gate_closure": time(7, 30)}))
_PRESETS: dict[Area, dict[Product, _Dated]] = {
    "FI": {
        "mfrr": _dated(_MFRR),
        "afrr": _dated(_AFRR),
        "fcr_n": _dated(_FCR_N, _LONGER_N),
        "fcr_d": _dated(_FCR_D, _LONGER_D),
    },
    # West Denmark is on the continental grid, whose frequency reserve is another product.
    "DK1": {
        "mfrr": _DANISH_MFRR,
        "afrr": _dated(
            _danish(_AFRR, time(7, 30), response_s=900.0), (date(2024, 10, 1), {"response_s": 300.0})
        ),
    },
    "DK2": {
        "mfrr": _DANISH_MFRR,
        "afrr": _dated(_danish(_AFRR, time(7, 30))),
        "fcr_n": _dated(_danish(_FCR_N, time(18), results_after_s=3600.0), _LONGER_N),
        "fcr_d": _dated(_danish(_FCR_D, time(18), results_after_s=3600.0, least_mw=0.1), _LONGER_D),
    },
}


class TermsChange(Section):
    """`[[reserves.NAME.rules]]`: the product's terms from a delivery day on, in place of the built-in."""

    first_day: Day = Field(alias="from")
    """The first delivery day."""
    least_mw: Positive | None = None
    """The smallest offer."""
    step_mw: Positive | None = None
    """Offers are multiples of this."""
    largest_mw: Positive | None = None
    """A larger offer is cut into several bids."""
    response_s: Duration | None = Field(None, alias="response", gt=0)
    """The time to full activation."""
    endurance_s: Duration | None = Field(None, alias="endurance")
    """The least `duration`."""
    gate_closure: ClockTime | None = None
    """On the day before, in Finnish time unless `gate_zone` says otherwise."""
    gate_zone: Zone | None = None
    """The time zone of this table's `gate_closure`, such as `Europe/Copenhagen`."""
    energy_gate_s: Duration | None = Field(None, alias="energy_gate", gt=0, le=3 * 3600)
    """How long before its quarter an energy bid of mFRR or aFRR is due."""


def products_in(area: Area) -> list[Product]:
    return list(_PRESETS[area])


def terms_on(day: date, area: Area, product: Product, changes: Sequence[TermsChange] = ()) -> Terms:
    """The site file's outrank the built-in ones, whatever their dates."""
    terms = next(terms for first_day, terms in reversed(_PRESETS[area][product]) if first_day <= day)
    for change in sorted(changes, key=lambda change: change.first_day):
        if change.first_day <= day:
            keys = {key: value for key in Terms._fields if (value := getattr(change, key, None)) is not None}
            if "gate_closure" in keys:
                keys.setdefault("gate_zone", _FINNISH)
            terms = terms._replace(**keys)
    return terms


def cut_into_bids(steps: Sequence[tuple[float, float]], terms: Terms) -> tuple[tuple[float, float], ...]:
    """Steps of MW and price, as the fewest bids that are no larger than allowed.

    The parts of a step are as equal as can be, so that none falls under the least size.
    """
    most = max(int(terms.largest_mw / terms.step_mw + 1e-6), 1)
    bids = []
    for mw, price in steps:
        if mw <= terms.largest_mw + 1e-9:
            bids.append((mw, price))
            continue
        ticks = int(mw / terms.step_mw + 1e-6)
        count = -(-ticks // most)
        each, larger = divmod(ticks, count)
        bids += [(round((each + (i < larger)) * terms.step_mw, 6), price) for i in range(count)]
    return tuple(bids)
