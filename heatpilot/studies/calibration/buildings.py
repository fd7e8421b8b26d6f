"""Calibration of a `buildings` asset: the heat that the indoor temperature and the weather call for."""

import math

import numpy as np
from scipy.signal import lfilter

from heatpilot.model.assets.buildings import HEATING, INDOOR, Buildings
from heatpilot.model.errors import InputError
from heatpilot.model.physics.house import HouseNodes
from heatpilot.model.quantities import Floats
from heatpilot.model.results.findings import Calibration, Estimate
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR
from heatpilot.model.site.site import Site
from heatpilot.studies.calibration.fitting import Fit, Log, Prediction, Target, doubt, fit, judged
from heatpilot.studies.calibration.pipes import METER_ERROR

COLUMNS = (INDOOR, HEATING, OUTDOOR, IRRADIANCE)

# The fit takes the logarithm of a factor on the site file's values. Both ways outdoors share one, since a log
# tells only their sum.
_FACTORS = (
    ("envelope_w_m2_k", "mass_loss_w_m2_k"),
    ("coupling_w_m2_k",),
    ("mass_wh_m2_k",),
    ("air_wh_m2_k",),
)
_MOST_FACTOR = 8.0
# It takes the gains in these units, and judges their margins against them.
_GAINS = {"gains_w_m2": 10.0, "solar_aperture": 0.02}
_LEAST_SWING_K = 0.05
_FORGOTTEN_H = 12  # after a gap, the mass has then followed the measured air again


def fit_buildings(site: Site, log: Log, into: Calibration) -> None:
    asset = site.assets[into.asset]
    assert isinstance(asset, Buildings)
    _check(log, asset)
    indoor_c = log.filled(INDOOR)
    weather = {name: log.filled(name) for name in (OUTDOOR, IRRADIANCE) if name in log.columns}
    if IRRADIANCE not in weather:
        into.notes.append(f"Without {IRRADIANCE}, gains_w_m2 includes the mean gain from the sun")
    blind = np.convolve(log.blind(INDOOR, *weather), np.ones(log.rows_in(_FORGOTTEN_H)))[: len(indoor_c)] > 0
    target = Target(log, log.columns[HEATING], ~blind, block_h=0.5)
    blanks = [_blank(asset, key) for key in (*(key for keys in _FACTORS for key in keys), *_GAINS)]
    if not target.is_enough:
        too_few = "too few rows have all the columns that it needs"
        into.estimates += [blank._replace(remark=too_few) for blank in blanks]
        return

    def model(x: Floats) -> list[Prediction]:
        return [_heating(_with(asset, x), indoor_c, weather, log.step_h)]

    present = [0.0] * len(_FACTORS) + [getattr(asset, key) / unit for key, unit in _GAINS.items()]
    reach = math.log(_MOST_FACTOR)
    result = fit(model, [target], present, [(-reach, reach)] * len(_FACTORS) + [(0.0, 5.0), (0.0, 15.0)])
    ones, fitted = np.ones(len(indoor_c)), model(result.values)[0]
    validation = target.validation(
        HEATING,
        "Heat that the houses take",
        "MW",
        "heat follows the weather, with no storage",
        fitted=fitted,
        present=model(np.array(present))[0],
        naive=Prediction(0 * ones, (ones, *weather.values())),
    )
    into.validations.append(validation)
    mean_error_mw = float(np.nanmean(abs(validation.measured - np.nanmean(validation.measured))))
    unexplained = doubt({"fitted": validation.errors["fitted"], "naive": mean_error_mw})
    still = "the indoor temperature hardly changes" if np.std(indoor_c) < _LEAST_SWING_K else None
    estimates = _estimates(asset, result, log.step_h)
    reasons = dict.fromkeys((key for keys in _FACTORS[1:] for key in keys), still or doubt(validation.errors))
    if estimates["envelope_w_m2_k"].value is None:
        reasons["gains_w_m2"] = "it trades off against the losses; log days of different weather"
    if IRRADIANCE not in weather:
        reasons["solar_aperture"] = f"it needs the column {IRRADIANCE}"
    for blank in blanks:
        why = "on the unseen days the fit is hardly better than a constant" if unexplained else None
        why = why or reasons.get(blank.name)
        into.estimates.append(blank._replace(remark=why) if why else estimates[blank.name])
    if any(estimate.value is None for estimate in into.estimates[:5]):
        into.advice.append(
            f"Run a step test in the heating season: with overrides, step the offset between "
            f"{-(asset.band_k or 0.5):g} and {asset.band_k or 0.5:g} K, holding each for 2 to 12 h in an "
            "irregular order, for nine days of changing weather. "
            f"Log {', '.join(COLUMNS)} every 5 minutes."
        )


def _with(asset: Buildings, x: Floats) -> Buildings:
    keys = {key: getattr(asset, key) * math.exp(x[i]) for i, shared in enumerate(_FACTORS) for key in shared}
    keys |= {key: unit * x[len(_FACTORS) + i] for i, (key, unit) in enumerate(_GAINS.items())}
    return Buildings.model_construct(None, **asset.model_dump() | keys)


def _heating(asset: Buildings, indoor_c: Floats, weather: dict[str, Floats], step_h: float) -> Prediction:
    """The mass follows the measured air. Its first temperature is free."""
    house, sources = asset.house, asset.sources(weather)
    settled_c = np.asarray(house.settled(indoor_c, sources).mass)
    rate = step_h * (house.coupling + house.mass_loss) / house.mass_wh
    kept = math.exp(-rate)
    starts_c = settled_c[0] + lfilter([0.0, 1 - kept], [1.0, -kept], settled_c - settled_c[0])
    mass_c = settled_c + (starts_c - settled_c) * (1 - kept) / rate
    heat_w_m2 = house.holding_w_m2(HouseNodes(indoor_c, mass_c), sources) + house.air_wh * np.gradient(
        indoor_c, step_h
    )
    return Prediction(heat_w_m2 * asset.mw_per_w_m2, (np.exp(-rate * np.arange(len(indoor_c))),))


def _estimates(asset: Buildings, result: Fit, step_h: float) -> dict[str, Estimate]:
    found, estimates = _with(asset, result.values), {}
    for index, keys in enumerate(_FACTORS):
        for key in keys:
            blank, value = _blank(asset, key), getattr(found, key)
            margin = value * math.hypot(result.margins[index], METER_ERROR)
            if key == "air_wh_m2_k":  # the two columns may be read up to a row apart
                margin = math.hypot(margin, found.coupling_w_m2_k * step_h)
            estimates[key] = judged(blank, value, margin)
            if result.at_bound[index] or not _is_allowed(asset, key, value):
                estimates[key] = blank._replace(remark="the fit runs to the end of its range")
    for index, (key, unit) in enumerate(_GAINS.items(), len(_FACTORS)):
        value = getattr(found, key)
        margin = math.hypot(unit * result.margins[index], METER_ERROR * value)
        estimates[key] = judged(_blank(asset, key), round(value, 5), margin, max(value, unit))
    return estimates


def _is_allowed(asset: Buildings, key: str, value: float) -> bool:
    try:
        Buildings.model_validate(asset.model_dump() | {key: value})
    except ValueError:
        return False
    return True


def _blank(asset: Buildings, key: str) -> Estimate:
    units = {"_wh_m2_k": "Wh/m²K", "_w_m2_k": "W/m²K", "_w_m2": "W/m²"}
    return Estimate(
        key, next((unit for end, unit in units.items() if key.endswith(end)), ""), getattr(asset, key)
    )


def _check(log: Log, asset: Buildings) -> None:
    rated_mw = asset.heater_w_m2 * asset.mw_per_w_m2
    if missing := [name for name in (HEATING, OUTDOOR) if name not in log.columns]:
        problem = f"the fit needs {' and '.join(missing)}; add that, or name it with --column NAME=HEADING"
    elif not 5 <= (mean_c := np.nanmean(log.columns[INDOOR])) <= 35:
        problem = f"{INDOOR} averages {mean_c:.0f} °C, which is no room's temperature; check the columns"
    elif (mean_mw := np.nanmean(log.columns[HEATING])) > 1.5 * rated_mw:
        problem = (
            f"{HEATING} averages {mean_mw:,.4g}, and the heaters are rated {rated_mw:,.4g} MW; "
            "give it in MW and for this group alone, or correct count and heater_kw"
        )
    elif mean_mw < 0.02 * rated_mw:
        problem = f"{HEATING} shows next to no heat; choose a period in the heating season, and give it in MW"
    else:
        return
    raise InputError(f"{log.source}: {problem}")
