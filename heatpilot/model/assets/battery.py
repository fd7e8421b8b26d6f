"""The `battery` kind."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Reservoir, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.quantities import NO_VALUES, Conditions, Values
from heatpilot.model.site.section import NonNegative, Positive, check_levels
from heatpilot.model.time import HOUR_S

_READ_AT, _UNSEEN = "level_read_s", "level_unseen_mwh"
# Of the capacity: what may flow while the level reads the same.
_STILL_SHARE = 0.05
_LONGEST_COUNTED_H = 1.0


@KINDS.register("battery")
class Battery(Taxed):
    """A store that is charged with electricity. Its `electricity_mw` is positive when it charges.

    Its setpoint is `electricity_mw`, and its telemetry that and `level_mwh`. With `output = "heat"`, both
    have `heat_mw` too, and a plan keeps one step's discharge in store and one step's charge free.

    `tax_eur_mwh` is paid on what it takes, less the electricity that it gives back. Between plans it takes
    what would pass the export limit. A level that stands still while 5 % of the capacity flows sends it to
    local control. `rules` buys below the horizon's median price and sells above it, by a margin that pays the
    losses.
    """

    derates = True

    counts: ClassVar[tuple[str, ...]] = ("store_loss_mwh",)

    capacity_mwh: Positive
    """Energy that it holds when full."""
    power_mw: Positive
    """Fastest charge and discharge, at its terminals."""
    charge_mw: Positive | None = None
    """Fastest charge, if that differs from `power_mw`."""
    output: Literal["electricity", "heat"] = "electricity"
    """What it gives back. With `heat` it serves its network, and may charge while it does."""
    charge_efficiency: float = Field(0.9, ge=0.1, le=1)
    """Energy stored for each MWh that it takes."""
    discharge_efficiency: float = Field(0.9, ge=0.1, le=1)
    """Energy given for each MWh that leaves the store."""
    loss_per_hour: float = Field(0.002, ge=0, lt=1)
    """Share of its content lost in an hour."""
    min_mwh: NonNegative = 0.0
    """It is never discharged below this."""
    initial_mwh: NonNegative | None = None
    """Level at the start of a simulation; half full if omitted. The daemon uses the measured level."""
    end_mwh: NonNegative | None = None
    """Least level at the end of each plan, in place of a value for stored energy. Demand comes first."""

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        check_levels(self, self.capacity_mwh, "min_mwh", "initial_mwh", "end_mwh")
        return self

    @property
    def max_charge_mw(self) -> float:
        return self.charge_mw or self.power_mw

    @property
    def gives_heat(self) -> bool:
        return self.output == "heat"

    def gained_mw(self, charge_mw: float, discharge_mw: float) -> float:
        """What the flows at its terminals add to the level."""
        return charge_mw * self.charge_efficiency - discharge_mw / self.discharge_efficiency

    @property
    def response_s(self) -> float | None:
        return None if self.gives_heat else 0.0

    def points(self) -> dict[str, Point]:
        least_mw = -0.05 * self.max_charge_mw if self.gives_heat else -1.25 * self.power_mw
        return {
            **({"heat_mw": Point(-0.05 * self.power_mw, 1.25 * self.power_mw)} if self.gives_heat else {}),
            "electricity_mw": Point(least_mw, 1.25 * self.max_charge_mw),
            "level_mwh": Point(-0.02 * self.capacity_mwh, 1.1 * self.capacity_mwh),
        }

    def initial_values(self) -> dict[str, float]:
        half_mwh = max(self.capacity_mwh / 2, self.min_mwh)
        level_mwh = half_mwh if self.initial_mwh is None else self.initial_mwh
        return {**super().initial_values(), "level_mwh": level_mwh}

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        unseen_mwh = 0.0
        if values.get("level_mwh", -1.0) == earlier.get("level_mwh"):
            hours = min(max(time_s - earlier.get(_READ_AT, time_s), 0.0) / HOUR_S, _LONGEST_COUNTED_H)
            drawn_mw = values.get("electricity_mw", 0.0)
            gained_mw = self.gained_mw(max(drawn_mw, 0.0), values.get("heat_mw", max(-drawn_mw, 0.0)))
            # A trickle may be making up for the standing loss.
            gained_mw -= min(max(gained_mw, 0.0), 2 * self.loss_per_hour * self.capacity_mwh)
            unseen_mwh = earlier.get(_UNSEEN, 0.0) + gained_mw * hours
        return {_READ_AT: time_s, _UNSEEN: unseen_mwh}

    def doubt(self, values: Values) -> str | None:
        if abs(values.get(_UNSEEN, 0.0)) > _STILL_SHARE * self.capacity_mwh:
            return "level_mwh stays the same although energy flows; check the sensor"
        return None

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        reservoir = Reservoir(
            "level_mwh",
            self.min_mwh,
            self.capacity_mwh,
            loss_per_hour=self.loss_per_hour,
            watched=False,
            fill_efficiency=self.charge_efficiency,
            drain_efficiency=self.discharge_efficiency,
        )
        share = float(self.available_share(conditions))
        charge = Actuator(
            "electricity_mw",
            Role.FOLLOWER,
            low=0.0 if self.gives_heat else -self.power_mw * share,
            high=self.max_charge_mw * share,
            electricity_per_unit=1.0,
            fuel_eur_per_unit_h=float(self.levies_eur_mwh(conditions)),
            reservoir=reservoir._replace(drain_per_unit=-1.0),
            takes_surplus=True,
        )
        if not self.gives_heat:
            return (charge,)
        heat = Actuator(
            "heat_mw", Role.STORE, 0.0, self.power_mw * share, ((self.network, 1.0),), reservoir=reservoir
        )
        return heat, charge
