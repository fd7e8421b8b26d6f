"""The assets to size, which keys follow a size, and the goal that weighs the sizes.

To make a new kind sizable, create its size-limited variables with `block.sized` and other values that grow
with it with `block.scaled`. Then name its size here, and the keys that follow it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.assets.producer import Producer
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.assets.surplus.cooler import Cooler
from heatpilot.model.assets.surplus.heat_source import HeatSource
from heatpilot.model.assets.surplus.solar_thermal import SolarThermal
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.site.site import Site
from heatpilot.policies.milp.block import Choice
from heatpilot.policies.milp.penalties import TIE_BREAK
from heatpilot.studies.appraisal import Costs, annuity_factor

_MONEY = ("investment_eur", "fixed_eur_per_year")
_TURBINE = ("power_mw", "condensing_power_mw", "bypass_mw")
LEVELS = ("min_mwh", "reserve_mwh", "initial_mwh", "end_mwh")


class Size(NamedTuple):
    value: float
    unit: str
    keys: tuple[str, ...]  # all that stay in proportion to it


def size_of(asset: Asset) -> Size | None:
    """None for a kind whose formulation marks no limit as `sized`."""
    if isinstance(asset, HeatSource) and asset.series is not None:  # its supplier decides what it has
        return None
    if isinstance(asset, SolarThermal):
        return Size(asset.area_m2, "m²", ("area_m2", *_MONEY))
    if isinstance(asset, Cooler):
        return Size(asset.heat_mw, "MW", ("heat_mw", *_MONEY))
    if isinstance(asset, Producer):
        own = ("heat_mw", "min_load_mw", "capacity_mw", "ramp_mw_per_min", "start_cost_eur")
        return Size(asset.heat_mw, "MW", (*own, *_TURBINE, *_MONEY))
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


# In MW or MWh. A size that ends here pays without limit.
LARGEST = 1e7
# Far above the tie-breaks, and far below the penalties for heat that is not delivered.
SMALLEST_EUR_MWH = 1000.0


class Candidate(NamedTuple):
    size: Size  # in the site file
    costs: Costs  # at that size
    low: float = 0.0
    high: float = LARGEST

    def annuity_eur(self, rate: float) -> float:
        """A year's capital cost of each MW or MWh."""
        return self.costs.investment_eur / annuity_factor(rate, self.costs.lifetime_years) / self.size.value

    @property
    def fixed_eur(self) -> float:
        """A year's fixed cost of each MW or MWh."""
        return self.costs.fixed_eur_per_year / self.size.value


def candidates_of(
    site: Site, costs: Mapping[str, Costs], low: Mapping[str, float], high: Mapping[str, float]
) -> dict[str, Candidate]:
    for flag, bounds in (("--min", low), ("--max", high)):
        for name, bound in bounds.items():
            if name not in costs:
                raise InputError(f"{flag}: {name!r} is not among --assets; {suggest(name, costs)}")
            if bound >= LARGEST:
                raise InputError(f"{flag}: {name}={bound:g} is too large; give MW or MWh, below {LARGEST:g}")
    candidates = {}
    for name in costs:
        if (size := size_of(site.assets[name])) is None:
            raise InputError(
                f"--assets: {name!r} is of the kind {site.assets[name].kind}, which has no size to choose; "
                "name heat pumps, boilers, CHP units, heat stores, batteries, links, wind, PV, solar fields, "
                "coolers, or heat sources without a series"
            )
        candidate = candidates[name] = Candidate(
            size, costs[name], low.get(name, 0.0), high.get(name, LARGEST)
        )
        if candidate.low > candidate.high:
            raise InputError(f"--min: {name}={candidate.low:g} is above its --max; lower it")
    return candidates


def least_cost(candidates: Mapping[str, Candidate], rate: float, years: float) -> dict[str, Choice]:
    """The goal of least total cost over a period of so many `years`. What is free is kept small."""
    return {
        name: Choice(c.size.value, c.low, c.high, max(years * (c.annuity_eur(rate) + c.fixed_eur), TIE_BREAK))
        for name, c in candidates.items()
    }


def least_size(candidates: Mapping[str, Candidate]) -> dict[str, Choice]:
    """The goal of the fewest MWh of stores."""
    for name in (name for name, c in candidates.items() if c.size.unit != "MWh"):
        raise InputError(
            f"--goal smallest: {name!r} is no store; name only stores in --assets, or use --goal cheapest"
        )
    return {name: Choice(c.size.value, c.low, c.high, SMALLEST_EUR_MWH) for name, c in candidates.items()}


def fixed_at(candidates: Mapping[str, Candidate], sizes: Mapping[str, float]) -> dict[str, Choice]:
    return {name: Choice(c.size.value, sizes[name], sizes[name], 0.0) for name, c in candidates.items()}
