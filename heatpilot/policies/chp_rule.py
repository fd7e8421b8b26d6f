"""Which CHP units `rules` runs, after the plant control in Salpakari, Mikkola and Lund's power-to-heat paper.

Units are called on in order, each once those before it are at full load. Those turn down to make room
for its minimum load; if even that leaves no room, it stays off.
"""

from collections.abc import Iterable

import numpy as np

from heatpilot.model.actuator import Actuator
from heatpilot.model.arrays import Bools
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.policies.allocation import TYPICAL_RUN_S
from heatpilot.policies.merit import heat_cost_eur_mwh


class ChpRule:
    def __init__(self, window: Window, network: str, available: Iterable[str]) -> None:
        site, self._starts_s = window.snapshot.site, window.grid.starts_s
        assets = {name: site.assets[name] for name in available if site.assets[name].network == network}
        rated = {name: offer for name, asset in assets.items() if (offer := asset.offer({})) is not None}
        self.order = [name for name in site.assets if name in rated and rated[name].electricity_per_heat < 0]
        self._wanted: dict[str, Bools] = {}
        self._fits: dict[str, Bools] = {}
        if not self.order:
            return
        offers = {name: offer for name in rated if (offer := assets[name].offer(window.series)) is not None}
        # Means over the horizon, or one cheap hour would stop a unit that takes eight to start again.
        costs = {n: np.mean(heat_cost_eur_mwh(site, assets[n], o, window.series)) for n, o in offers.items()}
        by_merit = site.control.chp_rule == "merit"
        if by_merit:
            self.order.sort(key=costs.__getitem__)
        rivals = [n for n in rated if n not in self.order and (by_merit or not assets[n].burns_fuel)]
        load_mw = window.load_mw(network)
        capacity_mw, least_mw = np.zeros((2, len(load_mw)))
        for name in self.order:
            main = assets[name].actuators({})[0]
            cheaper_mw = sum(offers[n].capacity_mw for n in rivals if costs[n] < costs[name])
            held = window.held(name)
            self._fits[name] = load_mw >= least_mw + main.min_on
            wanted = self._fits[name] & (load_mw - cheaper_mw > capacity_mw)
            self._wanted[name] = wanted = (
                wanted if held is None else np.where(np.isnan(held), wanted, held > 0)
            )
            capacity_mw, least_mw = capacity_mw + wanted * main.high, least_mw + wanted * main.min_on

    def runs(self, name: str, main: Actuator, state: AssetState, step: int) -> bool:
        """It starts for a need that lasts, and bridges a lull that is too short to stop in."""
        ahead_s = self._starts_s - self._starts_s[step]
        wanted = self._wanted[name]
        if state.running:
            soon = (ahead_s >= 0) & (ahead_s <= main.start_s + main.min_down_s)
            return bool(self._fits[name][step] and wanted[soon].any())
        least_s = max(main.min_up_s, main.start_s + TYPICAL_RUN_S * bool(main.start_s or main.start_cost_eur))
        needed = wanted[(ahead_s >= main.start_s) & (ahead_s < max(least_s, main.start_s + 1))]
        return bool(needed.size and needed.all())
