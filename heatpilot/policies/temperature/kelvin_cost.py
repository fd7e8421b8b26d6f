"""What the producers lose by a kelvin more on the supply or the return, before any plan is made."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import RETURN, SUPPLY, of_network
from heatpilot.model.snapshot import Window
from heatpilot.policies.merit import most_heat_mw, supply

TRIAL_K = 5.0
# A tank is taken to fill or empty in no less than this, since prices stay high or low for about so long.
_SWING_H = 8.0


class KelvinCost(NamedTuple):
    supply_eur_h: Floats
    return_eur_h: Floats
    heat_eur_mwh: float  # the mean marginal cost


def with_water(series: Mapping[str, Floats], network: str, key: str, more_k: float) -> dict[str, Floats]:
    return {**series, of_network(network, key): series[of_network(network, key)] + more_k}


def kelvin_cost(window: Window, network: str, sent_mw: Floats) -> KelvinCost:
    """The units run in merit order, and tanks move the production into the cheapest steps."""
    site, states, hours = window.snapshot.site, window.snapshot.states, window.grid.hours
    units = [
        name
        for name, state in states.items()
        if state.available and site.assets[name].network == network and site.assets[name].offer({})
    ]
    if not units:
        return KelvinCost(0 * hours, 0 * hours, 0.0)

    def costs_eur_mwh(series: Mapping[str, Floats]) -> Floats:
        return supply(site, network, series, units, steered=True)[0]

    costs, most_mw = supply(site, network, window.series, units, steered=True, states=states)
    for row, name in enumerate(units):
        if window.held(name) is not None:
            most_mw[row] = most_heat_mw(window, name)
    made_mw = _production_mw(window, network, costs, most_mw, sent_mw)
    order, steps = costs.argsort(axis=0), np.arange(len(hours))
    cheaper_mw = np.empty_like(most_mw)
    cheaper_mw[order, steps] = most_mw[order, steps].cumsum(axis=0) - most_mw[order, steps]
    heat_mw = np.clip(made_mw - cheaper_mw, 0.0, most_mw)
    marginal_eur_mwh = np.where(cheaper_mw <= sent_mw, costs, costs.min(axis=0)).max(axis=0)
    # A hotter supply brings a cooler return, so that is the side to try.
    by_supply, by_return = (
        (heat_mw * (costs_eur_mwh(with_water(window.series, network, key, more_k)) - costs)).sum(axis=0)
        / more_k
        for key, more_k in ((SUPPLY, TRIAL_K), (RETURN, -TRIAL_K / 2))
    )
    return KelvinCost(by_supply, by_return, float(marginal_eur_mwh @ hours / hours.sum()))


def _production_mw(window: Window, network: str, costs: Floats, most_mw: Floats, sent_mw: Floats) -> Floats:
    """All that costs less than one threshold, as far as the tanks can take or give the difference."""
    site, hours = window.snapshot.site, window.grid.hours
    charge_mw = discharge_mw = 0.0
    for name, tank in site.assets.items():
        if isinstance(tank, HeatStore) and tank.network == network and window.held(name) is None:
            charge_mw += min(tank.max_charge_mw, tank.capacity_mwh / _SWING_H)
            discharge_mw += min(tank.power_mw, tank.capacity_mwh / _SWING_H)
    if not charge_mw:
        return sent_mw
    thresholds = np.sort(costs, axis=None)[:: max(costs.size // 64, 1), None, None]
    offered_mw = (most_mw * (costs <= thresholds)).sum(axis=1)
    made_mw = np.clip(offered_mw, np.maximum(sent_mw - discharge_mw, 0.0), sent_mw + charge_mw)
    best_mw: Floats = made_mw[np.abs((made_mw - sent_mw) @ hours).argmin()]
    return best_mw
