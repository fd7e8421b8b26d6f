"""The controller's own model of a pipe network, and what it predicts for a course of the supply."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heatpilot.model.network import points
from heatpilot.model.network.belief import RESIDUAL_H, Belief, Usual
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.network.priors import LOGARITHMS, POINT_TERMS, Learnt, LearntPoint, Priors
from heatpilot.model.network.water import History, Water
from heatpilot.model.quantities import MWH_PER_M3_K, Floats, Quantity

_LEAST_FLOW = 0.002  # of the design flow; a delay by flow needs some
_LEAST_DROP_K = 5.0
_BY_FLOW, _LAG, _OFFSET = map(list(POINT_TERMS).index, ("volume_by_flow", "lag_h", "offset_k"))
_PASSES = 12
_SETTLED = 1e-3
_METER_SIGMA = 0.015
_PASSING = 0.25  # of a change that is on its way, this share may be misjudged at the customers
_AVERAGED = 0.6  # the mean error of the load over a way, as a share of the error at its end
_PINCH_K = 8.0
# A change of the return leaves the customers more sharply than the fit at the plant makes it seem.
_SHARPER = 1.7
_COOLING_K2 = 35.0 * 60.0  # a usual drop to the return, times a usual excess over the ground
RETURN_USUAL = Usual(0.15**2, 0.0, 0.6**2)
RETURN_DELAY = 1.25  # of the supply's: a stirred volume lets some of a change through too soon


@dataclass(frozen=True, eq=False)
class NetworkModel:
    priors: Priors
    points: tuple[Belief, ...]
    returns: Belief
    pump: Belief
    meter: float = 1.0  # the load meter's heat over that of the flow and its two temperatures
    water: Water | None = None
    # What is on its way back: the return's causes, and last what the supply's offset has done to it.
    returning: Floats | None = None
    known_m3: float = 0.0  # sent out since the last gap in the readings
    time_s: float = 0.0  # of the last reading, where a prediction starts

    @classmethod
    def of(cls, priors: Priors) -> NetworkModel:
        beliefs = tuple(prior.belief() for prior in priors.points)
        return cls(priors, beliefs, priors.returns.belief(), priors.pump.belief())

    @property
    def layout(self) -> NetworkLayout:
        return self.priors.layout

    @property
    def names(self) -> list[str]:
        return list(self.layout.critical_points)

    @cached_property
    def point_terms(self) -> Floats:
        return np.array([belief.mean for belief in self.points])

    @property
    def point_m3(self) -> Floats:
        return np.exp(self.point_terms[:, 0])

    @cached_property
    def scales(self) -> Floats:
        """The whole network's volume and loss over the site file's, as the critical points show them."""
        terms, usual_m3_h = self.point_terms, points.USUAL_FLOW * self.layout.design_flow_m3_h
        logs = terms[:, :2] - self.priors.drawn
        # The ways count as they are at the recent flow. A lag is hard to tell from a longer way.
        flow_m3_h = usual_m3_h if self.water is None else self.water.m3.sum() / self.water.hours.sum()
        flow_m3_h = min(max(flow_m3_h, usual_m3_h / 5), 3 * usual_m3_h)
        logs[:, 0] += terms[:, _BY_FLOW] * np.log(flow_m3_h / usual_m3_h)
        logs[:, 0] += np.minimum(np.maximum(terms[:, _LAG] * flow_m3_h / self.point_m3, -0.3), 0.3)
        # And an offset from less cooling, unless there is so little of that that the sensor is to blame.
        cooling_k = (70 - self.layout.ground_c) * (1 - points.steady_gain(self.layout, terms, usual_m3_h))
        logs[:, 1] += np.log(np.maximum(1 - terms[:, _OFFSET] * cooling_k / (cooling_k**2 + 1), 0.3))
        scales: Floats = np.exp(logs.sum(axis=0) / len(logs))
        return scales

    @property
    def customer_m3(self) -> Floats:
        return self.priors.customer_m3 * float(self.scales[0])

    @property
    def customer_shares(self) -> Floats:
        return np.full(len(self.priors.customer_m3), 1 / len(self.priors.customer_m3))

    @property
    def volume_m3(self) -> float:
        """Of the supply side, with its walls."""
        return self.layout.mwh_per_k / MWH_PER_M3_K * float(self.scales[0])

    @property
    def loss_mw_per_k(self) -> float:
        """Of the supply side. The return side loses as much for each kelvin."""
        return self.layout.total_loss_mw_per_k * float(self.scales[1])

    @property
    def return_per_k(self) -> float:
        """How the return answers to a hotter supply, at the present load and supply."""
        terms, per_k = self.returns.mean, 0.0
        if self.returning is not None:
            _, _, busy, _, _, idle, pinch = self.returning[:7]
            per_k = -(terms[6] + terms[7] * busy + terms[8] * idle) * 2 * pinch * (1 - pinch) / _PINCH_K
        return min(max(float(terms[1] / 10 + per_k), -1.0), 0.3)

    @property
    def mwh_per_m3_k(self) -> float:
        """As the load meter counts it."""
        return MWH_PER_M3_K * self.meter

    @property
    def least_flow_m3_h(self) -> float:
        return _LEAST_FLOW * self.layout.design_flow_m3_h

    def learnt(self) -> Learnt:
        """For a site file."""
        terms = self.point_terms[:, :-1].copy()
        terms[:, :LOGARITHMS] = np.exp(terms[:, :LOGARITHMS])
        rows = (dict(zip(POINT_TERMS, _rounded(row), strict=True)) for row in terms)
        return Learnt(
            points={name: LearntPoint(**row) for name, row in zip(self.names, rows, strict=True)},
            return_terms=_rounded(self.returns.mean[:-1]),
            pump_terms=_rounded(self.pump.mean[:-1]),
        )

    def settled(self, supply_c: float, offset_k: float, flow_m3_h: float) -> NetworkModel:
        """As after a long time at this supply and flow."""
        flow_m3_h = max(flow_m3_h, self.least_flow_m3_h)
        water = Water.steady(supply_c, offset_k, flow_m3_h, self.priors.span_m3)
        return replace(self, water=water, returning=None, known_m3=0.0)

    def arriving(self, history: History) -> tuple[Floats, Floats]:
        """The supply that reaches the customers in each step, before it is cooled; and its offset."""
        edges_m3 = history.steps_m3 - self.customer_m3[:, None]
        shares = self.customer_shares
        return shares @ history.means(history.m3_c, edges_m3), shares @ history.means(history.m3_k, edges_m3)

    def return_causes(
        self, arriving_c: Quantity, arriving_k: Quantity, load_mw: Quantity, outdoor_c: Quantity
    ) -> tuple[Floats, Quantity]:
        """What multiplies each of `RETURN_TERMS`, and how far the supply's offset raises the return."""
        layout = self.layout
        load = np.maximum(load_mw / layout.peak_mw, 0.03)
        cooling_k = np.minimum(self.loss_mw_per_k / layout.peak_mw * _COOLING_K2 / load, 20.0)
        above_k = arriving_c - cooling_k - layout.least_c(self.names[0], outdoor_c)
        # Near the customers' least, their exchangers cool the water less and their bypasses open.
        pinch, on_curve = 0.5 - 0.5 * np.tanh(np.array([above_k, above_k - arriving_k]) / _PINCH_K)
        busy, idle = load - 0.4, 0.1 / load - 0.25
        frost = np.maximum(5 - outdoor_c, 0.0) / 10
        weather = (1 + 0 * load, (arriving_c - 70) / 10, busy, (outdoor_c - 5) / 10, frost, idle)
        terms = self.returns.mean
        by_pinch_k = terms[6] + terms[7] * busy + terms[8] * idle
        raised_k = terms[1] * arriving_k / 10 + by_pinch_k * (pinch - on_curve)
        return np.array([*weather, pinch, pinch * busy, pinch * idle]), raised_k

    def pump_causes(self, flow_m3_h: Quantity) -> Floats:
        flow = flow_m3_h / self.layout.flow_limit_m3_h
        return np.array([flow, flow**3])

    def spared_mw(
        self, flow_m3_h: Quantity, sent_k: Quantity, arriving_k: Quantity, back_k: Quantity
    ) -> Quantity:
        """Linear in the offset that is sent, that arrives, and whose effect on the return has come back."""
        per_k = self.return_per_k
        return self.exactly_spared_mw(flow_m3_h, sent_k, arriving_k, per_k * arriving_k, per_k * back_k)

    def exactly_spared_mw(
        self,
        flow_m3_h: Quantity,
        sent_k: Quantity,
        arriving_k: Quantity,
        raised_k: Quantity,
        back_k: Quantity,
    ) -> Quantity:
        """The load on the curve less the heat sent, by the offsets into and out of the supply and return."""
        charging_k = sent_k - arriving_k + _SHARPER * (raised_k - back_k)
        return -self.loss_mw_per_k * (arriving_k + raised_k) - flow_m3_h * self.mwh_per_m3_k * charging_k

    def loss_mw(self, arriving_c: Quantity, return_c: Quantity, flow_m3_h: Quantity) -> Quantity:
        ground_c, exponent = self.layout.ground_c, self.loss_mw_per_k / (flow_m3_h * MWH_PER_M3_K)
        return self.loss_mw_per_k * ((arriving_c - ground_c) / (1 + exponent / 2) + return_c - ground_c)

    def predict(
        self,
        supply_c: Floats,
        load_mw: Floats,
        outdoor_c: Floats,
        curve_c: Floats,
        hours: Floats,
        *,
        flow_m3_h: Floats | None = None,
        guess_m3_h: Floats | None = None,
        from_c: float | None = None,
        load_error: Quantity = 0.0,
        sigma_lead_h: float | None = None,
    ) -> Prediction:
        """`load_mw` is the load on the curve. A `flow_m3_h` is taken as measured; a guess saves time.

        `supply_c` holds each step's mean or, with `from_c`, setpoints that it moves to at its ramp.
        `load_error` is the load forecast's standard deviation, as a share. Errors are those of a lead of at
        most `sigma_lead_h`: by default each point's delay and an hour, after which feedback has come.
        """
        if from_c is not None:
            supply_c = ramped_c(supply_c, np.append(from_c, supply_c[:-1]), self.layout.ramp_k_per_h * hours)
        sent_k, middles_h = supply_c - curve_c, hours.cumsum() - hours / 2
        residual_k = self.returns.mean[-1] * np.exp(-middles_h / RESIDUAL_H)
        flow = guess_m3_h if flow_m3_h is None else flow_m3_h
        if flow is None:
            flow = load_mw / (self.mwh_per_m3_k * np.maximum(supply_c - self.returns.mean[0], _LEAST_DROP_K))
        for passes_left in reversed(range(_PASSES)):
            flow = np.maximum(flow, self.least_flow_m3_h)
            water = self.water or Water.steady(supply_c[0], sent_k[0], flow[0], self.priors.span_m3)
            history = water.history(self.time_s, supply_c, sent_k, flow, hours)
            arriving_c, arriving_k = self.arriving(history)
            causes, raised_k = self.return_causes(arriving_c, arriving_k, load_mw, outdoor_c)
            leaving = np.array([self.returns.mean[:-1] @ causes, raised_k])
            turnovers = flow * hours / (RETURN_DELAY * self.volume_m3)
            return_c, back_k = mixed(leaving, self._on_the_way_back(leaving), turnovers)[0]
            return_c += residual_k
            if flow_m3_h is not None or not passes_left:
                break
            # The heat sent is the load less what is spared, and that is linear in the flow.
            still_mw = self.exactly_spared_mw(0.0, sent_k, arriving_k, raised_k, back_k)
            per_flow_k = (
                self.exactly_spared_mw(1.0, sent_k, arriving_k, raised_k, back_k) - still_mw
            ) / self.mwh_per_m3_k
            drop_k = np.maximum(supply_c - return_c + per_flow_k, _LEAST_DROP_K)
            before, flow = (
                flow,
                np.maximum((load_mw - still_mw) / (self.mwh_per_m3_k * drop_k), self.least_flow_m3_h),
            )
            if np.abs(flow / before - 1).max() < _SETTLED:
                break
        heat_mw = self.exactly_spared_mw(flow, sent_k, arriving_k, raised_k, back_k)
        return Prediction(
            self, history, hours, supply_c, flow, return_c, arriving_c, load_mw - heat_mw, heat_mw,
            causes, load_error, sigma_lead_h,
        )  # fmt: skip

    def _on_the_way_back(self, leaving: Floats) -> Floats:
        if self.returning is None:
            return leaving[:, 0]
        return np.array([self.returns.mean[:-1] @ self.returning[:-1], self.returning[-1]])


@dataclass(frozen=True, eq=False)
class Prediction:
    """Means over each step, but a point's temperature is at the step's end. Points come first in a shape."""

    model: NetworkModel
    history: History
    hours: Floats
    supply_c: Floats
    flow_m3_h: Floats
    return_c: Floats
    arriving_c: Floats  # the supply that reaches the customers, before it is cooled
    sent_mw: Floats
    heat_mw: Floats  # the load on the curve less `sent_mw`
    return_causes: Floats
    load_error: Quantity
    sigma_lead_h: float | None

    @property
    def sent_m3(self) -> Floats:
        """The cumulative flow at the steps' edges."""
        return self.history.steps_m3

    @cached_property
    def ends_h(self) -> Floats:
        return self.hours.cumsum()

    @cached_property
    def arrival(self) -> points.Arrival:
        return points.arrival(self.model.layout, self.history, self.model.point_terms, self.ends_h)

    @cached_property
    def point_c(self) -> Floats:
        return self.arrival.point_c + self.model.point_terms[:, -1:] * np.exp(-self.ends_h / RESIDUAL_H)

    @property
    def point_gain(self) -> Floats:
        return self.arrival.gain

    @property
    def point_delay_h(self) -> Floats:
        return self.arrival.delay_h

    @cached_property
    def point_sigma_k(self) -> Floats:
        model, at = self.model, self.arrival
        sigmas = np.array([belief.sigma for belief in model.points])
        slopes = points.slopes(model.layout, self.history, model.point_terms, sigmas, self.ends_h)
        leads_h = np.minimum(self.ends_h, at.delay_h + 1 if self.sigma_lead_h is None else self.sigma_lead_h)
        leads_h = np.broadcast_to(leads_h, at.delay_h.shape)
        own_k2 = [b.variance(slopes[i], at.usual(i), leads_h[i]) for i, b in enumerate(model.points)]
        # More flow acts as less volume and less loss, on the part of the way that lies ahead.
        ahead = _AVERAGED * np.minimum(self.ends_h / np.maximum(at.delay_h, 1e-3), 1.0)
        by_load_k = (slopes[:, 0] + slopes[:, 1]) * ahead * np.hypot(self.load_error, _METER_SIGMA)
        # A thermometer that scatters is taken to be off by as much again for good.
        steady_k2 = [[model.priors.thermometer_k**2 + b.noise * points.NOISE_K**2] for b in model.points]
        sigma_k: Floats = np.sqrt(np.add(own_k2, steady_k2) + by_load_k**2)
        return sigma_k

    @cached_property
    def flow_sigma(self) -> Floats:
        """As a share of the flow, for a known load."""
        leads_h = np.minimum(
            self.ends_h, self.delay_h + 1 if self.sigma_lead_h is None else self.sigma_lead_h
        )
        return_k2 = self.model.returns.variance(self.return_causes, RETURN_USUAL, leads_h)
        drop_k = np.maximum(self.arriving_c - self.return_c, _LEAST_DROP_K)
        passing_k = _PASSING * np.abs(self.supply_c - self.arriving_c)
        sigma: Floats = np.sqrt((return_k2 + passing_k**2) / drop_k**2 + _METER_SIGMA**2)
        return sigma

    @property
    def delay_h(self) -> Floats:
        """The customers' mean delay at each step's flow."""
        return self.model.volume_m3 / self.flow_m3_h

    @property
    def loss_mw(self) -> Floats:
        loss_mw: Floats = self.model.loss_mw(self.arriving_c, self.return_c, self.flow_m3_h)
        return loss_mw

    @property
    def pump_mw(self) -> Floats:
        model = self.model
        share = model.pump.mean[:-1] @ model.pump_causes(self.flow_m3_h)
        return np.maximum(share, 0.0) * model.layout.rated_pump_mw


def ramped_c(to_c: Quantity, from_c: Quantity, reach_k: Quantity) -> Quantity:
    """The mean over a step in which the supply can move by `reach_k`."""
    move_k = np.minimum(np.maximum(to_c - from_c, -reach_k), reach_k)
    return from_c + move_k - move_k * abs(move_k) / (2 * reach_k)


def mixed(inflows: Floats, contents: Floats, turnovers: Floats) -> tuple[Floats, Floats]:
    """Each row flows through a stirred volume: the mean outflow in each step, and the contents at the end."""
    kept = np.exp(-turnovers)
    shares, rows = kept.tolist(), []
    for content, inflow in zip(contents.tolist(), inflows.tolist(), strict=True):
        rows.append(
            [content] + [content := new + k * (content - new) for new, k in zip(inflow, shares, strict=True)]
        )
    at_edges = np.array(rows)
    return inflows - (at_edges[:, :-1] - inflows) * np.expm1(-turnovers) / turnovers, at_edges[:, -1]


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
