"""A hundred houses heated by wind alone, through a store and a deep well."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.house import Scheme
from heatpilot.model.series import Series
from heatpilot.model.series_names import OUTDOOR, PRICE, WIND_SPEED
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp.block import Choice
from heatpilot.studies.hourly import YEAR_H
from heatpilot.studies.sizing.candidates import LARGEST, SMALLEST_EUR_MWH
from heatpilot.studies.sizing.measures import of_plan
from heatpilot.studies.sizing.plans import Case, planned
from heatpilot.studies.sizing.weather import resampled
from heatpilot.studies.sizing.year import grid_of, sizes_in
from heatpilot.studies.storage_sizing.inputs import HOUSES, TURBINE, Inputs

BAU, DR = CASES = ("BAU", "DR")
GAP = 0.01


class Trial(NamedTuple):
    case: str
    clusters: int | None = 1252  # in a year; None is hour by hour, with the well's binaries relaxed
    wind: float = 1.0  # of 700 kW
    cap: float = 0.1
    year: int | None = None  # of the synthetic ones
    scheme: Scheme = "exact"


class Answer(NamedTuple):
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


def community(inputs: Inputs, trial: Trial) -> Site:
    houses = {"gains_w_m2": inputs.gains_w_m2, "band_k": 0.5 * (trial.case == DR), "scheme": trial.scheme}
    assets = {
        "wind": TURBINE | {"capacity_mw": 0.7 * trial.wind, "max_curtailed_share": trial.cap},
        "houses": HOUSES | houses,
        "well": {"kind": "deep_well"},
        "store": {"kind": "battery", "output": "heat", "capacity_mwh": 1, "power_mw": 100},
    }
    island = {"electricity": {"import_mw": 0, "export_mw": 0}, "networks": {"main": {"load_share": 0}}}
    return Site.model_validate({"name": "community", "control": {"step": "1h"}, "assets": assets, **island})


def sized(inputs: Inputs, trial: Trial) -> Answer:
    hourly = {**inputs.series, PRICE: np.zeros(inputs.hours)}
    if trial.year is not None:
        hourly |= resampled([{WIND_SPEED: hourly[WIND_SPEED]}], 0, trial.year)
    site, years = community(inputs, trial), inputs.hours / YEAR_H
    clusters = trial.clusters and max(round(trial.clusters * (1 if abs(years - 1) < 0.01 else years)), 2)
    plan = planned(
        Case(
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
    return Answer(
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
