"""Made-up years, so that nothing needs a data file: a city in southern Finland, and the demo's Danish town.

Plausible in size and shape, and no more: it says nothing about what a real plant would save.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.quantities import Bools, Floats, Quantity
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import HEAT_LOAD, IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S

LATITUDE_DEG = 60.2
LONGITUDE_DEG = 25.0
ZONE = "Europe/Helsinki"
# `wind_mw` and `pv_mw` are those of a whole country, like `electric_load_mw`.
WIND_FLEET_MW = 6000.0
PV_FLEET_MW = 1000.0
# A scaled year's peak load, as a share of what the site is rated for.
PEAK_SHARE = 0.8

_YEAR_DAYS = 365.25
_JUTLAND_DEG = (55.7, 9.1)
# Shares of the hours, and the price in EUR/MWh that they stay below: western Denmark's in 2025, rounded.
_DANISH_PRICES = {
    0: -40,
    0.01: -6,
    0.06: 0,
    0.15: 10,
    0.25: 50,
    0.5: 83,
    0.75: 102,
    0.95: 143,
    0.99: 220,
    1: 450,
}


def load_factors(site: Site, year: Dataset) -> dict[str, float]:
    """For each load series, what fits the year's load to the producers and to a pipe network's design."""
    peak_mw, factors = float(year.series[HEAT_LOAD].values.max()), dict[str, float]()
    for network, whole in site.heat_networks.items():
        table, assets = whole.metered, [a for a in site.assets.values() if a.network == network]
        made_mw = sum(float(offer.capacity_mw) for a in assets if (offer := a.offer({})) is not None)
        rated_mw = min([made_mw, *(a.peak_mw for a in assets if isinstance(a, NetworkLayout))])
        if rated_mw and table.load_share:
            factor = PEAK_SHARE * rated_mw / (table.load_share * peak_mw)
            factors[table.load_series] = min(factor, factors.get(table.load_series, factor))
    return factors


def scaled_to(site: Site, year: Dataset) -> Dataset:
    load, factors = year.series[HEAT_LOAD], load_factors(site, year)
    series = {**year.series, **{n: Series(load.edges_s, load.values * f) for n, f in factors.items()}}
    return replace(year, series=series, source=year.source + ", load scaled to the site" * bool(factors))


def synthetic_year(year: int = 2025, seed: int = 0) -> Dataset:
    """Every standard series, hourly, for one UTC year. The same year and seed give the same values."""
    hours = _Hours.of(year)
    chance = Chance(np.random.default_rng([year, seed]), len(hours.day))

    clearness = 1 / (1 + np.exp(-1.7 * chance.drift(16) + 0.8 * hours.winter))
    irradiance_w_m2 = clear_sky_w_m2(hours.day) * (0.15 + 0.85 * clearness)
    outdoor_c = _outdoor_c(hours, chance, clearness)
    windiness = chance.drift(24, smooth_h=3) + 0.25 * hours.winter
    local_windiness = 0.9 * windiness + 0.4 * chance.drift(3) + 0.5 * hours.peak(14, 4) - 0.2
    wind_m_s = np.maximum(1.9 + 0.42 * local_windiness, 0.4) ** 2
    wind_mw = _fleet_wind_mw(windiness)
    pv_mw = PV_FLEET_MW * 0.9 * irradiance_w_m2 / 1000
    electric_load_mw = _electric_load_mw(hours, chance, outdoor_c)
    price = _price_eur_mwh(hours, chance, electric_load_mw - wind_mw - pv_mw)
    wind_forecast_mw = _fleet_wind_mw(windiness + 0.25 * chance.drift(6))
    # The system is short when the wind brings less than was forecast.
    shortness = (wind_forecast_mw - wind_mw) / 500 + 0.8 * chance.drift(3)

    columns = {
        PRICE: price,
        "price_up_eur_mwh": price + 45 * np.maximum(shortness - 0.3, 0) ** 1.5,
        "price_down_eur_mwh": price - 35 * np.maximum(-shortness - 0.1, 0),
        HEAT_LOAD: _heat_load_mw(hours, chance, outdoor_c),
        OUTDOOR: outdoor_c,
        WIND_SPEED: wind_m_s,
        IRRADIANCE: irradiance_w_m2,
        "electric_load_mw": electric_load_mw,
        "wind_mw": wind_mw,
        "pv_mw": pv_mw,
        "wind_forecast_mw": wind_forecast_mw,
        "pv_forecast_mw": np.clip(pv_mw * (1 + 0.2 * chance.drift(8)), 0, PV_FLEET_MW),
    }
    return hours.dataset(columns, f"synthetic Nordic year, seed {seed}")


def danish_town_year(year: int = 2025, seed: int = 0) -> Dataset:
    """Price, heat load and weather of a town in Jutland that needs about 120 GWh, hourly for one UTC year.

    The constants are fitted to summary statistics of March to December 2025: Billund's load against the
    temperature, and western Denmark's prices by hour, season and weekday.
    """
    hours = _Hours.of(year, "Europe/Copenhagen")
    chance = Chance(np.random.default_rng([year, seed]), len(hours.day))

    clearness = 1 / (1 + np.exp(-1.7 * chance.drift(16) + 0.8 * hours.winter - 0.3))
    irradiance_w_m2 = clear_sky_w_m2(hours.day, *_JUTLAND_DEG) * (0.15 + 0.85 * clearness)
    windiness = chance.drift(24, smooth_h=3) + 0.25 * hours.winter
    outdoor_c = 10 - 7.2 * hours.winter + 2.3 * chance.drift(80, smooth_h=8)
    outdoor_c += (1.8 - hours.winter) * np.cos(2 * np.pi * (hours.local_hour - 15) / 24)

    felt_c = 0.6 * outdoor_c + 0.4 * _lagged(outdoor_c, 24)
    load_mw = 4.5 + 1.4 * 1.5 * np.logaddexp(0, (15.5 - felt_c) / 1.5)
    load_mw *= 0.98 + 0.15 * hours.peak(7.5, 2) + 0.04 * chance.drift(5)

    # The demand that wind and sun leave ranks the hours, and an hour's rank sets its price.
    working = np.where(hours.weekend, 0, 0.25 * hours.peak(7.5, 1.7) + 0.27 * hours.peak(13, 5))
    evening = 0.33 * hours.peak(19.3 - 1.7 * hours.winter, 2)
    renewable = _fleet_wind_mw(windiness) / WIND_FLEET_MW + 1.19 * irradiance_w_m2 / 1000
    residual = working + evening - renewable + 0.11 * chance.drift(2)
    price = np.interp(residual, np.quantile(residual, list(_DANISH_PRICES)), list(_DANISH_PRICES.values()))

    columns = {
        PRICE: price,
        HEAT_LOAD: load_mw,
        OUTDOOR: outdoor_c,
        WIND_SPEED: np.maximum(2.3 + 0.48 * windiness, 0.4) ** 2,
        IRRADIANCE: irradiance_w_m2,
    }
    return hours.dataset(columns, f"synthetic year of a Danish town, seed {seed}")


@dataclass(frozen=True, slots=True)
class _Hours:
    """The calendar at the middle of each hour."""

    start_s: float
    day: Floats  # since New Year, UTC
    local_hour: Floats
    weekend: Bools

    @classmethod
    def of(cls, year: int, timezone: str = ZONE) -> "_Hours":
        start_s, end_s = (datetime(y, 1, 1, tzinfo=UTC).timestamp() for y in (year, year + 1))
        middles_s = np.arange(start_s + HOUR_S / 2, end_s, HOUR_S)
        zone = ZoneInfo(timezone)
        local = [datetime.fromtimestamp(time_s, zone) for time_s in middles_s]
        return cls(
            start_s,
            day=(middles_s - start_s) / DAY_S,
            local_hour=np.array([moment.hour + 0.5 for moment in local]),
            weekend=np.array([moment.weekday() >= 5 for moment in local]),
        )

    def dataset(self, columns: Mapping[str, Floats], source: str) -> Dataset:
        series = {name: Series.regular(self.start_s, HOUR_S, v.round(2) + 0.0) for name, v in columns.items()}
        return Dataset(series, source=source, synthetic=True)

    @property
    def winter(self) -> Floats:
        """1 at the coldest, in late January, and -1 half a year later."""
        return np.cos(2 * np.pi * (self.day - 25) / _YEAR_DAYS)

    def peak(self, at_hour: Quantity, width_h: float) -> Floats:
        """A bell of height 1 around a local time of day."""
        distance_h = (self.local_hour - at_hour + 12) % 24 - 12
        bell: Floats = np.exp(-0.5 * (distance_h / width_h) ** 2)
        return bell


@dataclass(frozen=True, slots=True)
class Chance:
    """Random series of one length."""

    generator: np.random.Generator
    length: int

    def drift(self, memory_h: float, smooth_h: float = 1.0) -> Floats:
        """Noise of mean 0 and deviation 1 that forgets in about `memory_h` hours."""
        noise = _lagged(_lagged(self.generator.standard_normal(self.length), memory_h), smooth_h)
        scaled: Floats = (noise - noise.mean()) / noise.std()
        return scaled


def _lagged(values: Floats, time_constant_h: float) -> Floats:
    """A first-order lag. The year's end stands in for the time before its start."""
    weights = np.exp(-np.arange(np.ceil(6 * time_constant_h)) / time_constant_h)
    return np.convolve(np.pad(values, (len(weights) - 1, 0), "wrap"), weights / weights.sum(), "valid")


def clear_sky_w_m2(
    day: Floats, latitude_deg: float = LATITUDE_DEG, longitude_deg: float = LONGITUDE_DEG
) -> Floats:
    """`day` counts from New Year, UTC."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / _YEAR_DAYS)
    hour_angle = 2 * np.pi * (day - 0.5) + np.radians(longitude_deg)
    latitude = np.radians(latitude_deg)
    height = np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    # A low sun shines through more air, so the output falls faster than the sine of its height.
    irradiance_w_m2: Floats = 1080 * np.maximum(height, 0) ** 1.2
    return irradiance_w_m2


def _outdoor_c(hours: _Hours, chance: Chance, clearness: Floats) -> Floats:
    fronts_c = (3.7 + 1.3 * hours.winter) * chance.drift(80, smooth_h=8)
    # Days swing most in summer and under a clear sky.
    swing_c = (2.4 - 1.6 * hours.winter) * (0.4 + 1.2 * _lagged(clearness, 6))
    return 6.3 - 11.5 * hours.winter + fronts_c + swing_c * np.cos(2 * np.pi * (hours.local_hour - 15) / 24)


def _heat_load_mw(hours: _Hours, chance: Chance, outdoor_c: Floats) -> Floats:
    felt_c = 0.6 * outdoor_c + 0.4 * _lagged(outdoor_c, 24)  # buildings cool slowly
    space_mw = 53 * np.logaddexp(0, (15.3 - felt_c) / 1.5) * 1.5
    space_mw *= np.where(hours.weekend, 0.98, 0.98 + 0.07 * hours.peak(9, 3.5))  # office ventilation
    morning = np.where(hours.weekend, hours.peak(10.5, 2.5), hours.peak(7.5, 1.5))
    water_mw = 205 + 70 * morning + 65 * hours.peak(20, 2.2)
    load_mw: Floats = (space_mw + water_mw) * (1 + 0.015 * chance.drift(5))
    return load_mw


def _electric_load_mw(hours: _Hours, chance: Chance, outdoor_c: Floats) -> Floats:
    heating_mw = 145 * np.maximum(15 - _lagged(outdoor_c, 12), 0)
    activity_mw = 1150 * hours.peak(10, 3) + 1150 * hours.peak(18.5, 3)
    activity_mw *= np.where(hours.weekend, 0.55, 1.2)
    load_mw: Floats = 7150 + heating_mw + activity_mw + 130 * chance.drift(12)
    return load_mw


def _fleet_wind_mw(windiness: Floats) -> Floats:
    share: Floats = 0.92 / (1 + np.exp(1.0 - 1.25 * windiness))
    return WIND_FLEET_MW * share


def _price_eur_mwh(hours: _Hours, chance: Chance, residual_mw: Floats) -> Floats:
    """A supply curve over the load that wind and sun leave: flat near zero, steep when power is scarce."""
    # Hydropower follows the seasons, so much of the slow swing in load never reaches the price.
    tightness = (residual_mw - 0.7 * _lagged(residual_mw, 300) - 0.3 * residual_mw.mean()) / 1500
    peaks = np.where(hours.weekend, 0.35, 1.0) * (hours.peak(8.5, 1.5) + hours.peak(19.5, 1.8))
    tightness += 0.8 * peaks + 0.3 * chance.drift(200) + 0.15 * chance.drift(2)
    usual = 14 * np.logaddexp(0, 2 * (tightness + 1.2))
    spikes = 150 * peaks * np.maximum(tightness + 0.7 * chance.drift(8) - 2.4, 0)
    surplus = 6 * np.maximum(-tightness - 1.7, 0)
    price_eur_mwh: Floats = usual + spikes - surplus
    return price_eur_mwh
