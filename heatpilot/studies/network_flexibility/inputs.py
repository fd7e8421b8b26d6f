"""Stand-ins for Zagreb's unpublished load and prices, with the published totals."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatpilot.model.arrays import Floats
from heatpilot.model.errors import InputError
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.studies.hourly import YEAR_H, Hourly

PEAK_MW = 1057.0
SHARES = {"north": 0.4, "south": 0.6}  # of the load and of the water

_MEAN_MW = 1.79e6 / YEAR_H
_PRICE_MEAN, _PRICE_SD = 52.04, 24.05
_POWERS = (0.25, 3.0)


class City(NamedTuple):
    load_mw: Floats
    price_eur_mwh: Floats
    power: float  # that the given load was raised to


def city_of(hourly: Hourly, *, reshaped: bool = True) -> City:
    """A power of the load gives it the published peak, if one within reason does."""
    load, price = hourly.series[HEAT_LOAD].clip(0.0), hourly.series[PRICE]
    if not load.any():
        raise InputError(f"{hourly.source}: {HEAT_LOAD} is zero throughout; give a city's load")

    def shaped(power: float) -> Floats:
        shape = (load / load.max()) ** power
        scaled: Floats = _MEAN_MW * shape / shape.mean()
        return scaled

    def excess_mw(power: float) -> float:
        return float(shaped(power).max()) - PEAK_MW

    fits = reshaped and excess_mw(_POWERS[0]) < 0 < excess_mw(_POWERS[1])
    power = float(brentq(excess_mw, *_POWERS)) if fits else 1.0
    return City(
        shaped(power), _PRICE_MEAN + _PRICE_SD * (price - price.mean()) / max(price.std(), 1e-9), power
    )


def input_notes(city: City) -> list[str]:
    return [
        f"Zagreb's load is unpublished. The data's is raised to the power {city.power:.2f} and scaled to "
        f"1.79 TWh a year, which gives a peak of {city.load_mw.max():,.0f} MW (published: 1,057). "
        f"Its lowest hour has {np.min(city.load_mw):.0f} MW",
        "The north grid is assumed to have 40 % of the load and of the water",
        f"The data's prices are moved and stretched to the published mean of {_PRICE_MEAN} and standard "
        f"deviation of {_PRICE_SD} EUR/MWh. Gas is assumed to emit 0.202 t/MWh",
        "The combined cycles' power for each MW of heat follows their capacities (2.44 and 1.95), "
        "not their efficiencies (1.43). The south has Table 5's four gas boilers",
        "The tank loses 2 % of its charge, takes 5 h to fill at any size, and ends the year as it began. "
        "Its variable cost of 0.1 EUR/MWh is left out",
        "The penalty is the marginal cost less its 24 h mean, over the 95th percentile of that, within ±1. "
        "As in the paper, the water has no delay and no extra loss",
    ]
