"""What sort of series a name stands for in a site."""

from typing import Literal

from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.series_names import IRRADIANCE, WIND_SPEED, is_price
from heatpilot.model.site import Site

Sort = Literal["price", "load", "solar", "wind", "wind_speed", "other"]

_STANDARD: dict[str, Sort] = {
    IRRADIANCE: "solar",
    "pv_mw": "solar",
    "wind_mw": "wind",
    WIND_SPEED: "wind_speed",
}


def sort_of(site: Site, name: str) -> Sort:
    if name in _STANDARD:
        return _STANDARD[name]
    if is_price(name):
        return "price"
    for asset in site.assets.values():
        if isinstance(asset, Renewable) and asset.series == name:
            return "solar" if asset.weather_series == IRRADIANCE else "wind"
    return "load" if name.endswith("_mw") else "other"
