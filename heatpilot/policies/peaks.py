"""The monthly peak charge as a plan sees it."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import OTHER_IMPORT, PEAK_BEFORE, of_connection
from heatpilot.model.site.money.peak import Peak, month_span_s, peak_eur_mw
from heatpilot.model.snapshot import Window
from heatpilot.model.time import floor_time
from heatpilot.policies.merit import heat_cost_eur_mwh

_LEVELS_TRIED = 41
_UNMET_EUR_MWH = 1e6
# A peak never falls, so the most eager of a month's plans sets it. Each bears this many times its share.
# The factor is a rule of thumb.
_CAUTION = 2.0


class Month(NamedTuple):
    """The part of a window that lies in one month."""

    steps: slice
    paid_mw: float
    eur_mw: float
    # Of the charge, that the window bears. A higher peak serves the rest of the month too.
    share: float
    covered: float  # of the whole month


def starting_peak(window: Window, name: str) -> Peak:
    """A window that is made from accounts has the peak among its series."""
    snapshot, start_s = window.snapshot, float(window.grid.edges_s[0])
    recorded = window.series.get(of_connection(name, PEAK_BEFORE), [0.0])
    return snapshot.peaks.get(name, Peak(start_s, float(recorded[0]))).at(snapshot.site, name, start_s)


def other_import_mw(window: Window, name: str) -> Floats:
    return window.series.get(of_connection(name, OTHER_IMPORT), np.zeros(len(window.grid)))


def months_of(window: Window, name: str) -> Iterator[Month]:
    site, grid, peak = window.snapshot.site, window.grid, starting_peak(window, name)
    window_s = site.grid_connections[name].peak_window_s
    starts_s, first = grid.starts_s // window_s * window_s, 0
    while first < len(grid):
        start_s = float(grid.edges_s[first])
        from_s, to_s = month_span_s(site.zone, floor_time(start_s, window_s))
        end = int(starts_s.searchsorted(to_s))
        length_s = float(grid.edges_s[end]) - start_s
        yield Month(
            slice(first, end),
            peak.at(site, name, start_s).mw,
            peak_eur_mw(site, name, from_s),
            min(_CAUTION * length_s / (to_s - start_s), 1.0),
            min(length_s / (to_s - from_s), 1.0),
        )
        first = end


def planned_peaks_mw(window: Window, name: str, assets: Mapping[str, Mapping[str, Floats]]) -> Floats:
    """The month's peak at each step's end."""
    site, peak = window.snapshot.site, starting_peak(window, name)
    behind = [assets[key]["electricity_mw"] for key, asset in site.assets.items() if asset.connection == name]
    peaks_mw = []
    for import_mw, end_s in zip(sum(behind, other_import_mw(window, name)), window.grid.ends_s, strict=True):
        # Just before the end, which may belong to the next month.
        peaks_mw.append(peak.after(site, name, float(import_mw), float(end_s) - 1e-6).mw)
        peak = peak.after(site, name, float(import_mw), float(end_s))
    return np.array(peaks_mw)


def paying_levels_mw(window: Window, name: str) -> tuple[Floats, Floats]:
    """For `rules`: the import at which the merit order and the charge cost least, and the producers' part."""
    site, series = window.snapshot.site, window.series
    base_mw = other_import_mw(window, name)
    for asset in site.assets.values():
        if asset.connection == name:
            base_mw = base_mw + asset.base_import_mw(series)
    wanted_mw = base_mw + _merit_order(window, name, math.inf)[1][0]
    levels_mw = np.empty((_LEVELS_TRIED, len(window.grid)))
    months = list(months_of(window, name))
    for month in months:
        least_mw = max(month.paid_mw, min(base_mw[month.steps].max(), wanted_mw[month.steps].max()))
        most_mw = max(wanted_mw[month.steps].max(), least_mw)
        levels_mw[:, month.steps] = np.linspace(least_mw, most_mw, _LEVELS_TRIED)[:, None]
    costs_eur, drawn_mw = _merit_order(window, name, levels_mw - base_mw)
    best = np.empty(len(window.grid), dtype=int)
    for month in months:
        charges_eur = month.eur_mw * month.share * levels_mw[:, month.steps.start]
        best[month.steps] = (costs_eur[:, month.steps].sum(axis=1) + charges_eur).argmin()
    steps = np.arange(len(best))
    return levels_mw[best, steps], drawn_mw[best, steps]


def _merit_order(window: Window, name: str, room_mw: Quantity) -> tuple[Floats, Floats]:
    """The cost of each step's heat and the electricity for it, for each row of `room_mw`."""
    site, series, steps = window.snapshot.site, window.series, np.arange(len(window.grid))
    cost_eur_h, drawn_mw = np.zeros((2, _LEVELS_TRIED, len(steps)))
    for network in site.heat_networks:
        units = []
        for key, asset in site.assets.items():
            if asset.network == network and (offer := asset.available_offer(series)) is not None:
                held = window.held(key)
                capacity_mw = offer.capacity_mw if held is None else np.fmin(held, offer.capacity_mw)
                cost = heat_cost_eur_mwh(site, asset, offer, series)
                per_heat = offer.electricity_per_heat * (asset.connection == name)
                units.append(np.broadcast_arrays(cost, capacity_mw, per_heat))
        left_mw, table = window.load_mw(network), np.array(units).reshape(len(units), 3, len(steps))
        for rank in table[:, 0].argsort(axis=0):
            cost, capacity_mw, per_heat = table[rank, :, steps].T
            fits_mw = np.maximum(room_mw - drawn_mw, 0.0) / np.maximum(per_heat, 1e-9)
            heat_mw = np.minimum(np.minimum(left_mw, capacity_mw), np.where(per_heat > 0, fits_mw, np.inf))
            left_mw = left_mw - heat_mw
            cost_eur_h += cost * heat_mw
            drawn_mw += per_heat * heat_mw
        cost_eur_h += _UNMET_EUR_MWH * left_mw
    return cost_eur_h * window.grid.hours, drawn_mw
