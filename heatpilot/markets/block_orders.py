"""Block orders for the units whose start is a decision of its own, each priced where its run breaks even.

Each block is one run of one unit: a sale if the unit generates, a purchase if it consumes. A run of the plan
becomes a block if the plant can do without it, and so does a run that only better prices would bring.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatpilot.forecasts.bands import price_paths
from heatpilot.markets.bidding import extent_mw
from heatpilot.model.assets.producer import Producer
from heatpilot.model.errors import NoPlan
from heatpilot.model.market.day_ahead import BlockOrder
from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.two_stage import Commitment, Dispatcher, Instance
from heatpilot.policies.model_size import whole_lp_fits

# In distances from the forecast to its quantiles. The last reaches the price limit.
_REACHES = (1.1, 3.3, 14.0, 1e6)
_MOST_A_UNIT = 4
# Of `solve_limit`, what is left at least. The curves need the most.
_AFTER_SEARCH, _AFTER_PRICING = 0.75, 0.6


class Run(NamedTuple):
    unit: str
    steps: Bools
    order: BlockOrder
    shift_eur_mwh: float  # of the day's forecast prices, at which it breaks even


def block_units(site: Site) -> dict[str, float]:
    """Those with a start cost or a run time: 1 if the unit consumes electricity, -1 if it generates."""
    return {
        name: float(np.sign(per_unit))
        for name, asset in site.assets.items()
        if isinstance(asset, Producer)
        and (asset.cold_start_eur or asset.least_run_s or asset.min_down_s)
        and (per_unit := site.rated[name][0].electricity_per_unit)
    }


class Blocks:
    """The runs of one day's bid, and the commitment that follows from how they clear."""

    def __init__(self, dispatcher: Dispatcher, window: Window, plan: Plan, day: date) -> None:
        self.runs: list[Run] = []
        self._dispatcher, self._window, self._day = dispatcher, window, day
        self._left_s = dispatcher.left_s
        site, grid = window.snapshot.site, window.grid
        self._site, self._edges_s, self._signs = site, site.bid_edges_s(day), block_units(site)
        self._after = grid.starts_s >= self._edges_s[-1]
        self._within = (grid.ends_s > self._edges_s[0]) & ~self._after
        self._planned = {unit: plan.assets[unit][RUNNING].round() for unit in self._signs}

    def find(self, least_mw: Floats, most_mw: Floats) -> None:
        """As many as there is time for, and as fit the plant's range together. The others stay as planned."""
        search_s = (1 - _AFTER_PRICING) * self._site.control.solve_limit_s
        # Pricing one block takes a dozen LPs, which would leave a large site no time for its curves.
        if not whole_lp_fits(len(self._dispatcher.policy.compiled.rows), search_s):
            return
        for unit, steps in takewhile(partial(self._has_time, _AFTER_SEARCH), self._candidates()):
            with suppress(NoPlan):  # the unit cannot run so
                if sum(run.unit == unit for run in self.runs) < _MOST_A_UNIT:
                    self._add(unit, steps, least_mw, most_mw)
        # Runs compete for the same heat load. So each is priced again, with those that switch before it.
        self.runs.sort(key=lambda run: abs(run.shift_eur_mwh))
        self.runs, later = self.runs[:1], self.runs[1:]
        for run in takewhile(partial(self._has_time, _AFTER_PRICING), later):
            with suppress(NoPlan):
                if (again := self._priced(run.unit, run.steps, self.runs)) is not None:
                    order = replace(run.order, price_eur_mwh=again.order.price_eur_mwh)
                    self.runs.append(again._replace(order=order))
        self.runs.sort(key=lambda run: run.order.start_s)

    def _has_time(self, kept_share: float, _: object) -> bool:
        """For one more, if it takes as long as the last."""
        before_s, self._left_s = self._left_s, self._dispatcher.left_s
        return self._left_s - (before_s - self._left_s) > kept_share * self._site.control.solve_limit_s

    def commitment(self, cleared: Sequence[bool]) -> Commitment:
        """Up to the day's end, given which of `runs` have cleared."""
        return self._with([(r.unit, r.steps, on) for r, on in zip(self.runs, cleared, strict=True)])

    def _with(self, changes: Sequence[tuple[str, Bools, bool]]) -> Commitment:
        running = dict(self._planned)
        for unit, steps, on in changes:
            running[unit] = np.where(steps, on, running[unit])
        return {unit: (on * ~self._after, np.maximum(on, self._after)) for unit, on in running.items()}

    def _candidates(self) -> Iterator[tuple[str, Bools]]:
        """From plans at ever better prices for starts, and at the worst for stops."""
        cheaper, dearer = price_paths(self._window, self._day, _REACHES)
        known = dict(self._planned)
        for index in (-1, *range(len(_REACHES))):
            for side, prices in ((1, cheaper[index]), (-1, dearer[index])):
                bounds, is_stop = dict(self._with([])), index < 0
                for unit, sign in self._signs.items():
                    least, most = bounds[unit]
                    if is_stop and sign != side and least[self._within].any():
                        bounds[unit] = least * ~self._within, most
                    elif not is_stop and sign == side:
                        bounds[unit] = known[unit] * ~self._after, np.maximum(most, self._within)
                opened = [u for u, (least, most) in bounds.items() if (least < most)[self._within].any()]
                if not opened:
                    continue
                try:
                    instance = self._dispatcher.committed(self._at(prices), bounds)
                    solution = self._dispatcher.whole(instance, 0.1, units_only=True)
                except NoPlan:
                    continue
                for unit in opened:
                    running = self._dispatcher.running(unit, solution)
                    changed = self._within & (running != known[unit])
                    known[unit] = np.maximum(known[unit], running * self._within)
                    numbered = np.cumsum(np.diff(1 * changed, prepend=0) > 0) * changed
                    yield from ((unit, numbered == number) for number in range(1, numbered.max() + 1))

    def _add(self, unit: str, steps: Bools, least_mw: Floats, most_mw: Floats) -> None:
        # Blocks clear one by one, so the unit must keep its run times whichever of them do.
        own, instance = (
            [run.steps for run in self.runs if run.unit == unit],
            self._at(self._window.series[PRICE]),
        )
        for cleared in product((False, True), repeat=len(own) + 1) if own else ():
            changes = [(unit, each, on) for each, on in zip([*own, steps], cleared, strict=True)]
            self._dispatcher.relaxed(self._dispatcher.committed(instance, self._with(changes)))
        if (new := self._priced(unit, steps, ())) is None:
            return
        sold_mw, bought_mw = extent_mw([run.order for run in (*self.runs, new)], self._edges_s)
        room_mw = (sold_mw - np.minimum(least_mw, 0), np.maximum(most_mw, 0) - bought_mw)
        if np.min([*room_mw, (most_mw - bought_mw) - (least_mw - sold_mw)]) > -1e-6:
            self.runs.append(new)

    def _priced(self, unit: str, steps: Bools, others: Sequence[Run]) -> Run | None:
        """At the level of the day's prices at which the site's cost is the same with the run and without."""
        dispatcher, grid, forecast = self._dispatcher, self._window.grid, self._window.series[PRICE]
        rules, sign = self._site.market.rules_on(self._day), self._signs[unit]
        tried: dict[float, tuple[float, Floats]] = {}

        def gain_eur(shift: float) -> float:
            if shift not in tried:
                instance = self._at(forecast + shift * self._within)
                matrix, idle_mw = dispatcher.policy.linear([unit], "electricity_mw")
                cleared = [
                    (r.unit, r.steps, (r.shift_eur_mwh - shift) * self._signs[r.unit] >= 0) for r in others
                ]
                without, with_run = (
                    dispatcher.relaxed(
                        dispatcher.committed(instance, self._with([*cleared, (unit, steps, on)]))
                    )
                    for on in (False, True)
                )
                tried[shift] = without.objective - with_run.objective, matrix @ with_run.x + idle_mw
            return tried[shift][0]

        falls = (gain_eur(0.0) > 0) == (sign < 0)
        limit = (rules.floor_eur_mwh if falls else rules.cap_eur_mwh) - forecast[steps].mean()
        if gain_eur(0.0) * gain_eur(limit) > 0:
            return None
        shift = brentq(gain_eur, 0.0, limit, xtol=rules.tick_eur_mwh / 2)
        gain_eur(shift)
        volumes_mw = Series(grid.edges_s, tried[shift][1] * steps).means(self._edges_s)
        lots = np.floor(np.maximum(sign * volumes_mw, 0.0) / rules.tick_mw + 1e-4)
        if not len(used := np.flatnonzero(lots)):
            return None
        mean_price = np.average(Series(grid.edges_s, forecast).means(self._edges_s), weights=lots) + shift
        price = np.clip(mean_price, rules.floor_eur_mwh, rules.cap_eur_mwh - rules.tick_eur_mwh)
        order = BlockOrder(
            float(self._edges_s[used[0]]),
            float(self._edges_s[used[-1] + 1]),
            tuple(((sign * rules.tick_mw * lots[used[0] : used[-1] + 1]).round(6) + 0.0).tolist()),
            round(round(price / rules.tick_eur_mwh) * rules.tick_eur_mwh, 4) + 0.0,
        )
        return Run(unit, steps, order, shift)

    def _at(self, prices: Floats) -> Instance:
        return self._dispatcher.instance(replace(self._window, series={**self._window.series, PRICE: prices}))
