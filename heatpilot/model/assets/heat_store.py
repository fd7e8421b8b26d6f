"""The `heat_store` kind."""

from typing import Self

from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Reservoir, Role
from heatpilot.model.assets.base import KINDS, Asset, SiteTables, missing_curve
from heatpilot.model.quantities import MWH_PER_M3_K, NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site.section import NonNegative, Positive, check_levels


@KINDS.register("heat_store")
class HeatStore(Asset):
    """A hot-water tank. Its `heat_mw` is positive when it discharges.

    Its setpoint is `heat_mw`. Its telemetry is `level_mwh` and, so that the level can be checked, `heat_mw`.
    Water holds 4.2 kJ/kg/K, and the hot and the cold layer do not mix.
    """

    derates = True
    shows_course = True

    given_mwh: Positive | None = Field(None, alias="capacity_mwh")
    """Heat that it holds when full. Or give `volume_m3` and `top_c`."""
    volume_m3: Positive | None = None
    """Water that it holds."""
    top_c: float | None = Field(None, ge=20, le=200)
    """Temperature of its hot layer. It discharges only while the network's supply is no hotter."""
    bottom_c: float = Field(35.0, ge=0, le=150)
    """Temperature of its cold layer."""
    power_mw: Positive
    """Fastest charge and discharge."""
    charge_mw: Positive | None = None
    """Fastest charge, if that differs from `power_mw`."""
    loss_per_hour: float = Field(0.0, ge=0, lt=1)
    """Share of its content lost in an hour."""
    min_mwh: NonNegative = 0.0
    """It is never discharged below this."""
    reserve_mwh: NonNegative = 0.0
    """It is discharged below this level only to avoid a shortfall."""
    initial_mwh: NonNegative | None = None
    """Level at the start of a simulation; half full if omitted. The daemon uses the measured level."""
    end_mwh: NonNegative | None = None
    """Least level at the end of each plan, in place of a value for stored heat. Demand comes first."""

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        if self.given_mwh is not None and self.volume_m3 is not None:
            raise ValueError("volume_m3 and capacity_mwh both give its size; remove one")
        if self.given_mwh is None and (self.volume_m3 is None or self.top_c is None):
            raise ValueError("its size is missing; add capacity_mwh = ..., or volume_m3 and top_c")
        if self.top_c is not None and self.top_c <= self.bottom_c:
            raise ValueError(f"top_c must be above bottom_c ({self.bottom_c:g})")
        check_levels(self, self.capacity_mwh, "min_mwh", "reserve_mwh", "initial_mwh", "end_mwh")
        return self

    @property
    def capacity_mwh(self) -> float:
        if self.volume_m3 is None or self.top_c is None:
            return self.given_mwh or 0.0
        return self.volume_m3 * (self.top_c - self.bottom_c) * MWH_PER_M3_K

    @property
    def max_charge_mw(self) -> float:
        return self.charge_mw or self.power_mw

    @property
    def kept_mwh(self) -> float:
        """The level that only a shortfall may go below."""
        return max(self.min_mwh, self.reserve_mwh)

    @property
    def hottest_supply_c(self) -> float | None:
        return self.top_c

    def max_discharge_mw(self, conditions: Conditions) -> Quantity:
        power_mw = self.power_mw * self.available_share(conditions)
        if self.top_c is None:
            return power_mw
        return power_mw * (conditions.get(of_network(self.network, SUPPLY), self.top_c) <= self.top_c)

    def charges_at(self, water_c: float) -> bool:
        return self.top_c is not None and self.top_c <= water_c

    def problem_in(self, site: SiteTables) -> str | None:
        return None if self.top_c is None else missing_curve(self, site, "top_c")

    def points(self) -> dict[str, Point]:
        return {
            "heat_mw": Point(-1.25 * self.max_charge_mw, 1.25 * self.power_mw, required=False),
            "level_mwh": Point(-0.15 * self.capacity_mwh, 1.25 * self.capacity_mwh),
        }

    def initial_values(self) -> dict[str, float]:
        half_mwh = max(self.capacity_mwh / 2, self.kept_mwh)
        return {"heat_mw": 0.0, "level_mwh": half_mwh if self.initial_mwh is None else self.initial_mwh}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        reservoir = Reservoir(
            "level_mwh",
            self.min_mwh,
            self.capacity_mwh,
            loss_per_hour=self.loss_per_hour,
            reserve_mwh=self.kept_mwh,
        )
        return (
            Actuator(
                "heat_mw",
                Role.STORE,
                low=-self.max_charge_mw * float(self.available_share(conditions)),
                high=float(self.max_discharge_mw(conditions)),
                heat_per_unit=((self.network, 1.0),),
                reservoir=reservoir,
            ),
        )
