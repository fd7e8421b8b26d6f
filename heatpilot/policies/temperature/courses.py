"""For one pipe network and one window: the room for its supply, and the model made linear about a course.

The prices that steer the supply were chosen on Helsinki's data of 2023, scaled to a small town.
"""

import math
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from heatpilot.model.assets.pipe_network import USUAL_OUTDOOR_C, PipeNetwork
from heatpilot.model.conditions import derive
from heatpilot.model.network import fatigue
from heatpilot.model.network.course import BY_CURVE, BY_OTHER, PUMP_KNOTS_K, Prices, Response, SupplyCourse
from heatpilot.model.network.reduced import Prediction
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import OUTDOOR, PRICE, RETURN, SUPPLY, of_network
from heatpilot.model.site.forecast import quantile_names
from heatpilot.model.snapshot import Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp import penalties
from heatpilot.policies.temperature.kelvin_cost import KelvinCost
from heatpilot.policies.temperature.least_supply import (
    Demand,
    halving_k,
    least_supply_c,
    within_ramp,
)

_P90 = 1.2816  # standard deviations
_USUAL_LOAD_ERROR = 0.05  # assumed, until a forecast has been scored
_SENT_ERROR = 0.04  # of the heat that a known load takes in an hour, as a share
_MOST_LAGS = 48
# For want of heat, the supply may fall this far below its least.
_COLD_K = 5.0
# A sensor's noise must not take the supply past a tank's top or a heat pump's outlet.
_BELOW_LIMIT_K = 0.5
_USUAL_MOVE_K = 5.0
# Hot water closes valves and bypasses, and what stands in the pipes then cools. A raise may add this much.
_MORE_COOLING_K = 5.0
_SLOWING_K = 2.0  # a smaller raise changes the flow too little to matter
# A front never arrives quite when it is expected. Each move pays this on the heat behind it.
_MOVE_EUR_MWH = 0.5
# Much hotter water flows more slowly than the linear model has it, and gives its heat back late.
# What arrives above the last of the pumps' parts pays this.
_FAR_EUR_MWH = 2.0
# Once a course is chosen, only what is worth this much moves it, such as a start that is spared.
_DEPARTURE_EUR_MWH = 200.0
_END_SHARE = 0.9  # of the mean marginal cost, for the heat that is left in the pipes
# What is left of the fatigue budget is spread over so many days, each with so many swings.
_SPENT_IN_DAYS, _SWINGS_A_DAY = 90.0, 2.0


def lags_of(asset: PipeNetwork, step_s: float) -> int:
    return min(math.ceil(asset.equal_steps_s / step_s) + 2, _MOST_LAGS)


class SupplyPlanner:
    def __init__(self, name: str, window: Window) -> None:
        asset, state = window.snapshot.site.assets[name], window.snapshot.states.get(name)
        assert isinstance(asset, PipeNetwork)
        self.asset, self._window = asset, window
        self._values = values = {} if state is None else state.values
        self._model = asset.model(values)
        self._curve_c = curve_c = window.series[of_network(asset.network, "curve_c")]
        # A reading is a mean, and so lags a supply that ramps.
        told = {} if state is None else state.last_command or {}
        self._from_c = told.get(SUPPLY, asset.supply_c(values, float(curve_c[0])))
        self._reach_k = asset.ramp_k_per_h * window.grid.hours
        held_c = curve_c if asset.on_curve(values) else window.held(name, curve_c)
        self._held_c = np.full(len(curve_c), np.nan) if held_c is None else held_c
        self._free = np.isnan(self._held_c)
        self.is_free = bool(self._free.any())
        outdoor_c = window.series.get(OUTDOOR, np.full(len(curve_c), USUAL_OUTDOOR_C))
        load_mw = np.maximum(window.load_mw(asset.network), 0.0)
        self._demand = Demand(window.grid.hours, load_mw, outdoor_c, curve_c, self._load_error(load_mw))
        self._flow_m3_h: Floats | None = None
        self.least_c, self._by = curve_c, np.full(len(curve_c), float(BY_CURVE))
        self._top_c = np.full(len(curve_c), asset.max_supply_c)

    def on_curve(self) -> SupplyCourse:
        ahead = self.predict(self._curve_c)
        return SupplyCourse(self._curve_c, 0 * ahead.heat_mw, ahead.pump_mw)

    def lowest(self) -> Floats:
        """The course that only keeps the limits, the holds and the fatigue budget."""
        if self.is_free:
            least = least_supply_c(self._model, self._demand, self._from_c, self.asset.confidence)
            needed_c = self._without_descent(least.supply_c)
            floor_c, top_c = self._fatigue_band(needed_c)
            self._top_c = np.minimum(
                top_c, needed_c + _MORE_COOLING_K / np.maximum(least.cooling_share, 1e-3)
            )
            self.least_c, self._flow_m3_h = np.maximum(least.supply_c, floor_c), least.flow_m3_h
            self._by = np.where(floor_c > least.supply_c, BY_OTHER, least.by)
        return self._kept_to(self.least_c)

    def within_units(self, lowest_c: Floats) -> Floats:
        """The same, but never so hot that it shuts out a tank or a heat pump which the curve lets serve."""
        for limit_c in self._unit_limits_c:
            kept_c = np.minimum(lowest_c, np.maximum(limit_c - _BELOW_LIMIT_K, self._curve_c))
            lowest_c = np.where(self._free & (self._curve_c <= limit_c), kept_c, lowest_c)
        reached_k = self._reach_k.cumsum()
        return self._kept_to(np.minimum.accumulate((lowest_c + reached_k)[::-1])[::-1] - reached_k)

    def predict(self, supply_c: Floats) -> Prediction:
        ahead = self._demand.predict(self._model, supply_c, self._from_c, self._flow_m3_h)
        self._flow_m3_h = ahead.flow_m3_h
        return ahead

    def made_safe(self, chosen_c: Floats) -> Floats:
        """Hot water slows the flow, so what is sent after it cools more, and may have to be hotter."""
        above_k = (chosen_c - self.least_c)[self._free]
        if not above_k.size or above_k.max() < _SLOWING_K or above_k.min() < -1e-6:
            return chosen_c
        least = least_supply_c(self._model, self._demand, self._from_c, self.asset.confidence, chosen_c)
        needed_c = np.minimum(least.supply_c, self._highest_c(chosen_c))
        self._by = np.where(needed_c > self.least_c, least.by, self._by)
        self.least_c = np.maximum(self.least_c, needed_c)
        return self._kept_to(np.maximum(chosen_c, needed_c))

    def about(self, supply_c: Floats, ahead: Prediction) -> SupplyCourse:
        """A course that a plan leaves only for want of heat. `ahead` is its prediction."""
        fixed = SupplyCourse(supply_c, ahead.heat_mw, ahead.pump_mw, self._from_c)
        if not self.is_free:
            return fixed
        response, demand = self._response(ahead), self._demand
        unsure_h = NormalDist().inv_cdf(self.asset.confidence) * math.hypot(demand.load_error[0], _SENT_ERROR)
        return fixed._replace(
            ready_mwh=self._free * unsure_h * demand.load_mw,
            cold_k=self._free * np.clip(supply_c - self.least_c + _COLD_K, 0.0, _COLD_K),
            reach_k=np.maximum(self._reach_k, np.abs(np.diff(supply_c, prepend=self._from_c))),
            response=response,
            prices=Prices(cold_eur=penalties.COLD_SUPPLY * response.sent_mw),
        )

    def opened(
        self, course: SupplyCourse, ahead: Prediction, cost: KelvinCost, *, is_chosen: bool
    ) -> SupplyCourse:
        """With all the room that the limits leave, at its prices. One that `is_chosen` is dear to leave."""
        departure_eur = is_chosen * _DEPARTURE_EUR_MWH * course.response.sent_mw + penalties.TIE_BREAK
        prices = self._prices(ahead, course.response, cost)
        return course._replace(
            lower_k=self._free * np.maximum(course.supply_c - self.least_c, 0.0),
            raise_k=self._free * np.maximum(self._highest_c(course.supply_c) - course.supply_c, 0.0),
            prices=prices._replace(departure_eur=departure_eur, cold_eur=course.prices.cold_eur),
        )

    def columns(self, ahead: Prediction) -> dict[str, Floats]:
        """What the plan shows beside the MILP's own."""
        points = {f"{name}_{SUPPLY}": c for name, c in zip(self._model.names, ahead.point_c, strict=True)}
        least = {"least_supply_c": self.least_c, "least_by": self._by}
        return {**least, "flow_m3_h": ahead.flow_m3_h, RETURN: ahead.return_c, **points}

    def _load_error(self, load_mw: Floats) -> Floats:
        """A step's supply is decided anew just before it, so no lead beyond the water's delay counts."""
        window, model = self._window, self._model
        series = window.snapshot.site.heat_networks[self.asset.network].metered.load_series
        low, high = (window.series.get(key) for key in quantile_names(series))
        if low is None or high is None:
            return np.full(len(load_mw), _USUAL_LOAD_ERROR)
        errors = (high - low) / (2 * _P90 * np.maximum(window.series[series], 1e-6))
        sent_m3 = (load_mw * window.grid.hours).cumsum() / (30 * model.mwh_per_m3_k)
        last = min(int(sent_m3.searchsorted(model.point_m3.max())) + 1, len(errors) - 1)
        errors[last:] = errors[last]
        return np.minimum(errors, 0.5)

    def _kept_to(self, wanted_c: Floats) -> Floats:
        """The holds come first, and each is approached at the ramp once it has begun."""
        wanted_c = np.where(self._free, wanted_c, np.minimum(self._held_c, self.asset.max_supply_c))
        if self._free.all():
            return within_ramp(wanted_c, self._from_c, self._reach_k)
        course_c = [self._from_c]
        for to_c, reach_k in zip(wanted_c.tolist(), self._reach_k.tolist(), strict=True):
            course_c.append(min(max(to_c, course_c[-1] - reach_k), course_c[-1] + reach_k))
        return np.array(course_c[1:])

    def _highest_c(self, supply_c: Floats) -> Floats:
        """No raise shuts out a tank or a heat pump that can serve at this course."""
        top_c = self._top_c
        for limit_c in self._unit_limits_c:
            top_c = np.where(supply_c <= limit_c, np.minimum(top_c, limit_c - _BELOW_LIMIT_K), top_c)
        return top_c

    @cached_property
    def _unit_limits_c(self) -> list[float]:
        snapshot = self._window.snapshot
        units = (snapshot.site.assets[name] for name, state in snapshot.states.items() if state.available)
        return [c for u in units if u.network == self.asset.network and (c := u.hottest_supply_c) is not None]

    def _without_descent(self, least_c: Floats) -> Floats:
        """The way down from a hot start is no need of the customers."""
        falling = np.logical_and.accumulate(least_c <= self._from_c - self._reach_k.cumsum() + 1e-6)
        return np.where(falling, least_c[min(falling.sum(), len(least_c) - 1)], least_c)

    def _fatigue_band(self, needed_c: Floats) -> tuple[Floats, Floats]:
        """No swing is wider than the budget bears. If the least course's own are, its troughs are filled."""
        budget = self.asset.cycles_allowed(self._values)
        left = max(budget - self._values.get("cycles_used", 0.0), 0.0)
        each = min(left / _SPENT_IN_DAYS, budget / 365) / _SWINGS_A_DAY
        swing_k = fatigue.FULL_CYCLE_K * each ** (1 / fatigue.EXPONENT)
        step_s, edges_s = self._window.snapshot.site.control.step_s, self._window.grid.edges_s
        # A merged step counts once for each of the site's steps in it.
        counts = np.maximum(np.diff(edges_s) // step_s, 1).astype(int)
        two_days, firsts = 2 * math.ceil(24 * HOUR_S / step_s) + 1, counts.cumsum() - counts
        peak_c, trough_c = (
            of_step.reduceat(around(needed_c.repeat(counts), two_days, mode="nearest"), firsts)
            for around, of_step in ((maximum_filter1d, np.maximum), (minimum_filter1d, np.minimum))
        )
        return peak_c - swing_k, np.minimum(np.maximum(peak_c, trough_c + swing_k), self.asset.max_supply_c)

    def _response(self, ahead: Prediction) -> Response:
        model, sent_m3, steps = self._model, ahead.sent_m3, len(ahead.hours)
        lags = min(lags_of(self.asset, self._window.snapshot.site.control.step_s), steps)
        # Of each step's arriving water, the share that was sent since each of the steps before began.
        since_m3 = sent_m3[np.maximum(np.arange(steps) - np.arange(lags)[:, None], 0)]
        beyond_m3 = sent_m3[1:] - since_m3 - model.customer_m3[:, None, None]
        since = np.tensordot(model.customer_shares, np.clip(beyond_m3 / np.diff(sent_m3), 0.0, 1.0), 1)
        new_m3 = sent_m3[1:] - model.customer_m3[:, None]
        since[-1] = model.customer_shares @ np.clip(
            new_m3 / np.diff(sent_m3), 0.0, 1.0
        )  # and all that is older
        turnovers = np.diff(sent_m3) / model.volume_m3
        sent_mw, arriving_mw, back_mw = (-model.spared_mw(ahead.flow_m3_h, *one) for one in np.eye(3))
        return Response(
            sent_mw,
            arriving_mw,
            back_mw,
            np.minimum(_USUAL_MOVE_K / self._reach_k, 1.0) / 2,
            np.diff(since, axis=0, prepend=0.0),
            np.exp(-turnovers),
            -np.expm1(-turnovers) / turnovers,
        )

    def _prices(self, ahead: Prediction, response: Response, cost: KelvinCost) -> Prices:
        window, asset, model = self._window, self.asset, self._model
        site = window.snapshot.site
        power_eur_mwh = window.series[PRICE] + site.fee_eur_mwh(asset.connection, window.series)
        knots_k = np.array(PUMP_KNOTS_K)[:, None]
        flows_m3_h = ahead.flow_m3_h / (1 + knots_k / halving_k(ahead))
        pumps_mw = np.array([replace(ahead, flow_m3_h=flow_m3_h).pump_mw for flow_m3_h in flows_m3_h])
        pumps_eur = np.diff(pumps_mw, axis=0) / np.diff(knots_k, axis=0) * np.maximum(power_eur_mwh, 0.0)
        pumps_eur[-1] += _FAR_EUR_MWH * response.sent_mw
        # What goes into the pipes and is not lost is still there when the horizon ends.
        kept_eur_mwh = _END_SHARE * cost.heat_eur_mwh
        lost_mw = -model.spared_mw(0.0, 0.0, 1.0, 0.0)
        return Prices(
            cost.supply_eur_h - kept_eur_mwh * response.sent_mw,
            tuple(pumps_eur - kept_eur_mwh * (response.arriving_mw - lost_mw)),
            cost.return_eur_h * model.return_per_k - kept_eur_mwh * response.back_mw,
            move_eur=_MOVE_EUR_MWH * asset.mwh_per_k,
        )


def with_temperatures(window: Window, network: str, supply_c: Floats, return_c: Floats) -> Window:
    series = {**window.series, of_network(network, SUPPLY): supply_c, of_network(network, RETURN): return_c}
    if window.snapshot.site.outlet_limited(network):
        return replace(window, series=derive(window.snapshot.site, series, window.grid.starts_s))
    return replace(window, series=series)
