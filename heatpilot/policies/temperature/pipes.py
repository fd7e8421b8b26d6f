"""A pipe network in the MILP: the departure of its supply from a course that the model has predicted.

sent[k] = (1 - late[k]) · departure[k] + late[k] · departure[k-1]
arriving[k] = Σ arrives[lag, k] · sent[k - lag]
returning[k] = stays[k] · returning[k-1] + (1 - stays[k]) · arriving[k]
back[k] = old[k] · returning[k-1] + (1 - old[k]) · arriving[k]
heat[k] = the course's heat[k] - what sent, arriving and back each take
"""

import math
from collections.abc import Callable, Mapping
from functools import cache

import cvxpy as cp
import numpy as np
from scipy import sparse

from heatpilot.model.assets.heat_pump import HeatPump
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.limits import capacity_mw
from heatpilot.model.network.course import PUMP_KNOTS_K, Prices, Response, SupplyCourse
from heatpilot.model.quantities import Quantity
from heatpilot.model.series_names import RETURN, SUPPLY, of_network
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.block import Block, Source, once_a_window
from heatpilot.policies.temperature.courses import SupplyPlanner, lags_of
from heatpilot.policies.temperature.kelvin_cost import TRIAL_K, with_water

# Heat that is kept ready takes at most this share of the tanks. What lacks of it pays this for each hour.
_READY_SHARE, _UNREADY_EUR_MWH = 0.1, 30.0

_Course = Callable[[Window], SupplyCourse]


def formulate_pipes(asset: PipeNetwork, block: Block) -> None:
    """A window that brings no course, such as a study's, stays on the curve."""

    @once_a_window
    def course(window: Window) -> SupplyCourse:
        return window.courses.get(block.name) or SupplyPlanner(block.name, window).on_curve()

    up_k = block.variable(high=lambda w: course(w).raise_k)
    down_k = block.variable(high=lambda w: course(w).lower_k)
    cold_k = block.variable(high=lambda w: course(w).cold_k)
    departure_k = up_k - down_k - cold_k
    block.outputs[SUPPLY] = supply_c = block.parameter(lambda w: course(w).supply_c) + departure_k
    heat_mw = block.parameter(lambda w: course(w).heat_mw) + 0 * up_k
    block.electricity_mw = block.variable(lambda w: course(w).pump_mw, lambda w: course(w).pump_mw)
    block.heat_mw[asset.network] = heat_mw
    if block.period is not None:
        return

    def price(of: Callable[[Prices], Quantity]) -> Source:
        return lambda window: of(course(window).prices)

    rise_k, fall_k = (block.variable(high=lambda w: course(w).reach_k) for _ in range(2))
    block.require(rise_k - fall_k == supply_c - block.previous(supply_c, lambda w: course(w).from_c))
    block.penalise(lambda w: course(w).prices.move_eur / w.grid.hours, rise_k + fall_k)
    block.penalise(price(lambda p: p.departure_eur), up_k + down_k + cold_k)
    block.penalise(price(lambda p: p.cold_eur), cold_k)

    def times(of: Callable[[Response], Quantity], expression: cp.Expression) -> cp.Expression:
        return block.times(lambda window: of(course(window).response), expression)

    sent_k = block.as_variable(
        departure_k - times(lambda r: r.late, departure_k - block.previous(departure_k))
    )
    # The pumps save less with each further kelvin, so the parts fill in their order.
    widths_k = [*np.diff(PUMP_KNOTS_K)[:-1], np.inf]
    parts_k = [block.variable(0.0 if part else -np.inf, width_k) for part, width_k in enumerate(widths_k)]
    arriving_k, returning_k, back_k = sum(parts_k), block.variable(-np.inf), block.variable(-np.inf)
    before_k = block.previous(returning_k)
    block.require(
        arriving_k == _delayed(asset, block, course, sent_k),
        returning_k == arriving_k + times(lambda r: r.stays, before_k - arriving_k),
        back_k == arriving_k + times(lambda r: r.old, before_k - arriving_k),
    )
    block.penalise(price(lambda p: p.sent_eur), sent_k)
    block.penalise(price(lambda p: p.back_eur), back_k)
    for part, part_k in enumerate(parts_k):
        block.penalise(price(lambda p, part=part: p.arriving_eur[part]), part_k)  # type: ignore[misc]
    heat_mw -= times(lambda r: r.sent_mw, sent_k) + times(lambda r: r.arriving_mw, arriving_k)
    block.heat_mw[asset.network] = heat_mw = heat_mw - times(lambda r: r.back_mw, back_k)

    taken_mw = cache(lambda: block.as_variable(-heat_mw))
    block.intake_mw = lambda _, outlet_c: _intake_mw(asset, block, outlet_c, taken_mw(), sent_k)

    def join(others: Mapping[str, Block]) -> None:
        _derate_heat_pumps(asset, block, others, sent_k)
        _keep_heat_ready(asset, block, others, course)

    block.join = join


def _delayed(asset: PipeNetwork, block: Block, course: _Course, sent_k: cp.Expression) -> cp.Expression:
    def shares(lag: int) -> Source:
        return lambda w: 0.0 if (arrives := course(w).response.arrives) is None else arrives[lag]

    lags = range(min(lags_of(asset, block.site.control.step_s), block.steps))
    earlier_k = (sparse.eye_array(block.steps, k=-lag, format="csc") @ sent_k for lag in lags)
    return cp.sum([block.times(shares(lag), then_k) for lag, then_k in enumerate(earlier_k)])


def _intake_mw(
    asset: PipeNetwork, block: Block, outlet_c: float, taken_mw: cp.Expression, sent_k: cp.Expression
) -> cp.Expression:
    """Below the outlet it takes any water. Above, each kelvin shrinks the heat pumps' share."""

    def share(window: Window, more_k: float = 0.0) -> Quantity:
        supply_c, return_c = (window.series[of_network(asset.network, key)] for key in (SUPPLY, RETURN))
        supply_c = supply_c + more_k * (supply_c > outlet_c)
        return block.site.heat_networks[asset.network].share_below(outlet_c, supply_c, return_c)

    lost_mw = block.times(lambda w: (share(w) - share(w, 1.0)) * w.load_mw(asset.network), sent_k)
    return block.times(share, taken_mw) - lost_mw


def _keep_heat_ready(asset: PipeNetwork, block: Block, others: Mapping[str, Block], course: _Course) -> None:
    """On its least the supply has nothing to lend, so with empty tanks any lack makes someone cold."""
    assets = block.site.assets.items()
    tanks = {name: a for name, a in assets if isinstance(a, HeatStore) and a.network == asset.network}
    if not tanks:
        return
    most_mwh, lacking_mwh = _READY_SHARE * sum(a.capacity_mwh for a in tanks.values()), block.variable()
    stored_mwh = cp.sum([others[name].stored_heat_mwh for name in tanks])
    block.bound(stored_mwh + lacking_mwh, lambda w: np.minimum(course(w).ready_mwh, most_mwh), math.inf)
    block.penalise(_UNREADY_EUR_MWH, lacking_mwh)


def _derate_heat_pumps(
    asset: PipeNetwork, block: Block, others: Mapping[str, Block], sent_k: cp.Expression
) -> None:
    def derate(name: str, unit: HeatPump) -> None:
        @once_a_window
        def capacities_mw(window: Window) -> list[Quantity]:
            both = window.series, with_water(window.series, asset.network, SUPPLY, TRIAL_K)
            state = window.snapshot.states.get(name)
            return [capacity_mw(unit.derated(unit.offer(series), series), state) for series in both]

        lost_mw = block.times(lambda w: (capacities_mw(w)[0] - capacities_mw(w)[1]) / TRIAL_K, sent_k)
        block.bound(others[name].heat_mw[asset.network] + lost_mw, -math.inf, lambda w: capacities_mw(w)[0])

    for name, unit in block.site.assets.items():
        if isinstance(unit, HeatPump) and unit.network == asset.network and unit.capacity_follows_supply:
            derate(name, unit)
