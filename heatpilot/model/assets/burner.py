"""What fuel boilers and CHP units have in common."""

from pydantic import Field

from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.assets.producer import Producer
from heatpilot.model.varying import Co2Price, EnergyPrice, series_among, value_of


class Burner(Producer):
    """A producer that burns fuel."""

    burns_fuel = True

    efficiency: float = Field(1.0, ge=0.1, le=1.2)
    """Heat and electricity out for each unit of fuel in. Flue-gas condensing can take it above 1."""
    fuel_eur_mwh: EnergyPrice
    """Price of one MWh of fuel."""
    co2_t_mwh: float = Field(0.0, ge=0, le=2)
    """Emissions of one MWh of fuel."""
    co2_eur_t: Co2Price = 0.0
    """Paid for each tonne emitted."""

    @property
    def fuel_co2_t_mwh(self) -> float:
        return self.co2_t_mwh

    def burnt_eur_mwh(self, conditions: Conditions) -> Quantity:
        """The cost of burning one MWh of fuel."""
        return value_of(self.fuel_eur_mwh, conditions) + self.co2_t_mwh * value_of(self.co2_eur_t, conditions)

    def series_needed(self) -> tuple[str, ...]:
        return series_among(self.fuel_eur_mwh, self.co2_eur_t)
