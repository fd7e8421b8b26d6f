"""The community's weather, with gains and wind scaled to the paper's yearly demand and output."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.assets.wind import Wind
from heatpilot.model.house import Nodes
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WIND_SPEED
from heatpilot.studies.hourly import YEAR_H, Hourly

SERIES = (OUTDOOR, WIND_SPEED, IRRADIANCE)
HOUSES = {"kind": "buildings", "count": 100, "solar_aperture": 0.01}
TURBINE = {"kind": "wind", "capacity_mw": 0.7, "hub_height_m": 50}
_DEMAND_MWH, _WIND_MWH = 1130.0, 2050.0


class Inputs(NamedTuple):
    start_s: float
    series: Mapping[str, Floats]  # hourly
    gains_w_m2: float
    speed_factor: float  # already in the series

    @property
    def hours(self) -> int:
        return len(self.series[OUTDOOR])


def inputs_of(hourly: Hourly) -> Inputs:
    series = {name: hourly.series[name] for name in SERIES}
    gains_w_m2 = _nearest(lambda gains: demand_mwh(series, gains) - _DEMAND_MWH, 0.0, 30.0)
    factor = _nearest(lambda factor: wind_mwh(factor * series[WIND_SPEED]) - _WIND_MWH, 0.3, 2.0)
    return Inputs(hourly.start_s, series | {WIND_SPEED: factor * series[WIND_SPEED]}, gains_w_m2, factor)


def demand_mwh(series: Mapping[str, Floats], gains_w_m2: float) -> float:
    """Of a year under thermostats."""
    houses = Buildings.model_validate(HOUSES | {"gains_w_m2": gains_w_m2})
    step = houses.house.step(1.0)
    sources = [Nodes(*pair) for pair in np.column_stack(houses.sources(series)).tolist()]
    state, total_wh_m2 = houses.house.settled(houses.setpoint_c, sources[0]), 0.0
    for source in sources:
        heat_w_m2 = min(max(float(step.heat_to(houses.setpoint_c, state, source)), 0.0), houses.heater_w_m2)
        state, total_wh_m2 = step.after(state, source, heat_w_m2), total_wh_m2 + heat_w_m2
    return total_wh_m2 * houses.mw_per_w_m2 * YEAR_H / len(sources)


def wind_mwh(speed_m_s: Floats) -> float:
    return YEAR_H * float(np.mean(Wind.model_validate(TURBINE).potential_mw({WIND_SPEED: speed_m_s})))


def input_notes(inputs: Inputs) -> list[str]:
    return [
        f"Synthetic gains: {inputs.gains_w_m2:.2f} W/m² and 1 % of the irradiance, which give a demand of "
        f"{demand_mwh(inputs.series, inputs.gains_w_m2):,.0f} MWh a year (published: 1,130). "
        "The houses are all alike.",
        f"Synthetic wind: the data's speeds, raised to 50 m and times {inputs.speed_factor:.2f}, on a cubic "
        f"power curve. That gives {wind_mwh(inputs.series[WIND_SPEED]):,.0f} MWh a year (published: 2,050).",
        "Synthetic wind years: each week's wind is drawn from within three weeks of its date. "
        "The temperatures stay.",
        "Assumed well, since its curves are only drawn: 270 kW of heat from 77 kW and 360 from 150, "
        "and 90 % of up to 600 kW injected.",
        "Assumed store: no limit on its power, and it ends as it began, at a level that the plan chooses.",
        "The values of one house and the Ward distance are worked from the paper's equations, not printed.",
    ]


def _nearest(error: Callable[[float], float], low: float, high: float) -> float:
    """The root, or for odd data the bound that comes nearest."""
    at_low, at_high = error(low), error(high)
    if at_low * at_high > 0:
        return low if abs(at_low) < abs(at_high) else high
    return float(brentq(error, low, high, xtol=1e-3))
