"""What an asset's size is, and which keys of the site file follow it."""

from typing import NamedTuple

from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.assets.producer import Producer
from heatpilot.model.assets.renewable import Renewable

_MONEY = ("investment_eur", "fixed_eur_per_year")
_TURBINE = ("power_mw", "condensing_power_mw", "bypass_mw")
LEVELS = ("min_mwh", "reserve_mwh", "initial_mwh", "end_mwh")


class Size(NamedTuple):
    value: float
    unit: str
    keys: tuple[str, ...]  # all that stay in proportion to it


def size_of(asset: Asset) -> Size | None:
    """None for a kind whose formulation marks no limit as `sized`."""
    if isinstance(asset, Producer):
        return Size(asset.heat_mw, "MW", ("heat_mw", "ramp_mw_per_min", "start_cost_eur", *_TURBINE, *_MONEY))
    keys: tuple[str, ...]
    if isinstance(asset, HeatStore):
        keys = ("capacity_mwh", "volume_m3", "power_mw", "charge_mw", *LEVELS, *_MONEY)
        return Size(asset.capacity_mwh, "MWh", keys)
    if isinstance(asset, Battery):
        keys = ("capacity_mwh", "power_mw", "charge_mw", "min_mwh", "initial_mwh", "end_mwh", *_MONEY)
        return Size(asset.capacity_mwh, "MWh", keys)
    if isinstance(asset, Renewable):
        return Size(asset.capacity_mw, "MW", ("capacity_mw", *_MONEY))
    if isinstance(asset, HeatLink):
        return Size(asset.heat_mw, "MW", ("heat_mw", "reverse_mw", *_MONEY))
    return None
