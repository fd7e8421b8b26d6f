"""The two cities. The thesis's series and profiles are unpublished, so these are built to its totals."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from heatpilot.city.building import city_of
from heatpilot.model.assets.renewable import Pv
from heatpilot.model.city.city import City, CityFile
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD, IRRADIANCE, WIND_SPEED
from heatpilot.model.time import HOUR_S
from heatpilot.papers.inputs import HELSINKI_LOAD, helsinki_load_mw, require_means, wind_share, with_mean
from heatpilot.reports.studies.evidence import Calibrated
from heatpilot.simulators.synthetic import Chance, clear_sky_w_m2
from heatpilot.studies.hourly import YEAR_H, Hourly

SERIES = (ELECTRIC_LOAD, HEAT_LOAD, WIND_SPEED, IRRADIANCE)
TIMEZONE = "Europe/Helsinki"
POINTS = {"A": [2.5, 0.5], "B": [2.5, 2.5], "C": [4.5, 7.5]}
SHANGHAI_CENTRE = [42.5, 42.5]
WIND_CAPACITY_FACTOR = 0.26

_PROFILES = {
    "offices": ([5, 5, 5, 5, 5, 6, 8, 12, 15, 16, 16, 16, 16, 16, 16, 15, 13, 10, 8, 7, 6, 6, 5, 5], 0.7),
    "industry": ([8, 8, 8, 8, 8, 9, 11, 12, 12, 12, 12, 12, 12, 12, 12, 11, 11, 10, 10, 9, 9, 9, 8, 8], 0.85),
    "homes": ([7, 6, 6, 6, 6, 6, 8, 10, 10, 9, 9, 9, 9, 9, 9, 10, 12, 14, 15, 15, 15, 14, 12, 9], 1.1),
}
_DENSITY_KEYS = ("density_mw_km2", "width_per_km2", "ring_km", "floor_mw_km2")


def _consumers(*densities: tuple[float, ...]) -> dict[str, Any]:
    return {
        name: {"profile": profile, "weekend": weekend, **dict(zip(_DENSITY_KEYS, density, strict=False))}
        for (name, (profile, weekend)), density in zip(_PROFILES.items(), densities, strict=True)
    }


def _serving(kind: str, share: float, cop: float) -> dict[str, Any]:
    return {"kind": kind, "load_share": share, "cop": cop, "existing": True}


HELSINKI: dict[str, Any] = {
    "name": "Helsinki",
    "timezone": TIMEZONE,
    "centre_km": [3, 3],
    "grid": {"columns": 10, "rows": 10},
    "consumers": _consumers((4.167, 0.06, 0), (0.833, 0.02, 12), (0.565, 0.006, 3)),
    "carriers": {
        "electricity": {"base": [2.5, 7.5], "load_series": ELECTRIC_LOAD, "loss_share": 0.03},
        # The thesis lets the base take any surplus, also of heat.
        "heat": {"base": [4.5, 2.5], "load_series": HEAT_LOAD, "loss_share": 0.07, "export_mw": 1e8},
    },
}
_VIRTUAL = {"base": SHANGHAI_CENTRE, "limited": False, "export_mw": 1e8}
SHANGHAI: dict[str, Any] = {
    "name": "Shanghai",
    "timezone": "Asia/Shanghai",
    "centre_km": SHANGHAI_CENTRE,
    "scatter": 0.2,
    "grid": {"columns": 10, "rows": 10, "node_km": 5, "split": [{"at": SHANGHAI_CENTRE, "into": 10}]},
    "consumers": _consumers((395.8, 0.6, 0), (2.5, 0.0004, 8), (4.1, 0.03, 4, 0.6)),
    "carriers": {
        "electricity": {"base": SHANGHAI_CENTRE, "load_series": ELECTRIC_LOAD},
        "gas": _VIRTUAL,
        "heat": _VIRTUAL | {"load_series": HEAT_LOAD},
        "cooling": _VIRTUAL | {"load_series": "cooling_load_mw"},
    },
    "converters": {
        "heaters": _serving("heat_pump", 0.437, 2),
        "chillers": _serving("electric_chiller", 0.82, 3),
        "gas heaters": _serving("gas_boiler", 0.078, 1),
        "gas chillers": _serving("gas_chiller", 0.04, 0.7),
    },
}


class Place(NamedTuple):
    tables: Mapping[str, Any]
    times_s: Floats
    series: Mapping[str, Floats]  # `wind_mw` and `pv_mw` are those of 1 MW

    def city(self, **tables: Any) -> City:
        return city_of(CityFile.model_validate({**self.tables, **tables}), self.times_s, self.series)

    def within(self, hours: slice) -> "Place":
        return Place(
            self.tables, self.times_s[hours], {n: values[hours] for n, values in self.series.items()}
        )


def source(kind: str, capacity_mw: float, **keys: Any) -> dict[str, Any]:
    return {
        "kind": kind,
        "capacity_mw": float(capacity_mw),
        "series": f"{kind}_mw",
        "series_capacity_mw": 1.0,
        **keys,
    }


def helsinki(hourly: Hourly) -> Place:
    require_means(hourly, *SERIES)
    series = {
        ELECTRIC_LOAD: helsinki_load_mw(hourly, 4.37e6 / YEAR_H),
        HEAT_LOAD: with_mean(hourly.series[HEAT_LOAD], 6.6e6 / YEAR_H),
        "wind_mw": wind_share(hourly.series[WIND_SPEED], WIND_CAPACITY_FACTOR),
        "pv_mw": with_mean(np.maximum(hourly.series[IRRADIANCE], 0.0), 909 / YEAR_H),
        IRRADIANCE: hourly.series[IRRADIANCE],
    }
    return Place(HELSINKI, hourly.times_s, series)


def with_even_load(north: Place) -> Place:
    """Table 4.1 adds up to 240 of 499 MW. Here the rest lies evenly, where (3.4) would scale all up.

    That gives the 3 to 4 MW/km² on the outskirts and 7 to 8 in the centre that section 4.1.3 reports.
    """
    even = {"density_mw_km2": 0.0, "floor_mw_km2": (499 - 240) / 100}
    return north._replace(tables={**north.tables, "consumers": north.tables["consumers"] | {"rest": even}})


def with_unscaled_pv(north: Place) -> Place:
    pv_share = Pv(kind="pv", capacity_mw=1.0).potential_mw(north.series)
    return north._replace(series={**north.series, "pv_mw": np.asarray(pv_share)})


def shanghai(hours: int = YEAR_H) -> Place:
    """A made-up subtropical year, or its first hours."""
    chance, day = Chance(np.random.default_rng(2004), YEAR_H), (np.arange(YEAR_H) + 0.5) / 24
    local_hour = (24 * day + 8) % 24
    clearness = 1 / (1 + np.exp(-1.7 * chance.drift(16)))
    outdoor_c = 17.5 - 12 * np.cos(2 * np.pi * (day - 25) / 365) + 2.5 * chance.drift(80, smooth_h=8)
    outdoor_c += 3.5 * np.cos(2 * np.pi * (local_hour - 14.5) / 24)
    by_day = 1 + 0.17 * np.cos(2 * np.pi * (local_hour - 14) / 24)
    series = {
        ELECTRIC_LOAD: with_mean(by_day * (1 + 0.03 * chance.drift(24)), 65e6 / YEAR_H),
        HEAT_LOAD: with_mean(np.maximum(16 - outdoor_c, 0.0) + 1.5, 24e6 / YEAR_H),
        "cooling_load_mw": with_mean(np.maximum(outdoor_c - 18, 0.0), 47e6 / YEAR_H),
        "pv_mw": with_mean(clear_sky_w_m2(day, 31.2, 121.5) * (0.15 + 0.85 * clearness), 890 / YEAR_H),
    }
    times_s = datetime(2004, 1, 1, tzinfo=UTC).timestamp() + HOUR_S * np.arange(YEAR_H, dtype=float)
    return Place(SHANGHAI, times_s, series).within(slice(hours))


WIND_YIELD = Calibrated(
    "Helsinki's wind", "The data's speeds are scaled to the capacity factor of 0.26 that Table 5.1 implies."
)
SHANGHAI_PV = Calibrated(
    "Shanghai's PV",
    "Its 890 kWh/kWp are what Table 6.1 implies. It lies nearly by area, to give the centre's 18 MWp/km².",
)
CALIBRATED = (
    HELSINKI_LOAD,
    WIND_YIELD,
    SHANGHAI_PV,
    Calibrated(
        "The other loads and the losses",
        "Helsinki has 6.60 TWh of heat, and loses 3 % of its power and 7 % of its heat. Shanghai has 65 TWh "
        "of other electricity, 47 of cooling and 24 of heat.",
    ),
)


def input_notes(south: Place) -> list[str]:
    return [
        "Assumed: Helsinki's PV is the data's irradiance, scaled to the 909 kWh/kWp of Salpakari et al.",
        "Synthetic: the consumers' profiles, and the networks, which follow the thesis's rule.",
        "Assumed: the electric base at (2.5, 7.5) km, the heat base at (4.5, 2.5), and C at (4.5, 7.5).",
        "Synthetic trips: from home to work on weekdays, at 0.2 kWh/km, with a 3.7 kW charger at both ends.",
        f"Shanghai is synthetic. Its cooling peaks at {south.series['cooling_load_mw'].max():,.0f} MW; "
        "the thesis's figures give 25,098, which it prints as 25,860. Its base is assumed at the centre.",
    ]
