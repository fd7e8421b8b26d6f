"""Calibration of a `network` asset: its pipes, and its answer to a price signal."""

import math

import numpy as np
from scipy.special import exprel

from heatpilot.model.assets.network import FAR_SUPPLY, Network
from heatpilot.model.errors import InputError
from heatpilot.model.plan import PENALTY
from heatpilot.model.quantities import Floats
from heatpilot.model.results.findings import Calibration, Estimate, Validation
from heatpilot.model.series_names import HEAT_LOAD, OUTDOOR, SUPPLY
from heatpilot.model.site.site import Site
from heatpilot.studies.calibration.fitting import Fit, Log, Prediction, Target, doubt, fit, judged
from heatpilot.studies.calibration.pipes import METER_ERROR, PRODUCED, RETURN, PipeFit

# In the order of the fit, which takes the logarithm of all but mu.
_RANGES = {"capacity_h": (0.02, 50), "share": (0.02, 1), "phi": (0.05, 100), "k": (0.05, 100)}
_RANGES |= {"edge": (1, 1000), "mu": (0, 1)}
_LEAST_MU_MARGIN = 0.02  # runs start from noisy states, which the fit takes for exact
_RUN_H, _WARM_UP_H, _SUBSTEP_H = 6, 2, 1 / 40


class _Runs:
    """The function over the whole log, in short runs side by side. Each starts from the measured state.

    A fit takes hundreds of passes, for which the controller's step-by-step integrator is too slow.
    """

    def __init__(self, log: Log, state: Floats, penalty: Floats, demand: Floats) -> None:
        self._count, self._warm_up, self._step_h = len(state), log.rows_in(_WARM_UP_H), log.step_h
        length = log.rows_in(_RUN_H)
        rows = np.arange(-self._warm_up, length)[:, None] + np.arange(0, self._count, length)
        self._first = (state.take(rows[0] - 1, mode="clip") + state.take(rows[0], mode="clip")) / 2
        self._penalty, self._demand = penalty.take(rows, mode="clip"), demand.take(rows, mode="clip")

    def course(self, parameters: Floats, misread: float) -> tuple[Floats, Floats, Floats]:
        """The state's mean in each row, its value at the row's end, and its change.

        `misread` is how far too high the state is measured. A slow network remembers a wrong start.
        """
        capacity_h, share, phi, k, edge, mu = parameters
        substeps = math.ceil(self._step_h / _SUBSTEP_H)
        span = self._step_h / substeps * share / capacity_h
        x = (self._first - misread).clip(0, 1)
        rows = []
        for u, usual in zip(self._penalty, self._demand, strict=True):
            start, total = x, x / 2
            gain, end, side = k * u / 2, (u <= 0) * edge, np.where(u <= 0, edge, -edge)
            up, down, steep = span * (1 - usual), span * usual, abs(gain) * edge
            for _ in range(substeps):
                beyond = np.exp(side * x - end)
                delta = np.tanh(phi / 2 * (mu - x) - gain * (1 - beyond))
                room = np.where(delta > 0, up, down)
                reach = exprel(room * (delta * delta - 1) * (phi / 2 + steep * beyond))
                x = np.minimum(np.maximum(x + room * delta * reach, 0.0), 1.0)
                total = total + x
            rows.append(((total - x / 2) / substeps, x, x - start))
        mean, last, change = np.array(rows[self._warm_up :]).transpose(1, 2, 0).reshape(3, -1)
        return mean[: self._count], last[: self._count], change[: self._count]


def fit_response(log: Log, asset: Network, curve_c: Floats | None, peak_mw: float, into: Calibration) -> None:
    function, band_k = asset.flexibility, asset.max_lower_k + asset.max_raise_k
    present = {name: getattr(function, name) for name in _RANGES}
    present["capacity_h"] = function.capacity_h or band_k * asset.mwh_per_k / peak_mw
    present["mu"] = asset.max_lower_k / (band_k or 1) if function.mu is None else function.mu
    blanks = [Estimate(f"flexibility.{n}", "h" * n.endswith("_h"), value) for n, value in present.items()]
    heatless = "" if PRODUCED in log.columns else f"without the column {PRODUCED}"
    if curve_c is None or HEAT_LOAD not in log.columns:
        outcome: Fit | str = f"it needs the column {OUTDOOR if curve_c is None else HEAT_LOAD} too"
    elif not band_k:
        outcome = "the asset has no band to move in; set max_raise_k or max_lower_k"
    elif np.std(log.filled(PENALTY)[log.fitted]) < 0.02:
        outcome = "the penalty hardly changes in this log"
    else:
        inputs = log, asset, curve_c, peak_mw, np.array(list(present.values()))
        outcome, validations = _fit(*inputs, with_heat=not heatless)
        # The function knows no delay. Where that rules the heat, it would spoil what the supply can tell.
        if validations[1:] and validations[1].errors["fitted"] > validations[1].errors["naive"] / 2:
            heatless = "here: the heat produced does not follow the function, as with long delays"
            outcome, validations[:1] = _fit(*inputs, with_heat=False)
        into.validations += validations
    if isinstance(outcome, str):
        into.estimates += [blank._replace(remark=outcome) for blank in blanks]
        return
    estimates = [_estimate(blank, outcome, index) for index, blank in enumerate(blanks)]
    if heatless:
        why = f"capacity_h and share trade off {heatless}"
        estimates[:2] = [blank._replace(remark=why) for blank in blanks[:2]]
    if any(estimate.value is None for estimate in estimates[2:4]):
        # Their margins hold only near the fitted phi and k, which may be far out.
        why = "it rests on phi and k, which are not identified"
        estimates[4:] = [blank._replace(remark=why) for blank in blanks[4:]]
    into.estimates += estimates
    if any(estimate.value is not None for estimate in estimates):
        remark = "not fitted: the scale for which the others hold"
        into.estimates.append(Estimate("flexibility.peak_mw", "MW", function.peak_mw, peak_mw, None, remark))


def _fit(
    log: Log, asset: Network, curve_c: Floats, peak_mw: float, present: Floats, with_heat: bool
) -> tuple[Fit | str, list[Validation]]:
    band_k, load_mw = asset.max_lower_k + asset.max_raise_k, log.filled(HEAT_LOAD)
    state = (log.filled(SUPPLY) - curve_c + asset.max_lower_k) / band_k
    runs = _Runs(log, state, log.filled(PENALTY).clip(-1, 1), (load_mw / peak_mw).clip(0, 1))
    blind = log.blind(SUPPLY, OUTDOOR, HEAT_LOAD) | np.isnan(log.columns[PENALTY])
    blind[0] = True
    usable = np.convolve(blind, np.ones(log.rows_in(2 * _WARM_UP_H)))[: len(blind)] == 0
    targets = [Target(log, log.columns[SUPPLY] - curve_c, usable, 0.25)]
    if with_heat:
        targets.append(Target(log, log.columns[PRODUCED] - log.columns[HEAT_LOAD], usable, 0.25))
    if not all(target.is_enough for target in targets):
        return "too few rows have all the columns that it needs", []
    ones = np.ones(len(state))

    def predict(parameters: Floats, misread: float) -> list[Prediction]:
        mean, last, change = runs.course(parameters, misread)
        # A logger may hold a row's mean or its last value.
        offset = Prediction((mean + misread) * band_k - asset.max_lower_k, (last - mean,))
        taken = Prediction(parameters[0] * peak_mw * change / log.step_h, (ones, load_mw))
        return [offset, taken][: len(targets)]

    def model(x: Floats) -> list[Prediction]:
        return predict(_parameters(x), x[6])

    starts = [
        np.array([*np.log([hours, 0.7, 3, 3, 20]), np.median(state), 0]) for hours in (0.1, 0.4, 1.5, 6)
    ]
    start = min(starts, key=lambda x: targets[0].typical_miss(model(x)[0]))
    ranges = list(_RANGES.values())
    result = fit(
        model, targets, start, [*((math.log(a), math.log(b)) for a, b in ranges[:-1]), ranges[-1], (-1, 1)]
    )
    labels = (
        ("response_k", "Supply above the curve, from the penalty", "K", "a constant offset"),
        ("response_mw", "Heat produced less the load, from the penalty", "MW", "the penalty moves no heat"),
    )
    naives = Prediction(0 * ones, (ones,)), Prediction(0 * ones, (ones, load_mw))
    validations = [
        target.validation(*label, fitted=fitted, present=now, naive=naive)
        for target, label, fitted, now, naive in zip(
            targets, labels, model(result.values), predict(present, result.values[6]), naives, strict=False
        )
    ]
    return doubt(validations[0].errors) or result, validations


def _parameters(x: Floats) -> Floats:
    return np.append(np.exp(x[:5]), x[5])


def _estimate(blank: Estimate, result: Fit, index: int) -> Estimate:
    names = [*_RANGES, "the thermometer's offset"]
    name, value, margin = names[index], _parameters(result.values)[index], result.margins[index]
    others = np.where(np.arange(len(result.values)) == index, 0.0, abs(result.correlations[index]))
    why = f"it trades off against {names[int(others.argmax())]}" if others.max() > 0.9 else ""
    if name == "mu":
        return judged(blank, value, math.hypot(margin, _LEAST_MU_MARGIN), 0.5, why)
    # A share of 1 is an ordinary answer, unlike the end of another range.
    if result.at_bound[index] and not (name == "share" and value > 0.5):
        return blank._replace(remark=why or "the fit runs to the end of its range")
    if name == "edge":
        why = why or "the supply is too seldom near the ends of its band"
    return judged(blank, value, value * math.hypot(margin, METER_ERROR), why=why)


COLUMNS = (SUPPLY, FAR_SUPPLY, RETURN, HEAT_LOAD, PRODUCED, OUTDOOR, PENALTY)


def fit_network(site: Site, log: Log, into: Calibration) -> None:
    asset = site.assets[into.asset]
    assert isinstance(asset, Network)
    table = site.heat_networks[asset.network]
    _check(log, table.return_c)
    curve_c = table.curve_c({OUTDOOR: log.filled(OUTDOOR)} if OUTDOOR in log.columns else {})
    curves_c = None if curve_c is None else np.zeros(len(log.fitted)) + curve_c
    if RETURN not in log.columns:
        into.notes.append(f"Without {RETURN}, the flow rests on the site file's {table.return_c:g} °C")
    PipeFit(log, asset, curves_c, table.return_c, into).run()
    if any(estimate.value is None for estimate in into.estimates):
        into.advice.append(_step_test(asset, into))
    if PENALTY not in log.columns:
        into.notes.append(f"Without {PENALTY}, the flexibility function is not fitted")
        return
    offers = (unit.offer({}) for unit in site.assets.values() if unit.network == asset.network)
    most_mw = float(np.nanmax(log.columns.get(HEAT_LOAD, log.columns.get(PRODUCED, 0.0))))
    peak_mw = asset.flexibility.peak_mw or max(sum(offer.capacity_mw for offer in offers if offer), most_mw)
    done = len(into.estimates)
    fit_response(log, asset, curves_c, peak_mw, into)
    # No test helps where only the first two, which trade off, are open.
    if any(estimate.value is None for estimate in into.estimates[done + 2 :]):
        into.advice.append(
            "For the flexibility function, log a week in which the penalty steps between -1, -0.3, 0, 0.3 "
            "and 1 in an irregular order, and holds each until the supply has settled."
        )


def _check(log: Log, return_c: float) -> None:
    means = {name: float(np.nanmean(values)) for name, values in log.columns.items()}
    heats = {name: means[name] for name in (HEAT_LOAD, PRODUCED) if name in means}
    if not heats:
        problem = f"the flow needs {HEAT_LOAD} or {PRODUCED}; add one, or name it with --column NAME=HEADING"
    elif min(heats.values()) <= 0:
        problem = f"{min(heats, key=lambda name: heats[name])} shows no heat; choose a period with load"
    elif max(heats.values()) > 2 * min(heats.values()):
        both = " and ".join(f"{name} averages {mean:,.4g}" for name, mean in heats.items())
        problem = f"{both}; give both in MW, and for this network alone"
    elif means[SUPPLY] < means.get(RETURN, return_c) + 5:
        problem = f"{SUPPLY} averages {means[SUPPLY]:.0f} °C, not 5 K above the return; check the columns"
    elif PENALTY in means and np.nanpercentile(abs(log.columns[PENALTY]), 95) > 1.001:
        problem = f"{PENALTY} leaves -1 to 1; log the penalty that the controller publishes, not a price"
    else:
        return
    raise InputError(f"{log.source}: {problem}")


def _step_test(asset: Network, found: Calibration) -> str:
    delay = found.estimates[0]
    hold_h = min(math.ceil(1.5 * (delay.value or delay.present or 1)), 24)
    step_k = min(asset.max_raise_k, 10) or 5
    return (
        f"Run a step test: hold the supply {step_k:g} K above the curve for {hold_h} h, within the ramp of "
        f"{asset.ramp_k_per_h:g} K/h, and then on the curve for at least as long. Repeat it for six days, at "
        f"changing times of day. Log {', '.join(COLUMNS[:-1])} every 5 minutes."
    )
