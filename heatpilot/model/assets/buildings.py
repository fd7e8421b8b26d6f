"""The `buildings` kind."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS, SiteTables
from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.physics.house import House, HouseNodes, Scheme, Step
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR

OFFSET, INDOOR, MASS, HEATING = "offset_k", "indoor_c", "mass_c", "heating_mw"
COLD_HOUSES = "cold_houses"
EXTRA_HEAT = "extra_heat_mwh"  # taken so far beyond what an offset of 0 would have
# The heat that they would have taken so far at an offset of 0, and what they hold beyond that. Two runs
# differ in it by what is stored and by the model's error, and a saving is corrected for both.
TALLY = "tally_mwh"
UNEXPLAINED = "unexplained_w_m2"  # gains that the model lacks
MAX_BAND_K = 3.0
# The time constant with which a thermostat is taken to reach a new temperature.
RESPONSE_H = 0.25
_OWED_FOR_H = 72.0
_LEARNS_IN_H = 6.0
_MOST_UNEXPLAINED_W_M2 = 20.0
# After a longer silence, the last readings say nothing about the time since.
_LONGEST_GAP_H = 2.0
_COLD_SHARE, _COLD_K = 0.1, 0.5
_NOTABLE_K = 0.02
_MEASURED = (OFFSET, INDOOR, HEATING, COLD_HOUSES, "electricity_mw")
# What an estimate keeps for the next one. With no unit in their names, dashboards leave the temperatures out.
_TIME, _INTERVAL = "house_time_s", "house_interval_h"
_WEATHER = {OUTDOOR: "house_outdoor", IRRADIANCE: "house_irradiance_w_m2"}
# Two copies of the model, one given the offsets and one not. No error of a sensor enters their difference.
_STEERED = ("house_steered_air", "house_steered_mass")
_RESTING = ("house_resting_air", "house_resting_mass")


@KINDS.register("buildings")
class Buildings(Taxed):
    """A group of houses that store heat in their mass, steered by an offset on their thermostats.

    The setpoint `offset_k` is added to each thermostat's own setting. It is 0 under `rules`, in an outage and
    on local control. Telemetry is `offset_k` and the mean `indoor_c`. Optional are `heating_mw`, without
    which no error of the model is learnt, and `cold_houses`, the number below their own band. An alarm is
    raised when `indoor_c` is 0.5 K below the band, or over a tenth of the houses are cold.

    The controller estimates `mass_c`, `unexplained_w_m2` (gains that the model lacks), and `level_mwh` and
    `extra_heat_mwh` (heat held and heat taken, beyond an offset of 0).

    A simulation totals `cold_house_h` and `warm_house_h` (house-hours over 0.1 K outside the band),
    `house_change_mwh` (heat left in the houses) and `house_extra_mwh`. Its houses differ from each other, and
    on purpose are leakier and lighter than the site file says.
    """

    counts = ("house_change_mwh", "house_extra_mwh", "cold_house_h", "warm_house_h")
    steered_indirectly = True

    count: int = Field(ge=1, le=1_000_000)
    """How many houses."""
    floor_m2: float = Field(180.0, ge=10, le=1e6)
    """Mean heated floor area of a house."""
    setpoint_c: float = Field(21.0, ge=5, le=30)
    """Mean setting of the thermostats."""
    band_k: float = Field(0.5, ge=0, le=MAX_BAND_K)
    """How far the indoor temperature may lie from that, either way. With 0 it is fixed."""
    heater_kw: float = Field(7.0, gt=0, le=1e5)
    """Mean rating of a house's heating."""
    supply: Literal["district", "electricity"] = "district"
    """Heat from the `network`, or direct electric heating behind the `connection`."""
    in_load: bool = False
    """Whether the network's load series includes these houses. If not, their heat is added to it."""
    same_total_heat: bool = True
    """Whether the houses get as much heat in all as at an offset of 0. If not, plans keep them cool."""
    gains_w_m2: float = Field(3.0, ge=0, le=50)
    """Heat from people and appliances, for each m² of floor."""
    solar_aperture: float = Field(0.0, ge=0, le=0.3)
    """Solar gain for each m² of floor, as a share of `irradiance_w_m2`. With 0 that series is not needed."""
    envelope_w_m2_k: float = Field(0.29, ge=0.01, le=10)
    """Conductance from the air to outdoors, for each m² of floor."""
    ground_w_m2_k: float = Field(0.05, ge=0, le=10)
    """From the air to the ground."""
    ventilation_w_m2_k: float = Field(0.48, ge=0, le=10)
    """From the air to the supply air."""
    coupling_w_m2_k: float = Field(5.16, ge=0.1, le=50)
    """From the air to the mass."""
    mass_loss_w_m2_k: float = Field(0.33, ge=0, le=10)
    """From the mass to outdoors."""
    air_wh_m2_k: float = Field(3.616, ge=0.3, le=50)
    """Heat capacity of the air and the furniture, for each m² of floor."""
    mass_wh_m2_k: float = Field(31.14, ge=2, le=500)
    """Heat capacity of the structure."""
    ground_c: float = Field(10.0, ge=-10, le=30)
    """Temperature of the ground."""
    supply_air_c: float = Field(18.0, ge=-10, le=30)
    """Temperature of the ventilation's supply air."""
    scheme: Scheme = "exact"
    """How the MILP steps the model. `printed` is the paper's, which overstates the storage; for studies."""

    @cached_property
    def house(self) -> House:
        return House(
            self.envelope_w_m2_k,
            self.ground_w_m2_k,
            self.ventilation_w_m2_k,
            self.coupling_w_m2_k,
            self.mass_loss_w_m2_k,
            self.air_wh_m2_k,
            self.mass_wh_m2_k,
            self.ground_c,
            self.supply_air_c,
        )

    @property
    def mw_per_w_m2(self) -> float:
        return self.count * self.floor_m2 / 1e6

    @property
    def heater_w_m2(self) -> float:
        return 1000 * self.heater_kw / self.floor_m2

    @property
    def serves_heat(self) -> bool:
        return self.supply == "district"

    @property
    def part_of_load(self) -> Literal["metered", "modelled"] | None:
        if not self.serves_heat:
            return None
        return "metered" if self.in_load else "modelled"

    def modelled_load_mw(self, conditions: Conditions) -> Quantity | None:
        return self.usual_mw(conditions) if OUTDOOR in conditions else None

    def levies_eur_mwh(self, conditions: Conditions) -> Quantity:
        return 0.0 if self.serves_heat else super().levies_eur_mwh(conditions)

    def series_needed(self) -> tuple[str, ...]:
        return (OUTDOOR, IRRADIANCE) if self.solar_aperture else (OUTDOOR,)

    def sources(self, conditions: Conditions, unexplained_w_m2: float = 0.0) -> HouseNodes:
        gains_w_m2 = self.gains_w_m2 + unexplained_w_m2
        if self.solar_aperture:
            gains_w_m2 += self.solar_aperture * np.maximum(conditions.get(IRRADIANCE, 0.0), 0.0)
        return self.house.sources(conditions.get(OUTDOOR, 0.0), gains_w_m2)

    def usual_mw(self, conditions: Conditions) -> Quantity:
        """The steady demand in this weather. On district heat it is load, and `heat_mw` what they spare."""
        sources = self.sources(conditions)
        needed_w_m2 = self.house.holding_w_m2(self.house.settled(self.setpoint_c, sources), sources)
        return np.minimum(np.maximum(needed_w_m2, 0.0), self.heater_w_m2) * self.mw_per_w_m2

    def state(self, values: Values, sources: HouseNodes) -> HouseNodes:
        settled = self.house.settled(values.get(INDOOR, self.setpoint_c), sources)
        return HouseNodes(settled.air, values.get(MASS, settled.mass))

    def resting_state(self, values: Values, sources: HouseNodes) -> HouseNodes:
        """As they would be now, had the offset always been 0."""
        pairs = zip(self.state(values, sources), _STEERED, _RESTING, strict=True)
        return HouseNodes(
            *(now - values.get(steered, 0.0) + values.get(rest, 0.0) for now, steered, rest in pairs)
        )

    def ahead_mwh(self, level_mwh: float, extra_mwh: float) -> float:
        """What a saving is credited with. Where the total is to stay the same, heat held back is owed."""
        return min(level_mwh, extra_mwh) if self.same_total_heat else level_mwh

    def problem_in(self, site: SiteTables) -> str | None:
        if self.in_load and not self.serves_heat:
            return "in_load: electrically heated houses are no part of a heat load; remove this"
        if self.in_load and not site.heat_networks[self.network].metered.load_share:
            return f"in_load: the load_share of {self.network} is 0, so its load holds nothing; remove this"
        if self.tax_eur_mwh and self.serves_heat:
            return 'tax_eur_mwh: these houses use no electricity; remove this, or set supply = "electricity"'
        if self.usual_mw({OUTDOOR: 0.0}) >= self.heater_w_m2 * self.mw_per_w_m2:
            return (
                f"heater_kw: {self.heater_kw:g} kW cannot keep {self.floor_m2:g} m² warm even at 0 °C; "
                "give the rating of one house"
            )
        return None

    def points(self) -> dict[str, Point]:
        rated_mw = self.heater_w_m2 * self.mw_per_w_m2
        power = Point(0.0, 1.5 * rated_mw, required=False)
        amount = Point(-1e8, 1e8, required=False)
        return {
            OFFSET: Point(-2 * MAX_BAND_K, 2 * MAX_BAND_K),
            INDOOR: Point(-30.0, 60.0),
            HEATING: power,
            COLD_HOUSES: Point(0.0, self.count, required=False),
            MASS: Point(-30.0, 60.0, required=False),
            "level_mwh": amount,
            TALLY: Point(-1e12, 1e12, required=False),
            **({"heat_mw": amount} if self.serves_heat else {"electricity_mw": power}),
        }

    def initial_values(self) -> dict[str, float]:
        return {OFFSET: 0.0, INDOOR: self.setpoint_c, "level_mwh": 0.0}

    def concern(self, values: Values) -> str | None:
        if values.get(INDOOR, math.inf) < self.setpoint_c - self.band_k - _COLD_K:
            return "the mean indoor temperature is below the comfort band; check the supply of heat"
        if values.get(COLD_HOUSES, 0.0) > _COLD_SHARE * self.count:
            return "over a tenth of the houses are below the comfort band; check the supply of heat"
        return None

    def describe(self, values: Values, setpoint: Values, show: Callable[[float, str], str]) -> Iterator[str]:
        if (offset_k := setpoint.get(OFFSET)) is not None:
            if abs(offset_k) < _NOTABLE_K:
                yield "The thermostats keep their own settings."
            else:
                verb, way = ("pre-heat", "above") if offset_k > 0 else ("coast", "below")
                yield f"The houses {verb}, {abs(offset_k):.2f} K {way} their own settings."
        if INDOOR in values:
            band = f"{self.setpoint_c - self.band_k:g} to {self.setpoint_c + self.band_k:g} °C"
            mass = f", and the mass is estimated at {show(values[MASS], MASS)}" if MASS in values else ""
            yield f"It is {show(values[INDOOR], INDOOR)} indoors, for a band of {band}{mass}."
        if cold := values.get(COLD_HOUSES):
            yield f"Below their band: {cold:,.0f} of {self.count:,} houses."

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        """The offset, and the power that it brings about. Only the offset is sent; see `annotate`."""
        offset = Actuator(OFFSET, Role.FOLLOWER, -self.band_k, self.band_k)
        weather = self._weather(conditions, values)
        usual_mw = float(self.usual_mw(weather))
        least_mw, rest_mw, most_mw = 0.0, usual_mw, self.heater_w_m2 * self.mw_per_w_m2
        if INDOOR in values:
            sources = self.sources(weather, values.get(UNEXPLAINED, 0.0))
            hours = values.get(_INTERVAL, RESPONSE_H)  # the coming cycle is taken to be as long as the last
            step, state = self.house.step(hours), self.state(values, sources)
            least_mw, rest_mw, most_mw = (
                self._thermostat_w_m2(step, hours, state, sources, offset_k) * self.mw_per_w_m2
                for offset_k in (offset.low, 0.0, offset.high)
            )
        if self.serves_heat:
            low, rest, high = usual_mw - most_mw, usual_mw - rest_mw, usual_mw - least_mw
            return offset, Actuator("heat_mw", Role.SPARE, low, high, ((self.network, 1.0),), rest=rest)
        return offset, Actuator(
            "electricity_mw",
            Role.FOLLOWER,
            least_mw,
            most_mw,
            electricity_per_unit=1.0,
            fuel_eur_per_unit_h=float(self.levies_eur_mwh(conditions)),
            rest=rest_mw,
        )

    def power_at(self, offset_k: float, power: Actuator) -> float:
        end = power.high if (offset_k > 0) != self.serves_heat else power.low
        return power.rest + (end - power.rest) * (abs(offset_k) / self.band_k if self.band_k else 0.0)

    def annotate(self, values: Values, actuators: tuple[Actuator, ...]) -> Values:
        """Where the power had to give way to the heat balance or the grid, the offset goes with it."""
        offset_k, power = values[OFFSET], actuators[1]
        power_mw = values[power.point]
        if abs(power_mw - self.power_at(offset_k, power)) > 1e-6:
            end = power.high if power_mw > power.rest else power.low
            share = (power_mw - power.rest) / (end - power.rest) if end != power.rest else 0.0
            offset_k = min(share, 1.0) * self.band_k * (1 if (end > power.rest) != self.serves_heat else -1)
        return {OFFSET: offset_k + 0.0}

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        sources = self.sources(conditions, values.get(UNEXPLAINED, 0.0))
        step, state = self.house.step(hours), self.state(values, sources)
        heat_w_m2 = self._thermostat_w_m2(step, hours, state, sources, values[OFFSET])
        air_c, mass_c = map(float, step.after(state, sources, heat_w_m2))
        later = {INDOOR: air_c, MASS: mass_c, HEATING: heat_w_m2 * self.mw_per_w_m2, _INTERVAL: hours}
        return later | self._compared(values, values[OFFSET], step, hours, sources, later[HEATING])

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        """The mass follows from the measured air. Heat that the model cannot explain is learnt as a gain."""
        weather = self._weather(conditions, earlier)
        known = {key: value for key, value in earlier.items() if key not in _MEASURED} | {_TIME: time_s}
        known |= {point: values[point] for point in _MEASURED if point in values}
        if OUTDOOR not in weather:
            return self.initial_values() | known
        measured_mw = values.get(HEATING, None if self.serves_heat else values.get("electricity_mw"))
        hours = max(time_s - earlier.get(_TIME, time_s), 0.0) / 3600
        unexplained_w_m2, is_recent = earlier.get(UNEXPLAINED, 0.0), hours <= _LONGEST_GAP_H
        sources = self.sources(
            self._weather({}, earlier) or weather if is_recent else weather, unexplained_w_m2
        )
        state = self.state(earlier if MASS in earlier else known, sources)
        known[MASS] = float(state.mass)
        if hours:
            step = self.house.step(hours)
            needed_w_m2 = float(step.heat_to(values[INDOOR], state, sources))
            known[MASS] = float(step.after(state, sources, needed_w_m2).mass)
            taken_mw = max(needed_w_m2, 0.0) * self.mw_per_w_m2 if measured_mw is None else measured_mw
            known |= self._compared(earlier, values[OFFSET] * is_recent, step, hours, sources, taken_mw)
            if is_recent:
                known[_INTERVAL] = hours
            if is_recent and measured_mw is not None:
                error_w_m2 = needed_w_m2 - measured_mw / self.mw_per_w_m2
                unexplained_w_m2 -= error_w_m2 * math.expm1(-hours / _LEARNS_IN_H)
        known[UNEXPLAINED] = min(max(unexplained_w_m2, -_MOST_UNEXPLAINED_W_M2), _MOST_UNEXPLAINED_W_M2)
        known |= {_WEATHER[name]: value for name, value in weather.items()}
        known = {"level_mwh": 0.0, TALLY: 0.0} | known
        power = self.actuators(weather, known)[1]
        if measured_mw is None:
            known[power.point] = self.power_at(min(max(values[OFFSET], -self.band_k), self.band_k), power)
        else:
            known[power.point] = (
                float(self.usual_mw(weather)) - measured_mw if self.serves_heat else measured_mw
            )
        return known

    def _weather(self, conditions: Conditions, values: Values) -> dict[str, float]:
        """Now; where that is not known, as it last was."""
        last = {name: values[key] for name, key in _WEATHER.items() if key in values}
        return last | {name: float(conditions[name]) for name in _WEATHER if name in conditions}

    def _thermostat_w_m2(
        self, step: Step, hours: float, state: HouseNodes, sources: HouseNodes, offset_k: float
    ) -> float:
        wanted_c = self.setpoint_c + offset_k
        reached_c = wanted_c + (state.air - wanted_c) * math.exp(-hours / RESPONSE_H)
        return min(max(float(step.heat_to(reached_c, state, sources)), 0.0), self.heater_w_m2)

    def _compared(
        self, values: Values, offset_k: float, step: Step, hours: float, sources: HouseNodes, taken_mw: float
    ) -> dict[str, float]:
        """Moves both copies on, for what the offsets have stored and what they have cost in heat."""
        states, heats_w_m2 = [], []
        for (air, mass), given_k in ((_STEERED, offset_k), (_RESTING, 0.0)):
            state = HouseNodes(values[air], values[mass]) if air in values else self.state(values, sources)
            heats_w_m2.append(self._thermostat_w_m2(step, hours, state, sources, given_k))
            states.append(step.after(state, sources, heats_w_m2[-1]))
        house, extra_mw = self.house, (heats_w_m2[0] - heats_w_m2[1]) * self.mw_per_w_m2
        # A long override is neither paid back for weeks, nor earns weeks of cool houses.
        most_wh_m2 = house.air_wh + house.mass_wh + _OWED_FOR_H * (house.air_loss + house.mass_loss)
        most_mwh = self.band_k * float(most_wh_m2) * self.mw_per_w_m2
        before_mwh = values.get("level_mwh", 0.0), values.get(EXTRA_HEAT, 0.0)
        level_mwh = float(house.stored_wh_m2(*states)) * self.mw_per_w_m2
        extra_mwh = min(max(before_mwh[1] + extra_mw * hours, -most_mwh), most_mwh)
        gained_mwh = self.ahead_mwh(level_mwh, extra_mwh) - self.ahead_mwh(*before_mwh)
        return {
            **dict(zip((*_STEERED, *_RESTING), map(float, (*states[0], *states[1])), strict=True)),
            "level_mwh": level_mwh,
            EXTRA_HEAT: extra_mwh,
            TALLY: values.get(TALLY, 0.0) + (taken_mw - extra_mw) * hours + gained_mwh,
        }
