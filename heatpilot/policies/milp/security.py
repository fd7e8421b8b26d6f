"""The N-1 rule. The time to ride through is cut into phases, which begin when more units can answer.

For each step, phase and unit:  its heat + unmet + rise of the load <= the others' cover + uncovered
For each step and store:  its discharge over all phases <= its heat at the step's start and end + lacking

With unmet heat on the left, the plan gains no cover by leaving load unserved.
"""

from collections.abc import Mapping
from functools import partial

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.security import UNCOVERED_MW, UNCOVERED_MWH, units_of
from heatpilot.model.series_names import of_network
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block
from heatpilot.policies.milp.cover import Cover, lag_s


def ride_through(block: Block, network: Block, assets: Mapping[str, Block], lasts_s: float) -> None:
    """`network` has its heat balance already. The results are columns of `block`."""
    site, name = block.site, network.name
    units = units_of(site, name)
    edges_s = [*_phases_s(site, name, lasts_s), lasts_s]
    drawn_mwh: dict[str, list[cp.Expression]] = {}
    uncovered_mwh: list[cp.Expression] = []
    for after_s, hours in zip(edges_s, np.diff(edges_s) / HOUR_S, strict=False):
        cover, uncovered_mw = Cover(block, assets, name, after_s), block.variable()
        more_mw = network.outputs["unmet_mw"] + block.parameter(partial(_rise_mw, name, after_s, hours))
        for unit in units:
            block.require(assets[unit].heat_mw[name] + more_mw <= cover.without(unit) + uncovered_mw)
        for store, discharge_mw in cover.discharge_mw.items():
            drawn_mwh.setdefault(store, []).append(hours * discharge_mw)
        block.penalise(penalties.UNCOVERED * (hours * HOUR_S / lasts_s if after_s else 1.0), uncovered_mw)
        block.outputs.setdefault(of_network(name, UNCOVERED_MW), uncovered_mw)
        uncovered_mwh.append(hours * uncovered_mw)
    for unit, parts_mwh in drawn_mwh.items():
        uncovered_mwh.append(_keep_stored(block, assets[unit], sum(parts_mwh)))
    block.outputs[of_network(name, UNCOVERED_MWH)] = sum(uncovered_mwh)


def _rise_mw(network: str, after_s: float, hours: float, window: Window) -> Floats:
    """How far the phase's mean load lies above each step's, for a loss as the step begins."""
    grid, load_mw = window.grid, window.load_mw(network)
    # The last step's load is taken to go on.
    edges_h = np.append(0.0, np.append(grid.hours, after_s / HOUR_S + hours).cumsum())
    served_mwh = np.append(0.0, (np.append(load_mw, load_mw[-1]) * np.diff(edges_h)).cumsum())
    from_h = edges_h[:-2] + after_s / HOUR_S
    during_mwh = np.interp(from_h + hours, edges_h, served_mwh) - np.interp(from_h, edges_h, served_mwh)
    rise_mw: Floats = np.maximum(during_mwh / hours - load_mw, 0.0)
    return rise_mw


def _keep_stored(block: Block, store: Block, drawn_mwh: cp.Expression) -> cp.Expression:
    """Returns the heat that it lacks."""
    assert store.stored_heat_mwh is not None
    initial_mwh = partial(_initial_mwh, store.name)
    # A store that begins below its minimum has nothing, and not less than nothing.
    owed_mwh = block.parameter(lambda window: max(-initial_mwh(window), 0.0))
    lacking_mwh = block.variable()
    for level_mwh in (store.stored_heat_mwh, block.previous(store.stored_heat_mwh, initial_mwh)):
        block.require(drawn_mwh <= level_mwh + owed_mwh + lacking_mwh)
    # Spread over the horizon, or holding heat back could come to outrank serving it.
    block.penalise(penalties.UNCOVERED_STORE / block.grid.hours.sum(), lacking_mwh)
    return lacking_mwh


def _initial_mwh(name: str, window: Window) -> float:
    reservoir = window.snapshot.site.rated[name][0].reservoir
    assert reservoir is not None
    return (window.measured(name, reservoir.point) - reservoir.min_mwh) * reservoir.drain_efficiency


def _phases_s(site: Site, network: str, lasts_s: float) -> list[float]:
    """When each begins. For a small model, one is dropped if the next begins within twice its time."""
    ttl_s = site.control.setpoint_ttl_s
    units = units_of(site, network)
    ends = {end for name in units for end in site.assets[name].heat_shares}
    moments_s, may_be_late = {ttl_s}, False
    for name in (name for end in ends for name in site.stand_ins(end)):
        main = site.rated[name][0]
        ready_s = lag_s(site, network, name) + main.start_s
        moments_s |= {ready_s, ready_s + (main.high - main.min_on) / main.ramp_per_s}
        may_be_late |= bool(main.min_on) or main.ramp_per_s < np.inf
    phases_s: list[float] = []
    for moment_s in sorted((s for s in moments_s if ttl_s <= s < lasts_s), reverse=True):
        if not phases_s or moment_s <= phases_s[0] / 2:
            phases_s.insert(0, moment_s)
    # For a start that has been seen to take longer than declared, and a ramp that outlasts the time.
    if may_be_late and phases_s and phases_s[-1] <= lasts_s / 4:
        phases_s.append(lasts_s / 2)
    return [0.0, *phases_s]
