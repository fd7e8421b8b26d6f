"""The data and the period that a scenario runs on."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np

from heatpilot.adapters.files.period import select_period
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.series_names import HEAT_LOAD, OUTDOOR, PRICE
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, floor_time, format_duration, parse_time
from heatpilot.simulators.campaign.faults import Fault, with_cold_snaps
from heatpilot.simulators.synthetic import synthetic_year

SYNTHETIC_START = "2025-03-12T06:00Z"
# The synthetic year's peak load, as a share of what the producers are rated for.
PEAK_SHARE = 0.8

_year = cache(synthetic_year)


def period_of(
    site: Site, recorded: Dataset | None, start_s: float | None, duration_s: float
) -> tuple[Dataset, float]:
    """With no start, recorded data run from their second day if they can, so that forecasts have a past."""
    step_s = site.control.step_s
    if recorded is None:
        start_s = floor_time(parse_time(SYNTHETIC_START), step_s) if start_s is None else start_s
        recorded = _synthetic(site, datetime.fromtimestamp(start_s, UTC).year)
    elif start_s is None:
        first_s = max(recorded.series[name].start_s for name in site.series_needed)
        last_s = min(recorded.series[name].end_s for name in site.series_needed)
        start_s = -floor_time(-first_s, step_s)
        start_s += DAY_S if start_s + DAY_S + duration_s <= last_s else 0.0
    if start_s % step_s:
        raise InputError(
            f"the start is within one of the site's steps of {format_duration(step_s)}; round it"
        )
    return select_period(recorded, site, start_s, start_s + duration_s)[0], start_s


def _synthetic(site: Site, year: int) -> Dataset:
    """The made-up year, with its load scaled to the site."""
    dataset = _year(year)
    load, factors = dataset.series[HEAT_LOAD], dict[str, float]()
    for network, whole in site.heat_networks.items():
        table = whole.metered
        offers = [asset.offer({}) for asset in site.assets.values() if asset.network == network]
        rated_mw = sum(float(offer.capacity_mw) for offer in offers if offer is not None)
        if rated_mw and table.load_share:
            factor = PEAK_SHARE * rated_mw / (table.load_share * float(load.values.max()))
            factors[table.load_series] = min(factor, factors.get(table.load_series, factor))
    series = {**dataset.series, **{n: Series(load.edges_s, load.values * f) for n, f in factors.items()}}
    for name in sorted(set(site.series_needed) - series.keys()):
        raise InputError(f"the site needs {name}, which the synthetic year lacks; give --data with it")
    unregulated = {name: series[PRICE] for name in site.series_settled if name not in series}
    changes = ", load scaled to the site" * bool(factors) + ", no regulation" * bool(unregulated)
    return replace(dataset, series=series | unregulated, source=dataset.source + changes)


def with_events(dataset: Dataset, site: Site, faults: Sequence[Fault]) -> Dataset:
    """Cold snaps and price spikes, which may begin and end within a row of the data."""
    series = dict(dataset.series)
    weather = {OUTDOOR, *(table.metered.load_series for table in site.heat_networks.values())} & series.keys()
    for fault in faults:
        for name in {"cold snap": weather, "price spike": {PRICE}}.get(fault.kind, ()):
            edges_s = np.union1d(series[name].edges_s, [fault.start_s, fault.end_s])
            values = series[name].sample(edges_s[:-1])
            if name == PRICE:
                values[(edges_s[:-1] >= fault.start_s) & (edges_s[1:] <= fault.end_s)] = fault.size
            series[name] = Series(edges_s, values)
    return with_cold_snaps(replace(dataset, series=series), site, faults)
