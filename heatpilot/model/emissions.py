"""The CO2 of a plan or of a tick."""

from collections.abc import Mapping

import numpy as np

from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.site import Site


def emissions_t_per_h(site: Site, assets: Mapping[str, Conditions]) -> Quantity:
    """From each asset's `fuel_mw` and `electricity_mw`."""
    drawn_mw: dict[str, Quantity] = dict.fromkeys(site.grid_connections, 0.0)
    burnt_t_per_h = 0.0
    for name, asset in site.assets.items():
        drawn_mw[asset.connection] = drawn_mw[asset.connection] + assets[name]["electricity_mw"]
        burnt_t_per_h = burnt_t_per_h + asset.fuel_co2_t_mwh * assets[name].get("fuel_mw", 0.0)
    connections = site.grid_connections
    return burnt_t_per_h + sum(connections[n].co2_t_mwh * np.maximum(mw, 0.0) for n, mw in drawn_mw.items())
