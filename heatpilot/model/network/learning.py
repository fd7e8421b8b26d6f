"""One step of the model in operation: the water moves on, and the readings teach the parameters."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.network import points
from heatpilot.model.network.belief import Belief, Usual
from heatpilot.model.network.priors import POINT_TERMS
from heatpilot.model.network.reduced import RETURN_DELAY, RETURN_USUAL, NetworkModel, mixed
from heatpilot.model.network.supply import LONGEST_GAP_H
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.time import HOUR_S

_NOW = np.zeros(1)
_FLUSHED = 1.3  # of a way's volume: then nothing that arrives is from before a gap
_OF_DELAY = np.isin([*POINT_TERMS, "residual"], ["volume_m3", "spread", "volume_by_flow", "lag_h"])
# A front is telling if it is this high, within this logarithm of the way's volume.
_TELLING_K, _NEARBY = 1.5, 0.4
_PUMP_USUAL = Usual(0.01**2, 0.0, 0.01**2)
_METER_MEMORY_H = 72.0
_METER_RANGE = (0.5, 2.0)


class Reading(NamedTuple):
    """The plant's values are means since the reading before. What was not read is NaN."""

    time_s: float
    supply_c: float
    return_c: float
    flow_m3_h: float
    curve_c: float
    outdoor_c: float
    points_c: tuple[float, ...]
    load_mw: float = math.nan  # on the curve, by the load meter
    pump_mw: float = math.nan


class Moved(NamedTuple):
    """The model after the water has moved, and what it makes of the time since the reading before."""

    model: NetworkModel
    heat_mw: float  # the load on the curve less the heat sent
    arriving_c: float
    held_k: float  # the mean offset of the water in the supply pipes
    return_causes: Floats
    arrival: points.Arrival  # at each point, now


def moved(model: NetworkModel, reading: Reading, hours: float) -> Moved:
    """`hours` have passed since the reading before. After a gap, all water is as that sent now."""
    supply_c, flow = reading.supply_c, max(reading.flow_m3_h, model.least_flow_m3_h)
    sent_k = supply_c - reading.curve_c
    if model.water is None or hours > LONGEST_GAP_H:
        model, hours = model.settled(supply_c, sent_k, flow), 0.0
    assert model.water is not None
    hours = max(hours, 1e-4)
    history = model.water.history(reading.time_s - hours * HOUR_S, [supply_c], [sent_k], [flow], [hours])
    arriving_c, arriving_k = (mean.item() for mean in model.arriving(history))
    sent_mw = flow * model.mwh_per_m3_k * (supply_c - reading.return_c)
    load_mw = sent_mw + model.exactly_spared_mw(flow, sent_k, arriving_k, 0.0, 0.0)
    load_mw = load_mw if math.isnan(reading.load_mw) else reading.load_mw
    causes, raised_k = model.return_causes(arriving_c, arriving_k, load_mw, reading.outdoor_c)
    leaving = np.append(causes, raised_k)
    contents = leaving if model.returning is None else model.returning
    back, returning = mixed(
        leaving[:, None], contents, np.array([flow * hours / (RETURN_DELAY * model.volume_m3)])
    )
    ends_m3 = flow * hours - np.append(0.0, model.customer_m3)
    sums = np.interp(ends_m3, history.m3, history.m3_k)
    later = replace(
        model,
        water=model.water.after(supply_c, sent_k, flow, hours, model.priors.span_m3),
        returning=returning,
        time_s=reading.time_s,
        known_m3=min(model.known_m3 + flow * hours, 2 * model.priors.span_m3),
    )
    return Moved(
        later,
        float(model.exactly_spared_mw(flow, sent_k, arriving_k, raised_k, back[-1, 0])),
        arriving_c,
        float(sums[0] - sums[1:] @ model.customer_shares) / model.volume_m3,
        back[:-1, 0],
        points.arrival(model.layout, history, model.point_terms, _NOW + hours),
    )


def taught(now: Moved, reading: Reading, hours: float) -> NetworkModel:
    """`hours` have passed since it was last taught."""
    model, priors = now.model, now.model.priors
    flows = reading.flow_m3_h > model.least_flow_m3_h
    returns = model.returns.aged(priors.returns, hours, RETURN_USUAL)
    if flows and not math.isnan(reading.return_c):
        errors = _errors(returns, now.return_causes, reading.return_c)
        returns = returns.taught(priors.returns, now.return_causes, *errors, RETURN_USUAL, hours)
    pump = model.pump.aged(priors.pump, hours, _PUMP_USUAL)
    if flows and model.layout.rated_pump_mw and not math.isnan(reading.pump_mw):
        causes = model.pump_causes(reading.flow_m3_h)
        errors = _errors(pump, causes, reading.pump_mw / model.layout.rated_pump_mw)
        pump = pump.taught(priors.pump, causes, *errors, _PUMP_USUAL, hours)
    return replace(
        model,
        points=_points(now, reading, hours),
        returns=returns,
        pump=pump,
        meter=_meter(now, reading, hours),
    )


def _errors(belief: Belief, causes: Floats, read: float) -> tuple[float, float]:
    row = np.append(causes, 1.0)
    return read - float(belief.mean @ row), read - float(belief.scored @ row)


def _points(now: Moved, reading: Reading, hours: float) -> tuple[Belief, ...]:
    model, usuals = now.model, [now.arrival.usual(place, 0) for place in range(len(now.model.points))]
    beliefs = [
        belief.aged(prior, hours, usual)
        for belief, prior, usual in zip(model.points, model.priors.points, usuals, strict=True)
    ]
    if all(map(math.isnan, reading.points_c)):
        return tuple(beliefs)
    assert model.water is not None
    history = model.water.history(model.time_s)
    means = np.array([belief.mean for belief in beliefs])
    terms = np.array([means, [belief.scored for belief in beliefs], means, means])
    terms[2:, :, 0] += [[-_NEARBY], [_NEARBY]]
    at = points.arrival(model.layout, history, terms, _NOW)
    errors = reading.points_c - at.point_c[:2, :, 0] - terms[:2, :, -1]
    # Only a front tells a delay. Without one, the delay would be bent to explain the cooling.
    fronts_k2 = np.ptp(at.sent_c, axis=0) ** 2
    heeded = np.where(_OF_DELAY, fronts_k2 / (fronts_k2 + _TELLING_K**2), 1.0)
    slopes = points.slopes(model.layout, history, terms[0], np.array([b.sigma for b in beliefs]), _NOW)[
        ..., 0
    ]
    for place, (error, scored_error) in enumerate(errors.T.tolist()):
        if math.isnan(error):
            continue
        if model.known_m3 < _FLUSHED * model.point_m3[place]:
            beliefs[place] = beliefs[place].with_residual(error)
        else:
            prior = model.priors.points[place]
            beliefs[place] = beliefs[place].taught(
                prior, slopes[place], error, scored_error, usuals[place], hours, heeded[place]
            )
    return tuple(beliefs)


def _meter(now: Moved, reading: Reading, hours: float) -> float:
    meter = now.model.meter
    own_mw = reading.flow_m3_h * MWH_PER_M3_K * meter * (reading.supply_c - reading.return_c) + now.heat_mw
    if not (own_mw > 0 and reading.load_mw > 0):
        return meter
    error = min(max(math.log(reading.load_mw / own_mw), -0.2), 0.2)
    return min(
        max(meter * math.exp(error * min(hours, 1.0) / _METER_MEMORY_H), _METER_RANGE[0]), _METER_RANGE[1]
    )
