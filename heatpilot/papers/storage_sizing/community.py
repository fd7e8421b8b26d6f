"""A hundred houses heated by wind alone, through a store and a deep well, and their weather."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.assets.renewable import Wind
from heatpilot.model.physics.house import HouseNodes, Scheme
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp.block import Choice
from heatpilot.reports.studies.evidence import Calibrated
from heatpilot.studies.hourly import YEAR_H, Hourly
from heatpilot.studies.sizing.candidates import LARGEST, SMALLEST_EUR_MWH
from heatpilot.studies.sizing.plans import SizingCase, grid_of, of_plan, planned, resampled, sizes_in

SERIES = (OUTDOOR, WIND_SPEED, IRRADIANCE)
HOUSES = {"kind": "buildings", "count": 100, "solar_aperture": 0.01}
TURBINE = {"kind": "wind", "capacity_mw": 0.7, "hub_height_m": 50}
# Section 4.2 uses 1,845 MWh of wind for 1,130 of heat. A half-full store of 12.87 MWh loses 113 standing and
# 152 in passing, which leaves 450 to the well, beside the 482 that the ground keeps: about half.
WELL_KEEPS = 0.5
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
    sources = [HouseNodes(*pair) for pair in np.column_stack(houses.sources(series)).tolist()]
    state, total_wh_m2 = houses.house.settled(houses.setpoint_c, sources[0]), 0.0
    for source in sources:
        heat_w_m2 = min(max(float(step.heat_to(houses.setpoint_c, state, source)), 0.0), houses.heater_w_m2)
        state, total_wh_m2 = step.after(state, source, heat_w_m2), total_wh_m2 + heat_w_m2
    return total_wh_m2 * houses.mw_per_w_m2 * YEAR_H / len(sources)


def wind_mwh(speed_m_s: Floats) -> float:
    return YEAR_H * float(np.mean(Wind.model_validate(TURBINE).potential_mw({WIND_SPEED: speed_m_s})))


WELL = Calibrated(
    "The well's injection",
    "Its curve is only drawn. The ground keeps half of up to 600 kW, which closes the paper's energy balance "
    "for DR with the store half full. A well that loses less makes the cap on curtailment set the sizes.",
)
ASSUMED = (
    "Synthetic wind years: each week's wind is drawn from within three weeks of its date. "
    "The temperatures stay.",
    "Assumed extraction: 270 kW of heat from 77 kW, and 360 from 150.",
    "Assumed store: no limit on its power, and it ends as it began, at a level that the plan chooses.",
    "The houses are all alike. A step has the turbine's mean output, not its output at the mean speed.",
)


def calibrated(inputs: Inputs) -> list[Calibrated]:
    return [
        Calibrated(
            "The houses' gains",
            f"{inputs.gains_w_m2:.2f} W/m² and 1 % of the irradiance give a demand of "
            f"{demand_mwh(inputs.series, inputs.gains_w_m2):,.0f} MWh a year (published: 1,130).",
        ),
        Calibrated(
            "The wind",
            f"The data's speeds, raised to 50 m and times {inputs.speed_factor:.2f}, give "
            f"{wind_mwh(inputs.series[WIND_SPEED]):,.0f} MWh a year on a cubic curve (published: 2,050).",
        ),
        WELL,
    ]


def _nearest(error: Callable[[float], float], low: float, high: float) -> float:
    """The root, or for odd data the bound that comes nearest."""
    at_low, at_high = error(low), error(high)
    if at_low * at_high > 0:
        return low if abs(at_low) < abs(at_high) else high
    return float(brentq(error, low, high, xtol=1e-3))


BAU, DR = CASES = ("BAU", "DR")
GAP = 0.01
GRID_EUR_MWH = 100.0


class SizingTrial(NamedTuple):
    case: str
    clusters: int | None = 1252  # in a year; None is hour by hour, with the well's binaries relaxed
    wind: float = 1.0  # of 700 kW
    cap: float = 0.1
    year: int | None = None  # of the synthetic ones
    scheme: Scheme = "printed"  # the paper's reading; "exact" is the physical one


class SizingAnswer(NamedTuple):
    """Amounts are those of a year."""

    store_mwh: float
    gap: float  # as a share of the store, which a penalty for a breach does not dilute
    breach_mwh: float  # heat unmet or dumped, and wind curtailed beyond the cap
    demand_mwh: float
    wind_mwh: float
    curtailed_mwh: float
    lost_mwh: float
    ground_mwh: float  # extracted, and as much injected
    days: list[float]  # at each step's end
    level_mwh: list[float]
    ground_course_mwh: list[float]

    @property
    def serves(self) -> bool:
        return self.breach_mwh < 0.01

    @property
    def store_percent(self) -> float:
        return _percent(self.store_mwh, self.demand_mwh)

    @property
    def curtailed_percent(self) -> float:
        return _percent(self.curtailed_mwh, self.wind_mwh)

    @property
    def lost_percent(self) -> float:
        return _percent(self.lost_mwh, self.wind_mwh)


def _assets(inputs: Inputs, trial: SizingTrial) -> dict[str, dict[str, Any]]:
    houses = {"gains_w_m2": inputs.gains_w_m2, "band_k": 0.5 * (trial.case == DR), "scheme": trial.scheme}
    return {
        "wind": TURBINE | {"capacity_mw": 0.7 * trial.wind},
        "houses": HOUSES | houses,
        "well": {"kind": "deep_well", "injection_curve": [[0.0, 0.0], [0.6, 0.6 * WELL_KEEPS]]},
        "store": {"kind": "battery", "output": "heat", "capacity_mwh": 1, "power_mw": 100},
    }


def community(inputs: Inputs, trial: SizingTrial) -> Site:
    assets = _assets(inputs, trial)
    assets["wind"] |= {"max_curtailed_share": trial.cap}
    island = {"electricity": {"import_mw": 0, "export_mw": 0}, "networks": {"main": {"load_share": 0}}}
    return Site.model_validate({"name": "community", "control": {"step": "1h"}, "assets": assets, **island})


def operated(inputs: Inputs, case: str, store_mwh: float) -> Site:
    """For the controller: with a store of this size, a grid to fall back on, and no cap on curtailment."""
    assets = _assets(inputs, SizingTrial(case, scheme="exact"))
    assets["store"] |= {"capacity_mwh": store_mwh, "power_mw": 0.7}
    tables = {
        # The well has two binaries a step, so the far end is merged.
        "control": {"step": "1h", "horizon": "48h", "fine_horizon": "8h", "far_steps": 8, "gap": GAP},
        "electricity": {"import_mw": 0.8, "export_mw": 0, "fee_eur_mwh": GRID_EUR_MWH},
        "networks": {"main": {"load_share": 0, "balancing_units": ["store"]}},
    }
    return Site.model_validate({"name": "community", "assets": assets, **tables})


def sized(inputs: Inputs, trial: SizingTrial) -> SizingAnswer:
    hourly = {**inputs.series, PRICE: np.zeros(inputs.hours)}
    if trial.year is not None:
        hourly |= resampled([{WIND_SPEED: hourly[WIND_SPEED]}], 0, trial.year)
    site, years = community(inputs, trial), inputs.hours / YEAR_H
    clusters = trial.clusters and max(round(trial.clusters * (1 if abs(years - 1) < 0.01 else years)), 2)
    plan = planned(
        SizingCase(
            site,
            {name: Series.regular(inputs.start_s, HOUR_S, values) for name, values in hourly.items()},
            grid_of(inputs.start_s, inputs.start_s + HOUR_S * inputs.hours, HOUR_S),
            {"store": Choice(1.0, 0.0, LARGEST, SMALLEST_EUR_MWH)},
            clusters,
            counts_money=False,
            gap=GAP if clusters else None,
            clustered_on=(OUTDOOR, WIND_SPEED),
        )
    )
    hours, well = plan.grid.hours, plan.assets["well"]
    amounts = {key: value / years for key, value in of_plan(site, plan).items()}
    store_mwh = sizes_in(plan)["store"]
    bought_mwh = float(np.abs(plan.total("electricity_mw")) @ hours) / years
    return SizingAnswer(
        store_mwh,
        plan.gap * abs(plan.objective_eur) / max(SMALLEST_EUR_MWH * store_mwh, 1.0),
        amounts["unmet_mwh"] + amounts["dumped_mwh"] + amounts["over_cap_mwh"] + bought_mwh,
        float(plan.assets["houses"]["heating_mw"] @ hours) / years,
        float(plan.assets["wind"]["potential_mw"] @ hours) / years,
        amounts["curtailed_mwh"],
        amounts["losses_mwh"],
        float(well["extracted_mw"] @ hours) / years,
        (hours.cumsum() / 24).tolist(),
        plan.assets["store"]["level_mwh"].tolist(),
        ((well["injected_mw"] - well["extracted_mw"]) * hours).cumsum().tolist(),
    )


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 1e-9 else float("nan")
