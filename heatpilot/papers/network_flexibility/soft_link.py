"""The paper's soft link: an LP, its heat balances' duals, the flexibility function, and the LP again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.physics.pipes import FlexibilityFunction, penalty_for, respond
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.papers.network_flexibility.plants import (
    EXTENDED,
    GRIDS,
    PEAK_MW,
    PLANTS,
    SCENARIOS,
    SHARES,
    Reading,
    ZagrebData,
    load_series,
    zagreb,
)
from heatpilot.policies.milp.block import Choice
from heatpilot.studies.hourly import YEAR_H
from heatpilot.studies.sizing.candidates import LARGEST
from heatpilot.studies.sizing.plans import YearModel, sizes_in

CAPACITY_H = 0.4  # as the paper rounds it
_WARM_UP_H = 72


class SoftLinkSignal(NamedTuple):
    """One way to a penalty, and so to a new demand."""

    function: FlexibilityFunction = FlexibilityFunction()
    # Each grid's X with an ideal store. If it is given, the penalty asks for that and the duals are not used.
    courses: Mapping[str, Floats] | None = None


@dataclass(frozen=True, slots=True)
class SoftLinkCase:
    city: ZagrebData
    scenario: str
    signals: Mapping[str, SoftLinkSignal] = field(default_factory=dict)
    ideal: bool = False  # the LP has the water as an ideal store
    reading: Reading = "paper"


@dataclass(frozen=True, slots=True)
class Run:
    """One LP's result. Totals are those of a year."""

    reading: Reading
    sizes: Mapping[str, float]
    heat_mw: Mapping[str, Floats]
    load_mw: Mapping[str, Floats]
    marginal_eur_mwh: Mapping[str, Floats]
    running_eur: Mapping[str, Floats]  # of each grid in each hour, less its sales of electricity
    unmet_mwh: float
    courses: Mapping[str, Floats]  # X of each grid whose water is an ideal store

    def cost_meur(self, grids: Sequence[str] = GRIDS) -> float:
        owned = {name: size for name, size in self.sizes.items() if name.split()[0] in grids}
        standing = sum(PLANTS[n].standing_eur(self.reading) * size for n, size in owned.items())
        return (standing + sum(YEAR_H * float(self.running_eur[grid].mean()) for grid in grids)) / 1e6

    def heat_gwh(self, *kinds: str) -> float:
        """Of a store, what it gives."""
        outputs = (mw for name, mw in self.heat_mw.items() if PLANTS[name].kind in kinds)
        return sum(YEAR_H * float(mw.clip(0.0).mean()) for mw in outputs) / 1e3


class Linked(NamedTuple):
    rigid: Run
    flexible: Mapping[str, Run]  # by signal


def soft_link(case: SoftLinkCase) -> Linked:
    """The grids share nothing, and two small LPs are much quicker than one large one."""
    north, south = (_link_grid(case, grid) for grid in GRIDS)
    flexible = {label: _joined(north.flexible[label], south.flexible[label]) for label in case.signals}
    return Linked(_joined(north.rigid, south.rigid), flexible)


def _link_grid(case: SoftLinkCase, grid: str) -> Linked:
    least = {name: size for name, size in SCENARIOS[case.scenario].items() if name.startswith(grid)}
    load_mw, hours = SHARES[grid] * case.city.load_mw, len(case.city.load_mw)
    peak_mw = max(SHARES[grid] * PEAK_MW, float(load_mw.max()))
    given = {name: size or 1.0 for name, size in least.items()}
    site = zagreb(given, {grid: CAPACITY_H * peak_mw} if case.ideal else {}, case.reading)
    choices = {
        name: Choice(given[name], low, LARGEST, PLANTS[name].standing_eur(case.reading) * hours / YEAR_H)
        for name, low in least.items()
        if case.scenario == EXTENDED
    }
    steps = TimeGrid.ahead(0.0, HOUR_S, hours * HOUR_S)
    model = YearModel(site, steps, {PRICE: case.city.price_eur_mwh, load_series(grid): load_mw}, choices)
    rigid = _run(case.reading, site, grid, least, model.solve())
    flexible = {}
    for label, signal in case.signals.items():
        new_mw = shifted_mw(signal, grid, rigid.marginal_eur_mwh[grid], load_mw, peak_mw)
        flexible[label] = _run(case.reading, site, grid, least, model.solve({load_series(grid): new_mw}))
    return Linked(rigid, flexible)


def shifted_mw(
    signal: SoftLinkSignal, grid: str, marginal_eur_mwh: Floats, load_mw: Floats, peak_mw: float
) -> Floats:
    """The water begins where the last days leave it, so that no heat is had for nothing."""
    hours, last = np.ones(len(load_mw)), slice(-_WARM_UP_H, None)
    demand = load_mw / peak_mw
    if signal.courses is not None:
        course = signal.courses[grid]
        penalty = penalty_for(signal.function, CAPACITY_H, course[-1], course, demand, hours)[0]
    else:
        penalty = penalty_of(marginal_eur_mwh, hours)
    state = respond(signal.function, CAPACITY_H, 0.5, penalty[last], demand[last], hours[last])[0][-1]
    return peak_mw * respond(signal.function, CAPACITY_H, float(state), penalty, demand, hours)[1]


def penalty_of(marginal_eur_mwh: Floats, hours: Floats) -> Floats:
    """The departure from the mean of the nearest 24 h, over the 95th percentile of its size, from -1 to 1.

    Scaling by the extremes would heat the water all summer, and one hour of shortfall would swamp the rest.
    """
    low, high = np.percentile(marginal_eur_mwh, [1, 99])
    edges_h = np.append(0.0, hours.cumsum())
    sums = np.append(0.0, (marginal_eur_mwh.clip(low, high) * hours).cumsum())
    width_h = min(24.0, edges_h[-1])
    from_h = (edges_h[:-1] + hours / 2 - width_h / 2).clip(0.0, edges_h[-1] - width_h)
    mean = (np.interp(from_h + width_h, edges_h, sums) - np.interp(from_h, edges_h, sums)) / width_h
    departure = marginal_eur_mwh - mean
    scale = max(float(np.percentile(np.abs(departure), 95)), 1e-6)
    penalty: Floats = (departure / scale).clip(-1.0, 1.0)
    return penalty


def _run(reading: Reading, site: Site, grid: str, given: Mapping[str, float], plan: Plan) -> Run:
    water = site.assets.get(name := f"{grid} water")
    return Run(
        reading,
        {**given, **sizes_in(plan)},
        {name: plan.assets[name]["heat_mw"] for name in given},
        {grid: plan.networks[grid].load_mw},
        {grid: plan.networks[grid].marginal_eur_mwh},
        {grid: _running_eur(site, plan)},
        YEAR_H * float(plan.unmet_mw.mean()),
        {grid: plan.assets[name]["level_mwh"] / water.capacity_mwh} if isinstance(water, HeatStore) else {},
    )


def _running_eur(site: Site, plan: Plan) -> Floats:
    total_eur = np.zeros(len(plan.grid))
    for name, asset in site.assets.items():
        if offer := asset.offer({}):
            eur_mwh = offer.fuel_eur_mwh + offer.electricity_per_heat * plan.series[PRICE]
            total_eur += eur_mwh * plan.assets[name]["heat_mw"]
    return total_eur


def _joined(north: Run, south: Run) -> Run:
    return Run(
        north.reading,
        {**north.sizes, **south.sizes},
        {**north.heat_mw, **south.heat_mw},
        {**north.load_mw, **south.load_mw},
        {**north.marginal_eur_mwh, **south.marginal_eur_mwh},
        {**north.running_eur, **south.running_eur},
        north.unmet_mwh + south.unmet_mwh,
        {**north.courses, **south.courses},
    )
