"""The `power-to-heat` study."""

from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD, IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.reports.study.outcome import PERFECT_FORESIGHT, Outcome
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat import economics, inputs, plants, scheme
from heatpilot.studies.power_to_heat.costs import exact_results
from heatpilot.studies.power_to_heat.displaced import displaced_plants
from heatpilot.studies.power_to_heat.half_renewable import half_renewable
from heatpilot.studies.power_to_heat.heat_price import heat_price_sweep
from heatpilot.studies.power_to_heat.profitability import in_2050, today
from heatpilot.studies.power_to_heat.sweep import capacity_sweep, self_use_limits

SERIES = (PRICE, HEAT_LOAD, OUTDOOR, WIND_SPEED, IRRADIANCE, ELECTRIC_LOAD)
TIMEZONE = inputs.TIMEZONE

_PAPER = (
    'Salpakari, Mikkola and Lund, "Improved flexibility with large-scale variable renewable power in cities '
    'through optimal demand side management and power-to-heat conversion" (2016)'
)


def run(hourly: Hourly, map_cases: MapCases) -> Outcome:
    city = inputs.city_series(hourly)
    parts = [
        exact_results(city),
        self_use_limits(city, map_cases),
        capacity_sweep(city, map_cases),
        half_renewable(city, map_cases),
    ]
    market = economics.solve_market("Economic cases", city, economics.TARIFFS, map_cases)
    parts += [
        today(market, map_cases),
        displaced_plants(market, map_cases),
        heat_price_sweep(city, map_cases),
        in_2050(city, map_cases),
    ]
    return Outcome(
        "Power-to-heat (P2H) and load shifting in Helsinki",
        _PAPER,
        hourly.description,
        [*hourly.caveats, PERFECT_FORESIGHT],
        [*inputs.input_notes(city), scheme.TARIFF_NOTE, plants.PLANTS_NOTE, *hourly.notes],
        parts,
        hourly.synthetic,
    )
