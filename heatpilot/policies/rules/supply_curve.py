"""A network's merit order in every step of a window, as a table of spare heat by price."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.assets.chp import Chp
from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.limits import capacity_mw
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.policies.merit import heat_cost_eur_mwh
from heatpilot.policies.peaks import other_import_mw, paying_levels_mw
from heatpilot.policies.rules.must_take import net_load_mw

# They rank, and are no money. Both lie this far beyond the cost of every unit.
_DUMPED_EUR_MWH, _UNMET_EUR_MWH = 1e3, 1e4
# Prices of heat are rounded to one scale, so a unit that is not used changes nothing for the others.
# Its steps are this share of a price, and near zero that share of the price below.
_LEVEL_SHARE = 0.025
_EVEN_BELOW_EUR_MWH = 20.0


@dataclass(slots=True)
class Unit:
    """A producer in each step. `free_mw` is offered at `eur_mwh`, on top of `fixed_mw`."""

    name: str
    main: Actuator
    state: AssetState
    eur_mwh: Floats
    free_mw: Floats
    fixed_mw: Floats
    held_mw: Floats | None
    condensed_eur_mwh: Floats | None  # what its heat earns in its condenser
    start_eur_mwh: float = 0.0  # added while it is open whether it runs

    @property
    def offered_eur_mwh(self) -> Floats:
        if self.condensed_eur_mwh is None:
            return self.eur_mwh
        return np.maximum(self.eur_mwh, self.condensed_eur_mwh)


def import_caps_mw(window: Window, peaks_mw: Mapping[str, float]) -> dict[str, Quantity]:
    """What producers can count on, where it is limited and no generator adds to it."""
    site, caps_mw = window.snapshot.site, {}
    for name, connection in site.grid_connections.items():
        cap_mw: Quantity = math.inf if connection.import_mw is None else connection.import_mw
        cap_mw = window.series.get(connection.import_series or "", cap_mw)
        if name in peaks_mw:
            level_mw = np.maximum(paying_levels_mw(window, name)[0], peaks_mw[name])
            cap_mw = np.minimum(cap_mw, level_mw - other_import_mw(window, name))
        if np.isfinite(cap_mw).all() and not any(
            asset.connection == name and site.rated[key][0].electricity_per_unit < 0
            for key, asset in site.assets.items()
        ):
            caps_mw[name] = cap_mw
    return caps_mw


def units_by_network(window: Window, import_caps_mw: Mapping[str, Quantity]) -> dict[str, list[Unit]]:
    site, series, zeros = window.snapshot.site, window.series, np.zeros(len(window.grid))
    found: dict[str, list[Unit]] = {network: [] for network in site.heat_networks}
    drawing = []
    for name, state in window.snapshot.states.items():
        asset, main = site.assets[name], site.rated[name][0]
        if not state.available or name in site.must_take or (offer := asset.available_offer(series)) is None:
            continue
        free_mw, fixed_mw, condensed = zeros + capacity_mw(offer, state), zeros, None
        if (held := window.held(name)) is not None:
            free_mw, fixed_mw = free_mw * np.isnan(held), np.minimum(np.nan_to_num(held), free_mw)
        if isinstance(asset, Chp) and asset.condensing_power_mw:
            sold_eur_mwh = series[PRICE] + site.fee_on_eur_mwh(asset.connection, series, -1)
            condensed = asset.power_per_condensed(series) * sold_eur_mwh
        eur_mwh = zeros + heat_cost_eur_mwh(site, asset, offer, series)
        unit = Unit(name, main, state, eur_mwh, free_mw, fixed_mw, held, condensed)
        found[asset.network].append(unit)
        if main.electricity_per_unit > 0 and asset.connection in import_caps_mw:
            drawing.append((unit, asset.connection, np.maximum(offer.electricity_per_heat, 1e-9)))
    left_mw = dict(import_caps_mw)
    for unit, connection, per_heat in sorted(drawing, key=lambda x: x[0].main.electricity_per_unit):
        unit.free_mw = np.clip(left_mw[connection] / per_heat - unit.fixed_mw, 0.0, unit.free_mw)
        left_mw[connection] = left_mw[connection] - (unit.free_mw + unit.fixed_mw) * per_heat
    return found


class SupplyCurve:
    """`spare_mw[step, level]` is the heat beyond the load if all that costs at most that level runs.

    A level is a price of heat at the window's start. In a later step it stands for a higher one, by the
    share `kept` that a store holds until then.
    """

    def __init__(self, window: Window, network: str, units: Mapping[str, list[Unit]], kept: Floats) -> None:
        self._window, self._units, self.kept = window, units, kept
        self._steps = np.arange(len(kept))
        costs = [
            x.offered_eur_mwh + eur for own in units.values() for x in own for eur in {0, x.start_eur_mwh}
        ]
        table = np.array(costs or [np.zeros(len(kept))]) * kept
        marks = np.unique((np.arcsinh(table / _EVEN_BELOW_EUR_MWH) / _LEVEL_SHARE).round())
        levels, self._between = (
            np.sinh(x * _LEVEL_SHARE) * _EVEN_BELOW_EUR_MWH for x in (marks, (marks[1:] + marks[:-1]) / 2)
        )
        self.levels = np.concatenate(([levels[0] - _DUMPED_EUR_MWH], levels, [levels[-1] + _UNMET_EUR_MWH]))
        self.spare_mw = self._spare_mw(network, {network}).cumsum(axis=1)

    def level_of(self, eur_mwh: Quantity, step: int | slice = slice(None)) -> np.ndarray:
        """The nearest, but for the two at the ends."""
        return np.asarray(self._between.searchsorted(eur_mwh * self.kept[step]) + 1)

    def offered_mw(self, unit: Unit) -> Floats:
        """Its part of `spare_mw`."""
        runs = (
            np.arange(len(self.levels)) >= self.level_of(unit.offered_eur_mwh + unit.start_eur_mwh)[:, None]
        )
        return unit.fixed_mw[:, None] + runs * unit.free_mw[:, None]

    def _spare_mw(self, network: str, seen: set[str]) -> Floats:
        """What each level adds. A linked network buys and sells along its own curve."""
        window, site = self._window, self._window.snapshot.site
        added_mw = np.zeros((len(self._steps), len(self.levels)))
        added_mw[:, 0] = sum(unit.fixed_mw for unit in self._units[network]) - net_load_mw(window, network)
        for unit in self._units[network]:
            added_mw[self._steps, self.level_of(unit.offered_eur_mwh + unit.start_eur_mwh)] += unit.free_mw
        for name, state in window.snapshot.states.items():
            main = site.rated[name][0]
            if not state.available or not (here := (ends := dict(main.heat_per_unit)).pop(network, 0.0)):
                continue
            if main.role is Role.STORE and (held := window.held(name)) is not None:
                added_mw[:, 0] += np.nan_to_num(held)
            elif isinstance(site.assets[name], HeatLink) and not ends.keys() & seen:
                ((other, there),) = ends.items()
                seen.add(other)
                sent = np.clip(self._spare_mw(other, seen).cumsum(axis=1) / -there, main.low, main.high)
                if (held := window.held(name)) is not None:
                    sent = np.where(np.isnan(held)[:, None], sent, held[:, None])
                added_mw += np.diff(sent * here, axis=1, prepend=0.0)
        return added_mw
