"""The tables of a site file that are not assets."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.quantities import Conditions, Quantity
from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD, OUTDOOR, is_limit
from heatpilot.model.site.money.tariffs import KnownPeak, TimedFee
from heatpilot.model.site.section import (
    MAX_ENTRIES,
    Charge,
    Co2Price,
    Duration,
    EnergyPrice,
    Name,
    NonNegative,
    PeakRate,
    Positive,
    Price,
    Section,
    SeriesName,
    series_among,
    value_of,
)
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, format_duration

Mode = Literal["auto", "manual", "shadow", "off"]

MAX_STEPS = 2000
Limit = TypeVar("Limit", bound=Quantity)


class Control(Section):
    """`[control]`: how often, how far ahead and how boldly the controller acts."""

    mode: Mode = "shadow"
    """`auto` writes setpoints, `manual` only overrides, `shadow` nothing. `off` does not even plan."""
    step_s: Duration = Field(15 * MINUTE_S, alias="step")
    """Length of a plan's step."""
    replan_every_s: Duration = Field(6 * HOUR_S, alias="replan_every")
    """The longest that [a plan is kept](../concepts/planning.md#when-a-plan-is-kept).

    Set it to `step` to keep none.
    """
    horizon_s: Duration = Field(48 * HOUR_S, alias="horizon")
    """How far a plan looks. If not set, [up to two weeks](../concepts/planning.md#the-horizon)."""
    fine_horizon_s: Duration | None = Field(None, alias="fine_horizon")
    """Beyond this, steps that are alike are merged. If not set, 24h in a horizon of over three days.

    Set it equal to `horizon` to keep all steps. With a fleet, keep it at several hours or more, since a long
    step understates what heating ahead gains. `heatpilot plan` and `rules` never merge steps.
    """
    far_steps: int = Field(24, ge=1, le=MAX_STEPS)
    """How many steps are left of that far end. If not set, at least four a day."""
    dispatch_every_s: Duration = Field(10.0, alias="dispatch_every")
    """Time between setpoints."""
    setpoint_ttl_s: Duration = Field(2 * MINUTE_S, alias="setpoint_ttl")
    """Life of a setpoint. After it the device returns to local control."""
    stale_after_s: Duration = Field(2 * MINUTE_S, alias="stale_after")
    """A measurement older than this is not trusted."""
    solve_limit_s: Duration = Field(20.0, alias="solve_limit")
    """Time that the solver has for one plan."""
    gap: float = Field(1e-4, ge=0, le=0.2)
    """Relative distance from the best possible cost at which a plan counts as optimal."""
    chp_rule: Literal["economic", "priority", "merit"] = "economic"
    """How [`rules`](../concepts/planning.md#rules) runs CHP, starts and stores. The other two cost more.

    Choose one only if the plant is run that way. `priority` loads CHP units in the site file's order whatever
    the price, after power-to-heat if that is cheaper on average. `merit` ranks them by their mean cost over
    the horizon. Both run a store by one threshold, the cost of the largest boiler's heat.
    """

    @model_validator(mode="after")
    def _durations_fit(self) -> Self:
        for name, field in type(self).model_fields.items():
            if name.endswith("_s") and (length_s := getattr(self, name)) is not None and length_s <= 0:
                raise ValueError(f"{field.alias} must be longer than zero")
        step = format_duration(self.step_s)
        if self.step_s < 1 or DAY_S % self.step_s:
            raise ValueError(f"step ({step}) must divide a day; use 5min, 15min or 1h, for example")
        if not 1 <= self.horizon_s / self.step_s <= MAX_STEPS:
            raise ValueError(f"horizon must hold 1 to {MAX_STEPS} steps of {step}; change one of the two")
        if self.setpoint_ttl_s <= self.dispatch_every_s:
            raise ValueError("setpoint_ttl must be longer than dispatch_every, or setpoints lapse in between")
        return self


def fee_of(fee: Price, conditions: Conditions) -> Quantity:
    """Never below zero, where it would pay to buy and sell at once without end."""
    return fee if isinstance(fee, float) else np.maximum(value_of(fee, conditions), 0.0)


class Connection(Section):
    """`[electricity]` or `[connections.NAME]`: one metered connection to the grid."""

    fee_eur_mwh: Charge = 0.0
    """Added to the price of electricity bought."""
    export_fee_eur_mwh: Charge = 0.0
    """Taken off the price of electricity sold."""
    netting: bool = True
    """If `false`, [all that its assets make is sold](../how-to/set-tariffs-and-fuels.md#netting), and all
    that they use is bought.
    """
    fees: list[TimedFee] = Field(default_factory=list, max_length=MAX_ENTRIES)
    """[Fees by date and local time](../how-to/set-tariffs-and-fuels.md#grid-fees). The last one that holds
    replaces `fee_eur_mwh`. Up to 100. With any, the control step must divide an hour.
    """
    peak_eur_mw: PeakRate = 0.0
    """Charged each month on its highest mean import."""
    peak_window_s: Duration = Field(HOUR_S, alias="peak_window", gt=0)
    """The time over which that mean is taken. It must divide an hour and hold whole control steps. Windows
    are fixed, and begin on the hour.
    """
    peak_so_far: KnownPeak | None = None
    """For a start in mid-month, such as `{ on = 2026-01-15, mw = 8 }`."""
    import_mw: NonNegative | None = None
    """Most that can be drawn."""
    export_mw: NonNegative | None = None
    """Most that can be fed in."""
    import_series: SeriesName | None = None
    """A series of [limits that change](../how-to/study-a-city.md#limits-for-a-site). `import_mw` holds where
    it has none.
    """
    export_series: SeriesName | None = None
    """Likewise for `export_mw`."""
    co2_t_mwh: float = Field(0.0, ge=0, le=2)
    """Emissions of one MWh bought. Electricity that is sold earns no credit."""

    @property
    def has_fees(self) -> bool:
        return bool(self.fee_eur_mwh or self.fees or self.export_fee_eur_mwh)

    def usual_fee_eur_mwh(self, conditions: Conditions) -> Quantity:
        """While none of `fees` holds."""
        return fee_of(self.fee_eur_mwh, conditions)

    def fee_at(self, local: datetime, usual_eur_mwh: float) -> float:
        return next((fee.eur_mwh for fee in reversed(self.fees) if fee.holds_at(local)), usual_eur_mwh)

    def traded_mw(self, net_mw: float, assets_mw: Iterable[float]) -> tuple[float, float]:
        """What is bought and what is sold, of the assets' consumption and its sum."""
        bought_mw = max(net_mw, 0.0 if self.netting else sum(mw for mw in assets_mw if mw > 0))
        return bought_mw, bought_mw - net_mw

    def problem_with(self, step_s: float) -> str | None:
        if self.fees and HOUR_S % step_s:
            return "fees: they change on the hour; in [control], set a step that divides an hour"
        if self.peak_eur_mw and (self.peak_window_s % step_s or HOUR_S % self.peak_window_s):
            return (
                f"peak_window: it must divide an hour and hold whole steps of {format_duration(step_s)}; "
                "change it, or step in [control]"
            )
        for way, series, firm_mw in self.ways:
            if series is not None and not is_limit(series):
                return f'{way}_series: its name must end in _limit_mw, such as "{way}_limit_mw"'
            if series is not None and firm_mw is None:
                return (
                    f"{way}_series: set {way}_mw too, the firm limit that holds while the series has no value"
                )
        if self.peak_so_far is not None and not self.peak_eur_mw:
            return "peak_so_far: there is no peak charge; set peak_eur_mw"
        return None

    @property
    def is_limited(self) -> bool:
        return self.import_mw is not None or self.export_mw is not None

    @property
    def ways(self) -> tuple[tuple[str, str | None, float | None], ...]:
        """Each direction, with its series and its firm limit."""
        return ("import", self.import_series, self.import_mw), ("export", self.export_series, self.export_mw)

    def import_limit_mw(self, conditions: Mapping[str, Limit]) -> Limit | float:
        return (
            math.inf if self.import_mw is None else conditions.get(self.import_series or "", self.import_mw)
        )

    def export_limit_mw(self, conditions: Mapping[str, Limit]) -> Limit | float:
        return (
            math.inf if self.export_mw is None else conditions.get(self.export_series or "", self.export_mw)
        )


class HeatNetwork(Section):
    """`[networks.NAME]`: one heat balance. A site without this table has one, named `main`."""

    load_series: SeriesName = HEAT_LOAD
    """The series that holds its load."""
    load_share: NonNegative = 1.0
    """The factor on that series."""
    max_load_mw: Positive | None = None
    """A higher load cannot be true, and is refused. By default three times what its assets can give."""
    balancing_units: list[Name] = Field(default_factory=list)
    """What holds the balance between setpoints, in turn. By default the largest fuel boiler."""
    ride_through_s: Duration | None = Field(None, alias="ride_through", gt=0, le=7 * DAY_S)
    """Plans keep [cover for the loss of any one unit](../concepts/safety.md#security-of-supply) that lasts
    this long.
    """
    supply_curve: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        default_factory=list, max_length=50
    )
    """Points of `[outdoor_c, supply_c]`, joined by lines and level beyond the ends. One is a constant."""
    return_c: float = Field(35.0, ge=5, le=100)
    """Temperature of the water that comes back, where it is not measured or planned."""
    top_up: bool = True
    """Whether boilers can reheat a heat pump's water. If not, it only charges stores while that is needed."""
    sales_eur_mwh: EnergyPrice = 0.0
    """Earned for each MWh of heat delivered."""

    @model_validator(mode="after")
    def _curve_fits(self) -> Self:
        outdoors_c = [outdoor_c for outdoor_c, _ in self.supply_curve]
        if outdoors_c != sorted(set(outdoors_c)):
            raise ValueError(
                "supply_curve: list its points from the coldest outdoor temperature up, each once"
            )
        for _, supply_c in self.supply_curve:
            if not self.return_c + 5 <= supply_c <= 200:
                raise ValueError(
                    f"supply_curve: {supply_c:g} °C is not from 5 K above return_c to 200 °C; "
                    "write each point as [outdoor_c, supply_c]"
                )
        return self

    def series_needed(self) -> tuple[str, ...]:
        weather = (OUTDOOR,) * (len(self.supply_curve) > 1)
        return (self.load_series, *weather, *series_among(self.sales_eur_mwh))

    @property
    def metered(self) -> "HeatNetwork":
        """The table whose `load_series` a meter gives."""
        return self

    def load_mw(self, series: Conditions) -> Quantity | None:
        """None if a series that it takes is missing."""
        return series[self.load_series] * self.load_share if self.load_series in series else None

    def curve_c(self, conditions: Conditions) -> Quantity | None:
        """The supply temperature that the weather calls for; None without a curve, or without the weather."""
        if not self.supply_curve or (len(self.supply_curve) > 1 and OUTDOOR not in conditions):
            return None
        outdoors_c, supplies_c = zip(*self.supply_curve, strict=True)
        return np.interp(conditions.get(OUTDOOR, 0.0), outdoors_c, supplies_c)

    def share_below(self, outlet_c: float, supply_c: Quantity, return_c: Quantity) -> Quantity:
        """The share of the load that water no hotter than `outlet_c` can carry."""
        if not self.top_up:
            return 1.0 * (supply_c <= outlet_c)
        return np.clip((outlet_c - return_c) / np.maximum(supply_c - return_c, 1.0), 0.0, 1.0)


class Objective(Section):
    """`[objective]`: what the MILP aims for, once the heat demand is met."""

    kind: Literal["cost", "cash_flow", "matching"] = "cost"
    """Least cost, most cash for the owner of all that burns no fuel, or load that follows wind and sun."""
    co2_eur_t: Co2Price = 0.0
    """Steers the plan away from emissions. It is not money; an asset's own `co2_eur_t` is."""
    load_series: SeriesName = ELECTRIC_LOAD
    """For `matching`: the electric load beyond the site's own assets."""
    load_share: NonNegative = 1.0
    """The factor on that series. With 0 the series is not needed."""
    value_stored_heat: bool = True
    """Whether heat left in store at the horizon's end has a value. It has none under `matching`.

    With `false`, starts and stops are not judged beyond the horizon either.
    """

    def series_needed(self) -> tuple[str, ...]:
        load = (self.load_series,) * (self.kind == "matching" and self.load_share > 0)
        return (*load, *series_among(self.co2_eur_t))

    def other_load_mw(self, conditions: Conditions) -> Quantity:
        return self.load_share * conditions.get(self.load_series, 0.0)
