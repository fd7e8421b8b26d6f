"""The paper's tank, and stand-ins for the draws and the forecast errors that it does not publish."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.market.imbalance import Distribution, Regulation, cells, fit_distribution, fit_regulation
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, parse_time
from heatpilot.policies.fleet.dp import PooledStore
from heatpilot.reports.studies.evidence import Calibrated
from heatpilot.studies.hourly import Hourly

TIMEZONE = "Europe/Helsinki"
PRICES = (PRICE, "price_up_eur_mwh", "price_down_eur_mwh")
RECORDED_PV = ("pv_forecast_mw", "pv_mw", "capacity_mw")
TANK = WaterHeaters(kind="water_heaters", count=1)
YEAR_H = 8784
SAMPLES = 25
DEFICIT_MWH, SURPLUS_MWH = 178.1, 123.4
UP_SHARE, DOWN_SHARE = 0.225, 0.321

_LATITUDE, _NOON_UTC_H = np.radians(60.2), 12 - 24.96 / 15
# Table 5, by month: the least and the greatest error and its standard deviation, in MW of 1 MWp.
_LEAST = -np.array([411, 285, 4334, 5974, 5377, 4494, 4798, 6083, 4650, 2682, 705, 447]) / 1e4
_GREATEST = np.array([2456, 4962, 5273, 4390, 5857, 6232, 5318, 3886, 4236, 2858, 3091, 1426]) / 1e4
_DEVIATION = np.array([638, 980, 1445, 1406, 1013, 1157, 1191, 1305, 1244, 854, 694, 381]) / 1e4
_DRAWS_A_DAY = 8
_USUAL_SHARE = 0.5  # of the capacity, with the sun overhead

ERRORS = Calibrated(
    "Forecast errors",
    "The paper's are not published. Synthetic ones stand in: long-tailed, in proportion to the sun's height, "
    f"shaped by Table 5 and scaled to its {DEFICIT_MWH} MWh of deficit and {SURPLUS_MWH} MWh of surplus.",
)
NOTES = (
    "Hot-water draws are synthetic: about eight a day of random size, with a morning and an evening peak, "
    "200 L a day in all. As in the paper, all households have the same draws, and the plans know them.",
    "The regulation state is read from the prices. Errors and states are drawn independently, hour by hour.",
    "Tanks start half full. Money is not discounted, and has no taxes or grid fees.",
    "In the closed loop each tank has layers and synthetic draws of its own, which the controller does not "
    "know. The imbalance prices are the data's, and the solar errors are the synthetic ones.",
)


@dataclass(frozen=True, slots=True)
class ExperimentYear:
    """All that an experiment needs."""

    times_s: Floats
    price_eur_mwh: Floats
    draw_mw: Floats  # of one household
    errors: Distribution  # in MW, of 1 MWp
    regulation: Regulation

    @property
    def to_annual(self) -> float:
        return YEAR_H / len(self.times_s)


def store_of(households: int) -> PooledStore:
    return PooledStore(0.0, households * TANK.full_mwh, households * TANK.rated_mw, TANK.loss_per_hour)


def papers_year(hourly: Hourly) -> ExperimentYear:
    times_s = hourly.times_s
    price, up, down = (hourly.series[name] for name in PRICES)
    errors = fit_distribution(*synthetic_errors_mw(), TIMEZONE)
    return ExperimentYear(
        times_s, price, draws_mw(times_s), errors, fit_regulation(times_s, price, up, down, TIMEZONE)
    )


def with_stated_states(year: ExperimentYear) -> ExperimentYear:
    """The probabilities of regulation scaled to the paper's shares of the hours. The spreads stay."""
    at, fitted = cells(year.times_s, TIMEZONE), year.regulation
    up, down = (
        probability * share / max(probability[at].mean(), 1e-9)
        for probability, share in ((fitted.up_probability, UP_SHARE), (fitted.down_probability, DOWN_SHARE))
    )
    total = np.maximum(up + down, 1.0)
    return replace(year, regulation=replace(fitted, up_probability=up / total, down_probability=down / total))


def without_spikes(hourly: Hourly) -> Hourly:
    """Without the up prices above 200 EUR/MWh, which the paper leaves out of its Fig. 3."""
    price, up, _ = (hourly.series[name] for name in PRICES)
    return hourly.with_series(**{PRICES[1]: np.where(up > 200, price, up)})


def draws_mw(times_s: Floats) -> Floats:
    random, hour = np.random.default_rng(1), cells(times_s, TIMEZONE)[1]
    shape = 0.02 + 0.25 * ((hour >= 6) & (hour < 23))
    shape += np.exp(-(((hour - 7) / 1.5) ** 2)) + np.exp(-(((hour - 20) / 2) ** 2))
    sizes = random.gamma(random.poisson(shape / shape.mean() * _DRAWS_A_DAY / 24))
    drawn_mw: Floats = sizes / sizes.mean() * TANK.mean_draw_mw
    return drawn_mw


def synthetic_errors_mw() -> tuple[Floats, Floats]:
    """The hours of 2016, and an error for each."""
    hours = np.arange(YEAR_H, dtype=float)
    times_s = parse_time("2016-01-01") + HOUR_S * hours
    height = _sun_height(hours)
    errors_mw, month = height * np.random.default_rng(2).laplace(size=YEAR_H), cells(times_s, TIMEZONE)[0]
    for index, deviation in enumerate(_DEVIATION):
        errors_mw[month == index] *= deviation / errors_mw[(month == index) & (height > 0)].std()
    for _ in range(20):  # clipping undoes a little of each scaling
        for side, total_mwh in ((errors_mw > 0, DEFICIT_MWH), (errors_mw < 0, -SURPLUS_MWH)):
            errors_mw[side] *= total_mwh / errors_mw[side].sum()
        errors_mw = errors_mw.clip(_LEAST[month], _GREATEST[month])
    return times_s, errors_mw


def _sun_height(hours: Floats) -> Floats:
    """The sine of the sun's elevation in these hours of the year, and zero at night."""
    tilt = np.radians(-23.44) * np.cos(2 * np.pi * (hours / 24 + 10) / 365.25)
    turn = np.cos(2 * np.pi * (hours + 0.5 - _NOON_UTC_H) / 24)
    height: Floats = np.maximum(np.sin(_LATITUDE) * np.sin(tilt) + np.cos(_LATITUDE) * np.cos(tilt) * turn, 0)
    return height


def with_solar(hourly: Hourly) -> Hourly:
    """Adds a plant's output and its forecast, which differ by the synthetic errors of the same dates."""
    times_s, errors_mw = synthetic_errors_mw()
    days, hours = np.divmod((hourly.times_s - times_s[0]) / HOUR_S, 24)
    at = (24 * np.floor(days % 365.25) + hours).astype(int)
    forecast_mw = np.maximum(_USUAL_SHARE * _sun_height(at.astype(float)), errors_mw[at])
    return hourly.with_series(pv_forecast_mw=forecast_mw, pv_mw=np.minimum(forecast_mw - errors_mw[at], 1.0))


def sites(households: int) -> tuple[Site, Site, Site]:
    """The tanks, the solar plant, and both. Each bids a day ahead and settles its imbalance at two prices."""
    tanks = {"tanks": {"kind": "water_heaters", "count": households}}
    solar = {"solar": {"kind": "pv", "capacity_mw": 1.0, "series": "pv_mw"}}
    common = {
        "name": "helsinki",
        "timezone": TIMEZONE,
        "control": {"step": "1h", "horizon": "48h"},
        "market": {"imbalance": "two_price", "bids": "fixed"},
    }
    return (
        Site.model_validate(common | {"assets": tanks}),
        Site.model_validate(common | {"assets": solar}),
        Site.model_validate(common | {"assets": tanks | solar}),
    )


def recorded_errors(series: Mapping[str, Series]) -> Distribution | None:
    """Hourly errors of 1 MWp, moved by whole hours so that their noon is Helsinki's. None without sun."""
    span = series[RECORDED_PV[0]]
    edges_s = np.arange(floor_time(span.start_s, HOUR_S), span.end_s + HOUR_S, HOUR_S)
    forecast_mw, actual_mw, capacity_mw = (series[name].means(edges_s) for name in RECORDED_PV)
    errors_mw = (forecast_mw - actual_mw) / np.where(capacity_mw > 0, capacity_mw, np.nan)
    if not np.nan_to_num(errors_mw).any():
        return None
    times_s = edges_s[:-1]
    from_noon = np.exp(2j * np.pi * (times_s + HOUR_S * (0.5 - _NOON_UTC_H)) / DAY_S)
    late_h = round(float(np.angle(np.nansum(actual_mw * from_noon))) / (2 * np.pi) * 24)
    return fit_distribution(times_s - HOUR_S * late_h, errors_mw, TIMEZONE)
