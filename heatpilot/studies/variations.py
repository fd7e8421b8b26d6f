"""The same site without some assets, and the same year at other prices."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from heatpilot.model.assets.burner import Burner
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE, SITE_MEASUREMENTS, STANDARD
from heatpilot.model.site import POINT_TABLES, Site
from heatpilot.model.time import DAY_S, floor_time
from heatpilot.studies.years import Year


def without(site: Site, names: Collection[str]) -> Site:
    """The site less these assets and the settings that name them. Every network keeps its load."""
    assets = {name: asset for name, asset in site.assets.items() if name not in names}
    if not assets:
        raise InputError("--assets names every asset, so nothing is left to compare with; name fewer")
    networks = {
        key: table.model_copy(update={"balancing_units": [u for u in table.balancing_units if u in assets]})
        for key, table in site.heat_networks.items()
    }
    try:
        smaller = _rebuilt(
            site, assets=assets, networks=networks, devices={}, **{key: {} for key in POINT_TABLES}
        )
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--assets: the site is not valid without {', '.join(names)}: {problem}") from None
    points = {*STANDARD, *SITE_MEASUREMENTS, *smaller.series_needed}
    points.update(point for asset in assets.values() for point in asset.points())
    tables = site.model_dump(include=set(POINT_TABLES)).items()
    return _rebuilt(smaller, **{key: {p: table[p] for p in table if p in points} for key, table in tables})


def price_level(site: Site, year: Year, change: float) -> tuple[Site, Year]:
    """Every electricity price moves by `change` times the year's mean. The spread stays."""
    price = year.dataset.series[PRICE]
    mean = price.means(np.array([year.start_s, year.end_s]))[0]
    return site, _with_series(year, {PRICE: Series(price.edges_s, price.values + change * abs(mean))})


def price_spread(site: Site, year: Year, change: float) -> tuple[Site, Year]:
    """Every electricity price's distance from its UTC day's mean grows by `change`. The level stays."""
    price = year.dataset.series[PRICE]
    days_s = np.arange(floor_time(price.start_s, DAY_S), price.end_s + DAY_S, DAY_S)
    daily = Series(days_s, price.means(days_s)).sample(price.edges_s[:-1])
    spread = Series(price.edges_s, daily + (1 + change) * (price.values - daily))
    return site, _with_series(year, {PRICE: spread})


def fuel_price(site: Site, year: Year, change: float) -> tuple[Site, Year]:
    """Every `fuel_eur_mwh` grows by `change`. The price of CO2 stays."""
    assets, scaled = dict(site.assets), {}
    for name, asset in site.assets.items():
        if not isinstance(asset, Burner):
            continue
        if isinstance(price := asset.fuel_eur_mwh, str):
            # Under a new name, since the heat's sales price may follow the same series.
            series, price = year.dataset.series[price], f"scaled_{price[-57:]}"
            scaled[price] = Series(series.edges_s, series.values * (1 + change))
        else:
            price *= 1 + change
        assets[name] = asset.model_copy(update={"fuel_eur_mwh": price})
    return _rebuilt(site, assets=assets), _with_series(year, scaled)


VARIATIONS: dict[str, Callable[[Site, Year, float], tuple[Site, Year]]] = {
    "price": price_level,
    "spread": price_spread,
    "fuel": fuel_price,
}


def _rebuilt(site: Site, **changes: Any) -> Site:
    # Not `model_copy`, which would keep what the site has cached about its assets.
    fields = {name: getattr(site, name) for name in site.model_fields_set}
    return Site.model_validate({**fields, **site.model_dump(include=set(POINT_TABLES)), **changes})


def _with_series(year: Year, series: dict[str, Series]) -> Year:
    return replace(year, dataset=replace(year.dataset, series={**year.dataset.series, **series}))
