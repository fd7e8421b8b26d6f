"""What heat pumps, boilers and CHP units have in common, and the two kinds of boiler."""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Curve, Offer, Point, Role
from heatpilot.model.assets.base import KINDS, Asset, SiteTables, missing_curve
from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.assets.fuelled import Fuelled
from heatpilot.model.quantities import NO_VALUES, Conditions, IfConstant, Quantity, Values
from heatpilot.model.series_names import RETURN, of_network, outlet_share
from heatpilot.model.site.curves import Efficiency, FlueGasGain, Points, StartCost, at_full_load
from heatpilot.model.site.section import (
    Charge,
    Duration,
    EnergyPrice,
    NonNegative,
    Positive,
    Share,
    value_of,
)
from heatpilot.model.time import MINUTE_S

# Running shows as output, so a unit whose starts count needs some output to be on.
_LEAST_RUNNING_SHARE = 1e-4


class Producer(Asset):
    """A unit that makes heat on demand.

    Its telemetry and its setpoint are `heat_mw`. With a `start_time`, also send `running` and `in_state_s`,
    counted from the order to start. Without them, every plan expects the whole start-up to lie ahead.

    The water's temperatures come from the network's pipes asset. On a site with one network, `supply_c` and
    `return_c` on `telemetry/site` serve too. Otherwise the curve and the network's `return_c` hold.
    """

    derates = True
    shows_course = True

    heat_mw: Positive
    """Rated heat output."""
    min_load: Share = 0.0
    """Least output while running, as a share of `heat_mw`."""
    min_load_mw: NonNegative | None = None
    """Least output while running, in place of `min_load`."""
    upkeep_eur_mwh: EnergyPrice = 0.0
    """Operation and maintenance for each MWh of heat. A CHP unit pays it on its gross heat."""
    start_cost_eur: StartCost = 0.0
    """Cost of each start, or points of `[time off, cost]`. Each cost holds from its time to the next.

    The time off counts from the measured stop. If no stop is known, the start is cold. Include the fuel that
    is burnt during `start_time`.
    """
    min_up_s: Duration = Field(0.0, alias="min_up")
    """Least time from a start to a stop."""
    min_down_s: Duration = Field(0.0, alias="min_down")
    """Least time from a stop to a start."""
    ramp_mw_per_min: Positive | None = None
    """Fastest change of output. A start or a stop may still step to or from the minimum load."""
    start_time_s: Duration = Field(0.0, alias="start_time")
    """From the order to start until it gives its minimum load. `min_up` counts from then.

    Only a plan starts or stops such a unit, and only an outage or a trip calls a start off.
    """

    @model_validator(mode="after")
    def _min_load_fits(self) -> Self:
        if self.min_load_mw is not None and self.min_load:
            raise ValueError("min_load_mw and min_load both set the minimum load; remove one")
        if (self.min_load_mw or 0.0) > self.heat_mw:
            raise ValueError(f"min_load_mw is above heat_mw ({self.heat_mw:g}); lower it")
        return self

    @model_validator(mode="after")
    def _counts_upkeep(self) -> Self:
        """A plugin's `offer` may know nothing of it."""
        if self.upkeep_eur_mwh and not type(self).__module__.startswith("heatpilot."):
            paying = self.model_copy(update={"upkeep_eur_mwh": 1.0})
            if not paying.offer({}).upkeep_eur_mwh:
                raise ValueError("this kind does not count upkeep_eur_mwh; add it to the price of its heat")
        return self

    @abstractmethod
    def offer(self, conditions: Conditions) -> Offer:
        """A kind passes it through `with_upkeep`."""

    def with_upkeep(self, offer: Offer, conditions: Conditions) -> Offer:
        if not self.upkeep_eur_mwh:
            return offer
        upkeep_eur_mwh = value_of(self.upkeep_eur_mwh, conditions)
        return offer._replace(fuel_eur_mwh=offer.fuel_eur_mwh + upkeep_eur_mwh, upkeep_eur_mwh=upkeep_eur_mwh)

    def available_offer(self, conditions: Conditions) -> Offer:
        return self.derated(self._constant_offer.value or self.offer(conditions), conditions)

    @cached_property
    def _constant_offer(self) -> IfConstant[Offer]:
        return IfConstant(self.offer)

    @property
    def point(self) -> str:
        """The name of the output that its limits are about."""
        return "heat_mw"

    @property
    def outlet_c(self) -> float | None:
        """The hottest water that it can make, if the network may need hotter."""
        return None

    @property
    def warm_up_s(self) -> float:
        """From the order to start until the first output."""
        return self.start_time_s

    @cached_property
    def least_run_s(self) -> float:
        """From the order to start until it may stop."""
        return self.warm_up_s + self.min_up_s

    @cached_property
    def cold_start_eur(self) -> float:
        return self.start_cost_eur[-1][1] if isinstance(self.start_cost_eur, list) else self.start_cost_eur

    @property
    def warm_starts(self) -> tuple[tuple[float, float], ...]:
        """As an actuator has them."""
        if not isinstance(self.start_cost_eur, list):
            return ()
        return tuple((colder[0], point[1]) for point, colder in pairwise(self.start_cost_eur))

    @property
    def fuel_curve(self) -> Curve | None:
        """At rated temperatures, from its minimum load up, if its efficiency depends on the load."""
        return None

    @property
    def fuel_follows_water(self) -> bool:
        """Whether the fuel for a MWh of heat depends on the network's temperatures."""
        return False

    def _fuel_curve_of(self, offer: Offer) -> Curve | None:
        if (curve := self.fuel_curve) is None or not self.fuel_follows_water:
            return curve
        return curve._replace(inputs_mw=curve.inputs_mw * offer.fuel_per_heat / self.offer({}).fuel_per_heat)

    @property
    def has_commitment(self) -> bool:
        """Whether being on or off is a decision of its own."""
        least = self.min_load or self.min_load_mw
        return bool(least or self.cold_start_eur or self.least_run_s or self.min_down_s)

    @cached_property
    def min_heat_mw(self) -> float:
        least_mw = self.min_load_mw or self.min_load * self.heat_mw
        return max(least_mw, _LEAST_RUNNING_SHARE * self.heat_mw) if self.has_commitment else 0.0

    @property
    def ramp_mw_per_s(self) -> float:
        return math.inf if self.ramp_mw_per_min is None else self.ramp_mw_per_min / MINUTE_S

    def deliverable_mw(self, offer: Offer, conditions: Conditions) -> Quantity:
        """Its capacity, as far as the network can take water of its temperature."""
        if (outlet_c := self.outlet_c) is None:
            return offer.capacity_mw
        share = conditions.get(outlet_share(self.network, outlet_c), 1.0)
        return np.where(share < 1, np.minimum(offer.capacity_mw, share * self.heat_mw), offer.capacity_mw)

    @property
    def response_s(self) -> float | None:
        return 0.0 if self.offer({}).electricity_per_heat else None

    def points(self) -> dict[str, Point]:
        return {self.point: Point(-0.05 * self.heat_mw, 1.25 * self.heat_mw)}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        offer = self.available_offer(conditions)
        capacity_mw = float(self.deliverable_mw(offer, conditions))
        return (
            Actuator(
                self.point,
                Role.PRODUCER,
                low=0.0,
                high=capacity_mw if capacity_mw >= self.min_heat_mw else 0.0,
                heat_per_unit=((self.network, 1.0),),
                electricity_per_unit=float(offer.electricity_per_heat),
                fuel_eur_per_unit_h=float(offer.fuel_eur_mwh),
                min_on=self.min_heat_mw,
                ramp_per_s=self.ramp_mw_per_s,
                min_up_s=self.least_run_s,
                min_down_s=self.min_down_s,
                start_cost_eur=self.cold_start_eur,
                fuel_per_unit=float(offer.fuel_per_heat),
                start_s=self.warm_up_s,
                upkeep_eur_per_unit_h=float(offer.upkeep_eur_mwh),
                fuel_curve=self._fuel_curve_of(offer),
                warm_starts=self.warm_starts,
            ),
        )


class Burner(Fuelled, Producer):
    """A producer that burns fuel."""

    efficiency: Efficiency = 1.0
    """Heat out for each unit of fuel in, or points of `[load, efficiency]`. Condensing may take it over 1.

    Give up to eight of `[share of heat_mw, efficiency]`. The MILP follows them exactly, while `rules`,
    dispatch and sizing rank the unit at full load.
    """
    flue_gas_gain: FlueGasGain | None = None
    """Points of `[return_c, share]`: what its flue-gas condenser adds, as a share of the heat without it.

    From efficiencies by return temperature, divide each by the lowest and subtract 1. A warmer return than
    rated also lowers the most heat. A colder one only saves fuel, so rate the unit at its coldest return.
    """
    rated_return_c: float | None = Field(None, ge=5, le=100)
    """Return temperature at which `heat_mw` and its efficiencies hold, with the condenser's heat."""

    @model_validator(mode="after")
    def _condenser_is_rated(self) -> Self:
        if (self.flue_gas_gain is None) != (self.rated_return_c is None):
            raise ValueError("flue_gas_gain and rated_return_c go together; set both, or neither")
        return self

    @property
    def fuel_follows_water(self) -> bool:
        return self.flue_gas_gain is not None

    def problem_in(self, site: SiteTables) -> str | None:
        problem = missing_curve(self, site, "flue_gas_gain") if self.flue_gas_gain else None
        return problem or super().problem_in(site)

    def heat_factor(self, conditions: Conditions) -> Quantity:
        """The heat of a fire, over what the same fire gives at the rated temperatures."""
        if self.flue_gas_gain is None or self.rated_return_c is None:
            return 1.0
        returns_c, gains = zip(*self.flue_gas_gain, strict=True)
        return_c = conditions.get(of_network(self.network, RETURN), self.rated_return_c)
        rated = 1 + np.interp(self.rated_return_c, returns_c, gains)
        return (1 + np.interp(return_c, returns_c, gains)) / rated

    @property
    def part_load_points(self) -> Points | None:
        return self.efficiency if isinstance(self.efficiency, list) else None

    @property
    def heat_per_fuel(self) -> float:
        """At full load."""
        return at_full_load(self.efficiency)

    @property
    def fuel_curve(self) -> Curve | None:
        if (points := self.part_load_points) is None:
            return None
        return _fuel_curve(tuple(map(tuple, points)), self.min_heat_mw, self.heat_mw, self.heat_per_fuel)

    def burnt_offer(self, power_per_heat: Quantity, conditions: Conditions) -> Offer:
        factor, capacity_mw = self.heat_factor(conditions), self.heat_mw
        if self.fuel_follows_water:  # a unit that is only on or off must still be able to run
            capacity_mw = np.minimum(np.maximum(factor * self.heat_mw, self.min_heat_mw), self.heat_mw)
        heat_per_fuel = self.heat_per_fuel * factor
        fuel_eur_mwh = self.burnt_eur_mwh(conditions) / heat_per_fuel
        offer = Offer(capacity_mw, 0.0 - power_per_heat, fuel_eur_mwh, 1 / heat_per_fuel)
        return self.with_upkeep(offer, conditions)


@lru_cache(maxsize=256)
def _fuel_curve(
    points: tuple[tuple[float, ...], ...], min_mw: float, heat_mw: float, heat_per_fuel: float
) -> Curve:
    """The fuel is straight between the points, and the efficiency is level beyond them."""
    efficiencies = {point[0]: point[1] for point in points}
    efficiencies.setdefault(1.0, points[-1][1])
    heats_mw = heat_mw * np.array(list(efficiencies))
    whole = Curve(heats_mw / np.array(list(efficiencies.values())) * points[-1][1] / heat_per_fuel, heats_mw)
    heats_mw = np.append(min_mw, heats_mw[heats_mw > min_mw + 1e-9 * heat_mw])
    return Curve(np.array([whole.input_mw(mw) for mw in heats_mw]), heats_mw)


class Converter(Taxed, Producer):
    """A producer that turns electricity into heat."""

    distribution_eur_mwh: Charge = 0.0
    """Grid charge on each MWh of electricity that it uses, the site's own too."""

    def levies_eur_mwh(self, conditions: Conditions) -> Quantity:
        return super().levies_eur_mwh(conditions) + value_of(self.distribution_eur_mwh, conditions)

    def electric_offer(
        self, capacity_mw: Quantity, heat_per_electricity: Quantity, conditions: Conditions
    ) -> Offer:
        levies_eur_mwh = self.levies_eur_mwh(conditions)
        offer = Offer(capacity_mw, 1 / heat_per_electricity, levies_eur_mwh / heat_per_electricity)
        return self.with_upkeep(offer, conditions)


@KINDS.register("electric_boiler")
class ElectricBoiler(Converter):
    """An electrode or resistance boiler."""

    efficiency: float = Field(1.0, ge=0.1, le=1)
    """Heat out for each unit of electricity in."""

    def offer(self, conditions: Conditions) -> Offer:
        return self.electric_offer(self.heat_mw, self.efficiency, conditions)


@KINDS.register("fuel_boiler")
class FuelBoiler(Burner):
    """A heat-only boiler that burns fuel."""

    def offer(self, conditions: Conditions) -> Offer:
        return self.burnt_offer(0.0, conditions)
