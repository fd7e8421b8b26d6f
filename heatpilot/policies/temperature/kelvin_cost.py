"""What the producers lose by a kelvin more on a network's supply or return."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.plan import Draft
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import RETURN, SUPPLY, of_network
from heatpilot.model.snapshot import Window
from heatpilot.model.time import DAY_S
from heatpilot.policies.merit import supply

TRIAL_K = 5.0


class KelvinCost(NamedTuple):
    supply_eur_h: Floats
    return_eur_h: Floats
    heat_eur_mwh: float  # what heat is worth as the horizon ends


def with_water(series: Mapping[str, Floats], network: str, key: str, more_k: float) -> dict[str, Floats]:
    return {**series, of_network(network, key): series[of_network(network, key)] + more_k}


def kelvin_cost(window: Window, network: str, draft: Draft) -> KelvinCost:
    """Each unit makes the draft's heat, and is asked for its offer at other temperatures."""
    site, hours = window.snapshot.site, window.grid.hours
    units = [name for name, unit in site.assets.items() if unit.network == network and unit.offer({})]
    if not units:
        return KelvinCost(0 * hours, 0 * hours, 0.0)
    # A CHP unit's costs go by its fire, whatever its valves do.
    made_mw = np.array([draft.assets[name][site.rated[name][0].point] for name in units])
    costs = supply(site, network, window.series, units, steered=True)[0]

    def per_k(key: str, more_k: float) -> Floats:
        others = supply(site, network, with_water(window.series, network, key, more_k), units, steered=True)[
            0
        ]
        eur_h: Floats = (made_mw * (others - costs)).sum(axis=0) / more_k
        return eur_h

    # A shortfall's penalty is no worth of heat.
    marginal_eur_mwh = np.minimum(draft.networks[network].marginal_eur_mwh, costs.max(axis=0))
    last = window.grid.ends_s > window.grid.edges_s[-1] - DAY_S
    worth_eur_mwh = float(np.average(np.maximum(marginal_eur_mwh, 0.0), weights=hours * last))
    # A hotter supply brings a cooler return, so that is the side to try.
    return KelvinCost(per_k(SUPPLY, TRIAL_K), per_k(RETURN, -TRIAL_K / 2), worth_eur_mwh)
