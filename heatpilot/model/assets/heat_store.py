"""The `heat_store` kind."""

from typing import Self

from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Reservoir, Role
from heatpilot.model.arrays import Conditions
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.section import NonNegative, Positive


@KINDS.register("heat_store")
class HeatStore(Asset):
    """A hot-water tank. Its `heat_mw` is positive when it discharges."""

    capacity_mwh: Positive
    """Heat that it holds when full."""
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
        for key in ("min_mwh", "reserve_mwh", "initial_mwh", "end_mwh"):
            level_mwh = getattr(self, key)
            if level_mwh is not None and level_mwh > self.capacity_mwh:
                raise ValueError(
                    f"{key} ({level_mwh:g}) is above capacity_mwh ({self.capacity_mwh:g}); lower it"
                )
        return self

    @property
    def max_charge_mw(self) -> float:
        return self.charge_mw or self.power_mw

    @property
    def kept_mwh(self) -> float:
        """The level that only a shortfall may go below."""
        return max(self.min_mwh, self.reserve_mwh)

    def points(self) -> dict[str, Point]:
        return {
            "heat_mw": Point(-1.25 * self.max_charge_mw, 1.25 * self.power_mw, required=False),
            "level_mwh": Point(-0.02 * self.capacity_mwh, 1.1 * self.capacity_mwh),
        }

    def initial_values(self) -> dict[str, float]:
        half_mwh = max(self.capacity_mwh / 2, self.kept_mwh)
        return {"heat_mw": 0.0, "level_mwh": half_mwh if self.initial_mwh is None else self.initial_mwh}

    def actuators(self, conditions: Conditions) -> tuple[Actuator, ...]:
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
                low=-self.max_charge_mw,
                high=self.power_mw,
                heat_per_unit=((self.network, 1.0),),
                reservoir=reservoir,
            ),
        )
