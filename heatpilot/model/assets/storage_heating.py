"""The `storage_heating` kind."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Reservoir, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import LOCAL_HOUR
from heatpilot.model.site.section import NonNegative, Positive


@KINDS.register("storage_heating")
class StorageHeating(Consumer):
    """Electric heaters with tanks, in buildings outside the heat network. `series` is their heat demand.

    Its setpoint is `electricity_mw`. Its telemetry is `level_mwh`, and optionally `electricity_mw` and
    `unmet_mw`. Send its `series` on `telemetry/site`, or it returns to local control.

    Under `rules` and in an outage it charges at night, in hours that are assumed. An empty tank is charged at
    any price, against an override, and above an import limit.
    """

    follows_clock: ClassVar[bool] = True

    capacity_mwh: Positive
    """Heat that the tanks hold when full."""
    power_mw: Positive
    """Fastest charge."""
    efficiency: float = Field(1.0, ge=0.1, le=1)
    """Heat delivered for each MWh taken from the tanks."""
    initial_mwh: NonNegative | None = None
    """Level at the start of a simulation; half full if omitted. The daemon uses the measured level."""
    night_from_h: float = Field(22.0, ge=0, le=24)
    """The local hour at which night charging begins."""
    night_to_h: float = Field(7.0, ge=0, le=24)
    """The local hour at which it ends."""

    @model_validator(mode="after")
    def _level_fits(self) -> Self:
        if self.initial_mwh is not None and self.initial_mwh > self.capacity_mwh:
            raise ValueError(
                f"initial_mwh ({self.initial_mwh:g}) is above capacity_mwh ({self.capacity_mwh:g}); lower it"
            )
        return self

    def draw_mw(self, conditions: Conditions) -> Quantity:
        """What the demand takes from the tanks."""
        return self.demand_mw(conditions) / self.efficiency

    def night_mw(self, conditions: Conditions) -> Quantity:
        """What night charging asks for, before the level has its say."""
        if LOCAL_HOUR not in conditions:
            return 0.0
        length_h = self.night_to_h - self.night_from_h + 24 * (self.night_to_h < self.night_from_h)
        return self.power_mw * ((conditions[LOCAL_HOUR] - self.night_from_h) % 24 < length_h)

    @property
    def response_s(self) -> float | None:
        return 0.0

    def points(self) -> dict[str, Point]:
        return {
            "electricity_mw": Point(0.0, 1.25 * self.power_mw, required=False),
            "level_mwh": Point(-0.02 * self.capacity_mwh, 1.1 * self.capacity_mwh),
            "unmet_mw": Point(0.0, 1e6, required=False),
        }

    def initial_values(self) -> dict[str, float]:
        level_mwh = self.capacity_mwh / 2 if self.initial_mwh is None else self.initial_mwh
        return {"electricity_mw": 0.0, "level_mwh": level_mwh}

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        lacking_mwh = max(-values["level_mwh"], 0.0)
        return {
            "level_mwh": values["level_mwh"] + lacking_mwh,
            "unmet_mw": lacking_mwh * self.efficiency / hours,
        }

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        draw_mw = float(self.draw_mw(conditions))
        return (
            Actuator(
                "electricity_mw",
                Role.FOLLOWER,
                low=0.0,
                high=self.power_mw,
                electricity_per_unit=1.0,
                fuel_eur_per_unit_h=float(self.running_eur_mwh(conditions)),
                reservoir=Reservoir(
                    "level_mwh",
                    0.0,
                    self.capacity_mwh,
                    drain_per_unit=-1.0,
                    inflow_mw=-draw_mw,
                    watched=False,
                ),
                rest=float(self.night_mw(conditions)),
            ),
        )
