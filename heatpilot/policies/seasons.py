"""What heat in a seasonal store is worth at the horizon's end, if the coming year is like the recorded one.

At a given worth of its heat, a store takes all that is cheaper and replaces all that is dearer. So, backwards
through the year, each worth has a level that just lasts. The worth grows with time as the heat is lost.

Start costs, grid limits, reserves and outages do not count, and linked networks count as one. Only the MILP
in a daemon or a backtest uses it.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.conditions import derive
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.policies.horizon import store_cycles_s
from heatpilot.policies.long_runs import linked_networks
from heatpilot.policies.merit import supply

SLICES = 32
_SEASONAL_CYCLE_S = 28 * DAY_S
_DAYS = 365
_LEAST_KNOWN_SHARE = 0.9
# Equally likely: the seasons come this many days earlier or later than they did.
_SHIFTS = np.array([-14, -7, 0, 7, 14])
# The worths that are tried: from 1 to about 2,000 EUR/MWh, each 2 % above the one before.
_RATIO = 1.02
_WORTHS_EUR_MWH = _RATIO ** np.arange(385)


def seasonal_stores(site: Site) -> dict[str, HeatStore]:
    """Those that take over four weeks to fill and empty, and have no level to end at."""
    return {
        name: asset
        for name, cycle_s in store_cycles_s(site).items()
        if isinstance(asset := site.assets[name], HeatStore)
        and asset.end_mwh is None
        and cycle_s > _SEASONAL_CYCLE_S
    }


class SeasonalWorth:
    """Works it out once a day, and when the site changes or earlier history comes."""

    def __init__(self) -> None:
        self._site: Site | None = None
        self._days: list[float] = []
        self._worths: dict[str, Floats] = {}

    def eur_mwh(self, site: Site, archive: Mapping[str, Series], now_s: float) -> dict[str, Floats]:
        days = [now_s // DAY_S, *(past.start_s // DAY_S for past in archive.values())]
        if site is not self._site or days != self._days:
            self._site, self._days, self._worths = site, days, worths_eur_mwh(site, archive, now_s)
        return self._worths


def worths_eur_mwh(site: Site, archive: Mapping[str, Series], now_s: float) -> dict[str, Floats]:
    """Of each of a store's `SLICES`, from the bottom up. Empty without a recorded year."""
    stores = seasonal_stores(site)
    if not stores or (year := _coming_year(site, archive, now_s)) is None:
        return {}
    worths: dict[str, Floats] = {}
    for name, store in stores.items():
        if name not in worths:  # those of linked networks count as one store
            networks = linked_networks(site, store.network)
            alike = {key: other for key, other in stores.items() if other.network in networks}
            inflows_mwh = _inflows_mwh(site, networks, list(alike.values()), *year)
            first_day = round((now_s % DAY_S + site.control.horizon_s) / DAY_S)
            worths |= dict.fromkeys(alike, _worth_eur_mwh(list(alike.values()), inflows_mwh, first_day))
    return worths


def _coming_year(
    site: Site, archive: Mapping[str, Series], now_s: float
) -> tuple[Mapping[str, Floats], NDArray[np.intp]] | None:
    """The hours of the last year that are on record, at this year's rates, and the day of each."""
    edges_s = floor_time(now_s, DAY_S) + HOUR_S * np.arange(-24 * _DAYS, 1.0)
    series = {
        name: np.full(24 * _DAYS, site.unpublished_limits[name])
        if name in site.unpublished_limits
        else archive.get(name, EMPTY).means(edges_s)
        for name in site.series_needed
    }
    (hours,) = np.nonzero(np.isfinite(list(series.values())).all(axis=0))
    if len(hours) < _LEAST_KNOWN_SHARE * 24 * _DAYS:
        return None
    known = {name: values[hours] for name, values in series.items()}
    conditions = derive(site, known, edges_s[hours] + _DAYS * DAY_S)
    return {name: np.asarray(values) for name, values in conditions.items()}, hours // 24


def _inflows_mwh(
    site: Site,
    networks: set[str],
    stores: list[HeatStore],
    series: Mapping[str, Floats],
    days: NDArray[np.intp],
) -> Floats:
    """What the stores gain on each day (rows) at each of the worths (columns)."""
    free = [name for name in site.assets if name not in site.must_take]
    spare_mw, offers = np.zeros(len(days)), []
    for network in sorted(networks):
        table = site.heat_networks[network]
        spare_mw += supply(site, network, series, site.must_take)[1].sum(axis=0)
        spare_mw -= series[table.load_series] * table.load_share
        offers.append(supply(site, network, series, free, steered=True))
    costs, capacities_mw = map(np.vstack, zip(*offers, strict=True))
    order = costs.argsort(axis=0)
    flows_mw = np.vstack([spare_mw, np.take_along_axis(capacities_mw, order, 0)]).cumsum(axis=0)
    flows_mw = flows_mw.clip(
        -sum(store.max_discharge_mw(series) for store in stores), sum(store.max_charge_mw for store in stores)
    )
    # Each unit in merit order adds to the flow, from the first worth that covers its cost.
    columns = np.vstack([np.zeros(len(days), int), _WORTHS_EUR_MWH.searchsorted(np.sort(costs, axis=0))])
    width = len(_WORTHS_EUR_MWH) + 1
    added_mwh = np.bincount(
        (days * width + columns).ravel(), np.diff(flows_mw, axis=0, prepend=0.0).ravel(), _DAYS * width
    )
    inflows_mwh: Floats = added_mwh.reshape(_DAYS, width).cumsum(axis=1)[:, :-1]
    return inflows_mwh


def _worth_eur_mwh(stores: list[HeatStore], inflows_mwh: Floats, first_day: int) -> Floats:
    capacity_mwh, kept_mwh = sum(s.capacity_mwh for s in stores), sum(s.kept_mwh for s in stores)
    retention = sum((1 - s.loss_per_hour) ** 24 * s.capacity_mwh for s in stores) / capacity_mwh
    retention = max(retention, 1e-3)
    columns = np.arange(len(_WORTHS_EUR_MWH))
    lasting_mwh = np.zeros((len(_SHIFTS), len(columns)))
    for day in reversed(range(_DAYS)):
        grown = np.minimum(columns - round(day * math.log(retention, _RATIO)), columns[-1])
        inflow_mwh = inflows_mwh[(first_day + day + _SHIFTS) % _DAYS][:, grown]
        lasting_mwh = ((lasting_mwh - inflow_mwh) / retention).clip(kept_mwh, capacity_mwh)
    # The reserve is never used, so it is worth no more than the heat just above it.
    levels_mwh = np.maximum((np.arange(SLICES) + 0.5) / SLICES * capacity_mwh, kept_mwh)
    wanting = (lasting_mwh[:, None, :] > levels_mwh[:, None]).sum(axis=2)
    worth_eur_mwh: Floats = np.append(0.0, _WORTHS_EUR_MWH)[wanting].mean(axis=0)
    return worth_eur_mwh
