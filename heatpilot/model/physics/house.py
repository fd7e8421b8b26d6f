"""The two-capacity house of Bashir et al., for one square metre of floor.

    air_wh · d(air)/dt = coupling · (mass - air) - air_loss · air + what reaches the air + heat
    mass_wh · d(mass)/dt = coupling · (air - mass) + mass_loss · (outdoor - mass)

Every number may be an array, of houses or of steps.

Steps use the matrix exponential. The paper's scheme lags each temperature behind the other, which adds a
false heat capacity.
"""

from typing import Literal, NamedTuple

import numpy as np

from heatpilot.model.quantities import Quantity

Scheme = Literal["exact", "printed"]


class HouseNodes(NamedTuple):
    """A value for the air and one for the mass: temperatures in °C, or sources in W/m²."""

    air: Quantity
    mass: Quantity


class Step(NamedTuple):
    """The temperatures after a step, as linear in those before it and in the sources during it."""

    air_by_air: Quantity
    air_by_mass: Quantity
    mass_by_air: Quantity
    mass_by_mass: Quantity
    air_by_heat: Quantity  # K for each W/m² into the air
    mass_by_heat: Quantity
    air_by_mass_source: Quantity
    mass_by_mass_source: Quantity

    def after(self, before: HouseNodes, sources: HouseNodes, heat_w_m2: Quantity = 0.0) -> HouseNodes:
        aa, am, ma, mm, ah, mh, ams, mms = self
        into_air = sources.air + heat_w_m2
        return HouseNodes(
            aa * before.air + am * before.mass + ah * into_air + ams * sources.mass,
            ma * before.air + mm * before.mass + mh * into_air + mms * sources.mass,
        )

    def heat_to(self, air_c: Quantity, before: HouseNodes, sources: HouseNodes) -> Quantity:
        """The constant heat in W/m² that ends the step at `air_c`. It may be negative."""
        return (air_c - self.after(before, sources).air) / self.air_by_heat


class House(NamedTuple):
    """Conductances in W/K and capacities in Wh/K."""

    envelope: Quantity  # air to outdoors
    ground: Quantity  # air to the ground
    ventilation: Quantity  # air to the supply air
    coupling: Quantity  # air to mass
    mass_loss: Quantity  # mass to outdoors
    air_wh: Quantity
    mass_wh: Quantity
    ground_c: float
    supply_air_c: float

    @property
    def air_loss(self) -> Quantity:
        return self.envelope + self.ground + self.ventilation

    def sources(self, outdoor_c: Quantity, gains_w_m2: Quantity) -> HouseNodes:
        """What would flow into each node if it were at 0 °C."""
        fixed = self.ground * self.ground_c + self.ventilation * self.supply_air_c
        return HouseNodes(self.envelope * outdoor_c + fixed + gains_w_m2, self.mass_loss * outdoor_c)

    def settled(self, air_c: Quantity, sources: HouseNodes) -> HouseNodes:
        """The temperatures once the air has long been at `air_c`."""
        return HouseNodes(air_c, (self.coupling * air_c + sources.mass) / (self.coupling + self.mass_loss))

    def holding_w_m2(self, state: HouseNodes, sources: HouseNodes) -> Quantity:
        """The heat that keeps the air as it is. It may be negative."""
        return self.air_loss * state.air + self.coupling * (state.air - state.mass) - sources.air

    def stored_wh_m2(self, state: HouseNodes, reference: HouseNodes) -> Quantity:
        return self.air_wh * (state.air - reference.air) + self.mass_wh * (state.mass - reference.mass)

    def time_constants_h(self) -> tuple[Quantity, Quantity]:
        fast, slow = self._eigenvalues()
        return -1 / fast, -1 / slow

    def step(self, hours: Quantity, scheme: Scheme = "exact") -> Step:
        return self._exact(hours) if scheme == "exact" else self._printed(hours)

    def _rates(self) -> tuple[Quantity, Quantity, Quantity, Quantity]:
        return (
            -(self.air_loss + self.coupling) / self.air_wh,
            self.coupling / self.air_wh,
            self.coupling / self.mass_wh,
            -(self.mass_loss + self.coupling) / self.mass_wh,
        )

    def _eigenvalues(self) -> tuple[Quantity, Quantity]:
        a, b, c, d = self._rates()
        spread = ((a - d) ** 2 / 4 + b * c) ** 0.5
        return (a + d) / 2 - spread, (a + d) / 2 + spread

    def _exact(self, hours: Quantity) -> Step:
        """The matrix exponential and its integral, by Sylvester's formula."""
        a, b, c, d = self._rates()
        fast, slow = self._eigenvalues()

        def matrix(of_fast: Quantity, of_slow: Quantity) -> tuple[Quantity, Quantity, Quantity, Quantity]:
            slope = (of_slow - of_fast) / (slow - fast)
            return of_fast + slope * (a - fast), slope * b, slope * c, of_fast + slope * (d - fast)

        kept = matrix(np.exp(fast * hours), np.exp(slow * hours))
        aa, am, ma, mm = matrix(np.expm1(fast * hours) / fast, np.expm1(slow * hours) / slow)
        return Step(*kept, aa / self.air_wh, ma / self.air_wh, am / self.mass_wh, mm / self.mass_wh)

    def _printed(self, hours: Quantity) -> Step:
        """(25) and (26): each node sees the other's old temperature, which adds a false heat capacity."""
        a, b, c, d = (rate * hours for rate in self._rates())
        air, mass, zero = 1 / (1 - a), 1 / (1 - d), 0.0 * hours
        by_heat, by_source = air * hours / self.air_wh, mass * hours / self.mass_wh
        return Step(air, air * b, mass * c, mass, by_heat, zero, zero, by_source)
