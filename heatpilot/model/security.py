"""What the N-1 rule and the status both assume about the loss of a unit."""

import math

import numpy as np

from heatpilot.model.actuator import Actuator, Offer, Role
from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState

# What a unit reaches in this time counts as there at once. The water in the pipes bridges it.
AT_ONCE_S = 60.0
# A network's series in a plan that has the rule: the heat that the worst loss would leave unmet.
UNCOVERED_MW, UNCOVERED_MWH = "uncovered_mw", "uncovered_mwh"


def units_of(site: Site, network: str) -> list[str]:
    """The producers, stores and links that can be lost, and that can stand in for one another."""
    return [
        name
        for name, asset in site.assets.items()
        if (isinstance(asset, HeatLink) or site.rated[name][0].role in (Role.PRODUCER, Role.STORE))
        and network in dict(site.rated[name][0].heat_per_unit)
    ]


def capacity_mw(offer: Offer, state: AssetState | None) -> Quantity:
    """What a producer offers, as far as it has been found able to."""
    return offer.capacity_mw if state is None else np.minimum(offer.capacity_mw, state.capacity_mw)


def is_hot_enough(asset: Asset, conditions: Conditions) -> Quantity:
    """1 where its water can serve the load without another unit to top it up."""
    if (hottest_c := asset.hottest_supply_c) is None:
        return 1.0
    return 1.0 * (conditions.get(of_network(asset.network, SUPPLY), hottest_c) <= hottest_c)


def ramped_mw(main: Actuator, after_s: Quantity) -> Quantity:
    """How far a running unit can rise in this time. A negative time lies before it begins to."""
    if main.ramp_per_s == math.inf:
        return (main.high - main.low) * (after_s >= 0)
    return main.ramp_per_s * np.maximum(after_s, 0.0)


def started_mw(main: Actuator, state: AssetState | None, after_s: Quantity) -> Quantity:
    """What it can give this long after the order to start, but for its capacity."""
    warm_s = after_s - max(main.start_s, 0.0 if state is None else state.start_delay_s)
    return main.min_on * (warm_s >= 0) + ramped_mw(main, warm_s)
