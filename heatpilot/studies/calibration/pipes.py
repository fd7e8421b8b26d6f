"""A network's delay, cooling and volume, from plug flow along a logged flow."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit, exprel

from heatpilot.model.assets.network import FAR_SUPPLY, Network
from heatpilot.model.physics.pipes import DISTANCES
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.results.findings import Calibration, Estimate
from heatpilot.model.series_names import HEAT_LOAD, OUTDOOR, SUPPLY
from heatpilot.studies.calibration.fitting import (
    Fit,
    Log,
    Mask,
    Prediction,
    Target,
    best_mix,
    doubt,
    fit,
    judged,
)

# Plug flow along a logged flow. Distance is the heat capacity of the water sent meanwhile, in MWh/K.

_SHARES = (np.arange(12) + 0.5) / 12


class LoggedFlow:
    """The plant's supply, as it arrives further out. The curve and the offset from it travel apart."""

    def __init__(self, step_h: float, flow_mw_per_k: Floats, supply_c: Floats, curve_c: Floats) -> None:
        self.flow_mw_per_k = np.maximum(flow_mw_per_k, 1e-3 * flow_mw_per_k.mean())
        self.supply_c, self.curve_c, self._step_h = supply_c, curve_c, step_h
        self._sent = self.flow_mw_per_k * step_h
        self._marks = np.append(0.0, self._sent.cumsum())
        self._hours = step_h * np.arange(len(self._marks))
        self._sums = [np.append(0.0, (self._sent * t).cumsum()) for t in (supply_c - curve_c, curve_c)]

    def arriving(self, distances: Floats, decay_per_h: float) -> tuple[Floats, Floats, Floats]:
        """Means over the distances: the offset, the curve when it was sent, and the hours of cooling."""
        total = np.zeros((3, len(self._sent)))
        for distance in distances:
            marks = self._marks - distance
            ages_h = self._hours - np.interp(marks, self._marks, self._hours)
            age_h = (ages_h[1:] + ages_h[:-1]) / 2
            exponent = np.minimum(-decay_per_h * age_h, 1.0)
            for row, sums in enumerate(self._sums):
                total[row] += np.exp(exponent) * np.diff(np.interp(marks, self._marks, sums)) / self._sent
            total[2] += age_h * exprel(exponent)
        offset_k, curve_c, cooling_h = total / len(distances)
        return offset_k, curve_c, cooling_h

    def far_c(self, distance: float, decay_per_h: float) -> Prediction:
        """The decay comes from the offset alone, so that a thermometer's error cannot pass for a loss."""
        offset_k, sent_curve_c, cooling_h = self.arriving(np.array([distance]), decay_per_h)
        return Prediction(offset_k, (np.ones(len(offset_k)), sent_curve_c, cooling_h))

    def taken_mw(self, distances: Floats, decay_per_h: float, ground_c: float) -> tuple[Floats, Floats]:
        """Heat produced less what arrives: what the offset adds, and what running on the curve does."""
        offset_k, sent_curve_c, cooling_h = self.arriving(distances, decay_per_h)
        on_curve_k = self.curve_c - sent_curve_c - decay_per_h * cooling_h * ground_c
        return self.flow_mw_per_k * (self.supply_c - self.curve_c - offset_k), self.flow_mw_per_k * on_curve_k

    def traceable(self, distance: float, blind: Mask) -> Mask:
        """The rows whose water, up to this distance, was sent within the log and after any blind row."""
        last_blind = np.maximum.accumulate(np.where(blind, self._marks[1:], 0.0))
        traceable: Mask = self._marks[:-1] - distance >= last_blind
        return traceable


def spread(mean: float, share_of_reach: float, concentration: float) -> Floats:
    """Distances of equal shares of the flow, from a beta distribution: the layout is fitted, not known."""
    distances: Floats = betaincinv(
        share_of_reach * concentration, (1 - share_of_reach) * concentration, _SHARES
    )
    return distances * (mean / float(distances.mean()))


PRODUCED, RETURN = "produced_mw", "return_c"
_DELAYS_H = np.geomspace(0.1, 24, 60)
_DECAY_UNIT_PER_H = 0.1
_DECAY_BOUNDS = (-0.5, 10.0)
_BALANCE_BOUNDS = ((-1.5, 1.5), (-1.5, 1.5), (-0.5, 0.5))  # the layout's two, and how the load is counted
_LEAST_DROP_K = 5.0
_LEAST_SWING_K = 2.0
# No fit can see an error in the flow's scale. These are allowed for, in the meter and in supply less return.
METER_ERROR, _DROP_ERROR_K, _ASSUMED_RETURN_ERROR_K = 0.03, 1.0, 5.0
# A delay must leave at most this share of the misses of a model without one.
_MOST_LEFT = 0.8
_STILL = "the supply hardly leaves the curve in this log"
_TOO_FEW = "too few rows have all the columns that it needs"


class _Found(NamedTuple):
    """A distance in MWh/K with its relative margin, and the cooling with its absolute one."""

    distance: float
    margin: float
    decay_per_h: float
    decay_margin: float

    @classmethod
    def of(cls, result: Fit) -> "_Found":
        decay, decay_margin = result.values[1] * _DECAY_UNIT_PER_H, result.margins[1] * _DECAY_UNIT_PER_H
        margin = math.inf if result.at_bound[0] else result.margins[0]
        return cls(math.exp(result.values[0]), margin, decay, decay_margin)


class PipeFit:
    def __init__(
        self, log: Log, asset: Network, curve_c: Floats | None, return_c: float, into: Calibration
    ) -> None:
        self._balance_needs = (HEAT_LOAD, PRODUCED, *[OUTDOOR] * (curve_c is None))
        if curve_c is None:
            curve_c = np.full(len(log.fitted), np.nanmedian(log.columns[SUPPLY]))
        self._log, self._asset, self._into, self._curve_c = log, asset, into, curve_c
        self._supply_c = log.filled(SUPPLY)
        self._return_c = log.filled(RETURN) if RETURN in log.columns else np.full(len(curve_c), return_c)
        self._meter = PRODUCED if PRODUCED in log.columns else HEAT_LOAD
        self._blind = log.blind(SUPPLY, RETURN, OUTDOOR, self._meter)
        self._water = self._transport(self._supply_c)
        flows = self._water.flow_mw_per_k[~np.isnan(log.columns[SUPPLY])]
        self._flow = float(np.median(flows[flows > 0.05 * flows.mean()]))  # while the plant runs
        self._is_excited = _swing_k(log, log.columns[SUPPLY] - curve_c) >= _LEAST_SWING_K

    def run(self) -> None:
        far = self._fit_far()
        balance = self._fit_balance(None if isinstance(far, str) else far)
        drop_error_k = _DROP_ERROR_K if RETURN in self._log.columns else _ASSUMED_RETURN_ERROR_K
        drop_k = max(float(np.median(self._supply_c - self._return_c)), _LEAST_DROP_K)
        scale_error = math.hypot(METER_ERROR, drop_error_k / drop_k)
        estimates = self._delay(far), self._volume(balance, scale_error)
        self._into.estimates += [*estimates, self._loss(far, balance, estimates[1])]
        if isinstance(far, _Found) and estimates[0].value:
            self._compare_layout(far, estimates[1])

    def _delay(self, far: _Found | str) -> Estimate:
        present_h = DISTANCES[-1] * self._asset.mwh_per_k / self._flow
        blank = Estimate("far_delay_h", "h", present_h, is_key=False)
        if isinstance(far, str):
            return blank._replace(remark=far)
        delay_h = far.distance / self._flow
        # A temperature may have been read anywhere within its row.
        found = judged(blank, delay_h, math.hypot(far.margin * delay_h, self._log.step_h / 2))
        at = f"at the log's median flow, {self._flow / MWH_PER_M3_K:,.0f} m3/h"
        return found._replace(remark=found.remark or at)

    def _volume(self, balance: _Found | str, scale_error: float) -> Estimate:
        blank = Estimate("volume_m3", "m3", self._asset.volume_m3)
        if isinstance(balance, str):
            return blank._replace(remark=balance)
        volume_m3 = balance.distance / MWH_PER_M3_K
        found = judged(blank, volume_m3, volume_m3 * math.hypot(balance.margin, scale_error))
        means = f"{balance.distance:,.3g} MWh/K; a mean delay of {balance.distance / self._flow:.3g} h"
        return found._replace(remark=found.remark or means)

    def _loss(self, far: _Found | str, balance: _Found | str, volume: Estimate) -> Estimate:
        blank = Estimate("loss_mw_per_k", "MW/K", self._asset.loss_mw_per_k)
        if not self._is_excited:
            return blank._replace(remark=_STILL)
        if isinstance(balance, str) or volume.value is None or volume.margin is None:
            return blank._replace(remark="it trades off against volume_m3, which is not identified")
        best = balance if isinstance(far, str) else far
        loss = best.decay_per_h * balance.distance
        margin = math.hypot(best.decay_margin * balance.distance, loss * volume.margin / volume.value)
        why = f"the noise hides it; it is under {max(loss, 0) + margin:.2g} MW/K"
        if loss + margin < 0:
            why = "changes arrive larger than they were sent; check the thermometers' spans"
        return judged(blank, loss, margin, why=why)

    def _compare_layout(self, far: _Found, volume: Estimate) -> None:
        assumed, far_m3 = DISTANCES[-1], far.distance / MWH_PER_M3_K
        if volume.value is None:
            self._into.notes.append(
                f"If the farthest customer is at {assumed:g} times the mean delay, as the controller "
                f"assumes, volume_m3 is about {float(f'{far_m3 / assumed:.2g}'):,.0f}"
            )
        elif abs(far_m3 / volume.value / assumed - 1) > 0.2:
            self._into.notes.append(
                f"{FAR_SUPPLY} is measured at {far_m3 / volume.value:.1f} times the mean delay, but the "
                f"controller assumes {assumed:g} for the farthest customer"
            )

    def _fit_far(self) -> _Found | str:
        log = self._log
        if FAR_SUPPLY not in log.columns:
            return f"it needs the column {FAR_SUPPLY}"

        def model(x: Floats) -> list[Prediction]:
            return [self._water.far_c(math.exp(x[0]), self._decay_per_h(x[1]))]

        ones = np.ones(len(self._curve_c))
        at_once = Prediction(0 * ones, (ones, self._supply_c, self._curve_c))
        # The load tells the flow only with the temperature at which the water arrives, and so with the delay.
        for remaining in reversed(range(1 if self._meter == PRODUCED else 3)):
            if isinstance(outcome := self._search(model, log.columns[FAR_SUPPLY], at_once, 1.2), str):
                return outcome
            target, result = outcome
            if remaining:
                distances = DISTANCES / DISTANCES[-1] * math.exp(result.values[0])
                offset_k = self._water.arriving(distances, self._decay_per_h(result.values[1]))[0]
                self._water = self._transport(self._curve_c + offset_k)
        present = self._water.far_c(DISTANCES[-1] * self._asset.mwh_per_k, self._asset.decay_per_h)
        validation = target.validation(
            FAR_SUPPLY,
            "Temperature at the farthest customer",
            "°C",
            "the plant's supply at that moment, less a constant",
            fitted=model(result.values)[0],
            present=present,
            naive=Prediction(self._supply_c, (ones,)),
        )
        self._into.validations.append(validation)
        return doubt(validation.errors) or _Found.of(result)

    def _fit_balance(self, far: _Found | None) -> _Found | str:
        """The far end tells the decay better, if it is logged: here it trades off against the layout."""
        log = self._log
        if missing := [name for name in self._balance_needs if name not in log.columns]:
            return f"it needs the column {missing[0]} too"
        if not self._is_excited:
            return _STILL
        load_mw = log.filled(HEAT_LOAD)

        terms = np.ones(len(load_mw)), load_mw, self._curve_c  # for meters that disagree

        def taken(distances: Floats, decay: float, counted: float) -> Prediction:
            """`counted` is 1 if the load is metered at the customers, and 0 if it is all that the plant
            would make on the curve. It is bounded: a free factor would mimic the heat meter's noise."""
            offset_mw, on_curve_mw = self._water.taken_mw(distances, decay, self._asset.ground_c)
            return Prediction(offset_mw + counted * on_curve_mw, terms)

        def model(x: Floats) -> list[Prediction]:
            distances = spread(math.exp(x[0]), float(expit(x[2])), 3 * math.exp(x[3]))
            decay = self._decay_per_h(x[1]) if far is None else far.decay_per_h
            return [taken(distances, decay, x[4] + 0.5)]

        naive = Prediction(0 * load_mw, (np.ones(len(load_mw)), load_mw))
        taken_mw = log.columns[PRODUCED] - log.columns[HEAT_LOAD]
        if isinstance(outcome := self._search(model, taken_mw, naive, 3.0, _BALANCE_BOUNDS), str):
            return outcome
        target, result = outcome
        # Real customers come in clusters, which a smooth layout misses. So let any distance have any share.
        asset, smooth = self._asset, _Found.of(result)
        reach = max(2 * smooth.distance, 1.05 * far.distance) if far else 3.5 * smooth.distance
        decay = (far or smooth).decay_per_h
        places = [(np.array([at]), counted) for counted in (0, 1) for at in np.linspace(0, reach, 40)]
        shares = best_mix(target, (taken(at, decay, counted) for at, counted in places))
        used = [(share, *place) for share, place in zip(shares, places, strict=True) if share]
        distance = float(sum(share * at[0] for share, at, _ in used))
        fitted_mw = np.sum([share * taken(at, decay, counted).values for share, at, counted in used], axis=0)
        margin = math.hypot(smooth.margin, distance / smooth.distance - 1)
        validation = target.validation(
            "taken_mw",
            "Heat produced less the load",
            "MW",
            "the pipes store nothing",
            fitted=Prediction(fitted_mw, terms),
            present=taken(DISTANCES * asset.mwh_per_k, asset.decay_per_h, result.values[4] + 0.5),
            naive=naive,
        )
        self._into.validations.append(validation)
        return doubt(validation.errors) or smooth._replace(distance=distance, margin=margin)

    def _search(
        self,
        model: Callable[[Floats], list[Prediction]],
        measured: Floats,
        without_delay: Prediction,
        reach: float,
        more_bounds: Sequence[tuple[float, float]] = (),
    ) -> tuple[Target, Fit] | str:
        """Try every delay first, since a periodic supply has many local optima. `reach` is over the mean."""
        block_h = max(1.0, 2 * self._log.step_h)
        trials = [np.array([x, 0.1, *[0.0] * len(more_bounds)]) for x in np.log(_DELAYS_H * self._flow)]
        target = Target(self._log, measured, self._water.traceable(6 * self._flow, self._blind), block_h)
        if not target.is_enough:
            return _TOO_FEW
        misses = np.array([target.typical_miss(model(trial)[0]) for trial in trials])
        best = trials[int(misses.argmin())]
        rival = misses[abs(np.log(_DELAYS_H / _DELAYS_H[misses.argmin()])) > math.log(2)].min()
        target = Target(
            self._log, measured, self._water.traceable(reach * math.exp(best[0]), self._blind), block_h
        )
        if not target.is_enough:
            return _TOO_FEW
        bounds = [(trials[0][0], trials[-1][0]), _DECAY_BOUNDS, *more_bounds]
        result = fit(model, [target], best, bounds)
        if target.typical_miss(model(result.values)[0]) >= _MOST_LEFT * target.typical_miss(without_delay):
            return "no delay explains the log clearly better than none" if self._is_excited else _STILL
        if rival < 1.1 * misses.min():
            return "very different delays fit the log about equally well"
        return target, result

    def _decay_per_h(self, parameter: float) -> float:
        """On the curve, a free decay would only serve to damp the noise of the plant's thermometer."""
        return parameter * _DECAY_UNIT_PER_H if self._is_excited else self._asset.decay_per_h

    def _transport(self, at_meter_c: Floats) -> LoggedFlow:
        drop_k = np.maximum(at_meter_c - self._return_c, _LEAST_DROP_K)
        flow_mw_per_k = self._log.filled(self._meter).clip(0) / drop_k
        return LoggedFlow(self._log.step_h, flow_mw_per_k, self._supply_c, self._curve_c)


def _swing_k(log: Log, offset_k: Floats) -> float:
    """How far the offset ranges on the fitted days, less its two highest and two lowest hours."""
    known = np.sort(offset_k[log.fitted & ~np.isnan(offset_k)])
    trimmed = min(log.rows_in(2), len(known) // 2)
    noise_k = 1.05 * float(np.median(abs(np.diff(offset_k[~np.isnan(offset_k)]))))
    return float(known[-1 - trimmed] - known[trimmed]) - min(5 * noise_k, 3.0)
