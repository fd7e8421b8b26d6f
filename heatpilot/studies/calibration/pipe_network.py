"""Fits the controller's own model of a pipe network to a log."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.assets.pipe_network import FLOW, PipeNetwork
from heatpilot.model.errors import InputError
from heatpilot.model.network import points, reduced
from heatpilot.model.network.belief import Belief, Prior
from heatpilot.model.network.priors import POINT_TERMS, Learnt, Priors
from heatpilot.model.network.reduced import NetworkModel
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.results.findings import Calibration, Estimate
from heatpilot.model.series_names import OUTDOOR, SUPPLY
from heatpilot.model.site.site import Site
from heatpilot.studies.calibration.fitting import WIDEST_MARGIN, Log, Prediction, Target, doubt, fit
from heatpilot.studies.calibration.network_log import (
    PUMP,
    follows_weather_alone,
    known_water,
    movement,
    point_column,
    step_test,
    stillness,
)
from heatpilot.studies.calibration.pipes import METER_ERROR, PRODUCED, RETURN

_VOLUME, _LOSS, _OFFSET, _LAG = map(
    list(POINT_TERMS).index, ("volume_m3", "loss_mw_per_k", "offset_k", "lag_h")
)
# The site file's volumes and losses may be wrong by a factor of two, so that the log decides.
_SIZE_SIGMA = 0.7
_REACH = 3.5  # of a term, in its prior's standard deviations
_MOST_OFFSET_K, _DOUBTED_OFFSET_K = 9.0, 2.0
_PASSED = 1.4  # times a way's volume, after which a front has passed
_DRAWS = 100
Z_95 = 1.96
# How many independent readings a log counts as. The return's causes move together, so its form matters more.
_POINT_WORTH, _RETURN_WORTH, _PUMP_WORTH = 40, 15, 100
# Assumed: how far the pipes that lead to no critical point may differ from those that do, at 95 %.
UNSEEN_PIPES = 0.1
_OF_ALL = math.hypot(UNSEEN_PIPES, METER_ERROR)
# Of each figure: its unit, an assumed error as a share of it, the widest margin in its unit or as a share,
# and a remark. A delay has been judged with its point.
_SHOWN = {
    "delay_h": ("h", 0.05, math.inf, 0.0, ""),
    "cooling_k": ("K", 0.1, 1.5, 0.6, ""),
    "supply_volume_m3": ("m³", _OF_ALL, 0.0, 0.6, "of all supply pipes, in proportion to the points' ways"),
    "supply_loss_mw_per_k": ("MW/K", _OF_ALL, 0.0, 0.6, "of all supply pipes, likewise"),
    "return_c": ("°C", 0.015, math.inf, 0.0, "at the usual supply, load and weather"),
    "return_k_per_supply_k": ("K/K", 0.1, 0.15, 0.0, "for a supply 1 K hotter"),
    "return_k_per_tenth_of_load": ("K", 0.1, 1.0, 0.0, "for 10 % more load in the same weather"),
}


class Operation(NamedTuple):
    """A log without its gaps, as the model takes it."""

    supply_c: Floats
    load_mw: Floats  # on the site's curve
    outdoor_c: Floats
    curve_c: Floats
    hours: Floats
    flow_m3_h: Floats

    @classmethod
    def of(cls, site: Site, log: Log, model: NetworkModel) -> "Operation":
        supply_c, sent_mw, outdoor_c, flow_m3_h = map(log.filled, (SUPPLY, PRODUCED, OUTDOOR, FLOW))
        curve_c = np.asarray(site.heat_networks[model.layout.network].curve_c({OUTDOOR: outdoor_c}))
        logged = cls(supply_c, sent_mw, outdoor_c, curve_c, np.full(len(supply_c), log.step_h), flow_m3_h)
        return logged._replace(load_mw=np.maximum(sent_mw + logged.at_its_flow(model).heat_mw, 0.0))

    def at_its_flow(self, model: NetworkModel) -> reduced.Prediction:
        return model.predict(*self[:5], flow_m3_h=self.flow_m3_h)

    def with_supply(self, model: NetworkModel, supply_c: Floats) -> reduced.Prediction:
        return model.predict(supply_c, *self[1:5], guess_m3_h=self.flow_m3_h)


def fit_model(site: Site, log: Log, into: Calibration) -> tuple[NetworkModel, dict[str, str]]:
    """The model, and why the log does not identify some critical points. Refuses if that is all of them."""
    asset = site.assets[into.asset]
    assert isinstance(asset, PipeNetwork)
    # What an earlier calibration found is left out, since it may rest on this very log.
    model = replace(NetworkModel.of(Priors.of(asset, Learnt())), time_s=float(log.edges_s[0]))
    present = replace(asset.model({}), time_s=model.time_s)
    test = step_test(site, asset, log, float(present.point_m3.max()))
    if still := stillness(log):
        raise InputError(f"{log.source}: {still}. {test}")
    before = Operation.of(site, log, present).at_its_flow(present)
    beliefs, lacking = list(model.points), {}
    for place, name in enumerate(model.names):
        found = _fit_point(log, model, place, before, into)
        if isinstance(found, str):
            lacking[name] = found
        else:
            beliefs[place] = found
    if len(lacking) == len(beliefs):
        reasons = "; ".join(f"{name}: {why}" for name, why in lacking.items())
        notes = "".join(f"\n  Note: {note}" for note in into.notes)  # the cause may be unreadable cells
        raise InputError(f"{log.source} identifies no critical point ({reasons}). {test}{notes}")
    model = _with_points(model, beliefs, list(lacking))
    operation = Operation.of(site, log, model)
    model, of_return = _fit_return(log, model, operation, before, into)
    if PUMP in log.columns:
        model = _fit_pump(log, model, operation, before, into)
    tied = "the supply moves only with the weather" if follows_weather_alone(log) else None
    doubts = {**lacking, "return_k_per_supply_k": of_return or tied, "return_k_per_tenth_of_load": of_return}
    into.estimates += _estimates(present, model, operation, doubts)
    unread = tuple(f"{name}." for name in lacking if point_column(name) not in log.columns)
    if any(e.value is None and not e.name.startswith(unread) for e in into.estimates):
        into.advice.append(test)
    into.learnt = model.learnt().model_dump()
    into.learnt["points"] = {
        name: {term: value for term, value in terms.items() if term != "lag_h"}
        for name, terms in into.learnt["points"].items()
        if name not in lacking
    }
    if of_return:
        del into.learnt["return_terms"]
    if model.pump.mean is model.priors.pump.mean:
        del into.learnt["pump_terms"]
    return model, lacking


def _fitted(
    prior: Prior,
    target: Target,
    predict: Callable[[Floats], Floats],
    worth: float,
    start: Floats | None = None,
    reach: Quantity = _REACH,
) -> Belief:
    """`predict` takes the terms with the residual, which stays zero."""
    sigma = prior.sigma[:-1]

    def terms(x: Floats) -> Floats:
        moved: Floats = prior.mean + np.append(x * sigma, 0.0)
        return moved

    first = 0 * sigma if start is None else start
    bounds = [(-most, most) for most in np.broadcast_to(reach, len(sigma))]
    found = fit(lambda x: [Prediction(predict(terms(x)))], [target], first, bounds, worth=worth)
    mean = terms(found.values)
    return replace(
        prior.belief(), mean=mean, scored=mean, cov=np.pad(found.covariance * np.outer(sigma, sigma), (0, 1))
    )


def _fit_point(
    log: Log, model: NetworkModel, place: int, before: reduced.Prediction, into: Calibration
) -> Belief | str:
    """Or why the log does not identify the way there."""
    name = model.names[place]
    if (column := point_column(name)) not in log.columns:
        return f"the log has no {column}"
    if (every_h := max(log.read_every_h[column], log.step_h)) > 1.5:
        return f"it is read every {every_h:.3g} h, and a fit needs a reading an hour"
    prior = Prior(*map(np.copy, model.priors.points[place]))
    prior.sigma[[_VOLUME, _LOSS]] = _SIZE_SIGMA
    prior.sigma[_LAG] = 1e-6  # a log cannot tell it from a longer way

    def predict(terms: Floats) -> Floats:
        return points.arrival(model.layout, before.history, terms, before.ends_h - log.step_h / 2).point_c

    def target_for(terms: Floats) -> Target:
        return Target(
            log,
            log.columns[column],
            known_water(log, _PASSED * math.exp(terms[_VOLUME])),
            every_h,
            movement(log),
        )

    if not (target := target_for(prior.mean)).is_enough:
        return "too few of its readings fall where the plant's log is whole"
    # A delay has false minima, so the search starts from the best of a wide range.
    starts = np.outer(np.linspace(-3, 3, 29), np.arange(len(prior.mean)) == _VOLUME)
    free = (np.ones(len(before.hours)), 1 / before.flow_m3_h)
    start = min(
        starts, key=lambda x: target.typical_miss(Prediction(predict(prior.mean + x * prior.sigma), free))
    )
    if not (target := target_for(prior.mean + start * prior.sigma)).is_enough:
        return "the log is too short for its delay"
    reach = np.full(len(POINT_TERMS), _REACH)
    reach[_OFFSET] = _MOST_OFFSET_K / prior.sigma[_OFFSET]
    belief = _fitted(prior, target, predict, _POINT_WORTH, start[:-1], reach)
    validation = target.validation(
        column,
        f"Supply at {name}",
        "°C",
        "the plant's supply less a constant, at once",
        fitted=Prediction(predict(belief.mean)),
        present=Prediction(predict(before.model.point_terms[place])),
        naive=Prediction(before.supply_c, free[:1]),
    )
    into.validations.append(validation)
    if why := doubt(validation.errors):
        return why
    # Near the plant, a delay is known well enough once it is known to within a reading.
    delay_h = math.exp(belief.mean[_VOLUME]) / float(np.median(before.flow_m3_h))
    margin_h = Z_95 * belief.sigma[_VOLUME] * delay_h
    if margin_h > max(WIDEST_MARGIN * delay_h, every_h):
        return f"its delay is uncertain by {margin_h:.1f} h"
    cooling_k = float(np.nanmean(log.columns[SUPPLY] - log.columns[column]))
    if cooling_k < 0 or abs(belief.mean[_OFFSET]) > _DOUBTED_OFFSET_K:
        into.notes.append(f"{column} seems to read wrong, and so the losses may be wrong; check its sensor")
    # A reading may be its interval's first or last value, and not its mean.
    belief.cov[_VOLUME, _VOLUME] += math.log1p(every_h / 2 / delay_h) ** 2 / Z_95**2
    return belief


def _with_points(model: NetworkModel, beliefs: list[Belief], lacking: list[str]) -> NetworkModel:
    """The whole network's size goes by all points, so those that are not known follow those that are."""
    known = [place for place, name in enumerate(model.names) if name not in lacking]
    shift = np.mean([beliefs[place].mean - model.points[place].mean for place in known], axis=0)
    shift[_LOSS + 1 :] = 0.0
    followers = [replace(one, mean=one.mean + shift, cov=beliefs[known[0]].cov) for one in model.points]
    return replace(
        model, points=tuple(beliefs[i] if i in known else followers[i] for i in range(len(beliefs)))
    )


def _fit_return(
    log: Log, model: NetworkModel, operation: Operation, before: reduced.Prediction, into: Calibration
) -> tuple[NetworkModel, str | None]:
    """With the reason, if the fit is not to be believed."""

    def predict(terms: Floats) -> Floats:
        return operation.at_its_flow(replace(model, returns=replace(model.returns, mean=terms))).return_c

    target = Target(log, log.columns[RETURN], known_water(log, 3 * model.volume_m3), 1, movement(log))
    if not target.is_enough:
        return model, "the log is too short for the water to come back"
    belief = _fitted(model.priors.returns, target, predict, _RETURN_WORTH)
    validation = target.validation(
        RETURN,
        "Return at the plant",
        "°C",
        "a constant",
        fitted=Prediction(predict(belief.mean)),
        present=Prediction(before.return_c),
        naive=Prediction(0 * operation.hours, (operation.hours,)),
    )
    into.validations.append(validation)
    return replace(model, returns=belief), doubt(validation.errors)


def _fit_pump(
    log: Log, model: NetworkModel, operation: Operation, before: reduced.Prediction, into: Calibration
) -> NetworkModel:
    causes = model.pump_causes(operation.flow_m3_h) * model.layout.rated_pump_mw
    if not (target := Target(log, log.columns[PUMP], known_water(log, 0.0), 1)).is_enough:
        return model
    prior = model.priors.pump._replace(sigma=3 * model.priors.pump.sigma)
    belief = _fitted(prior, target, lambda terms: terms[:-1] @ causes, _PUMP_WORTH)
    validation = target.validation(
        PUMP,
        "The pumps' electricity",
        "MW",
        "a constant",
        fitted=Prediction(belief.mean[:-1] @ causes),
        present=Prediction(before.pump_mw),
        naive=Prediction(0 * operation.hours, (operation.hours,)),
    )
    into.validations.append(validation)
    return model if doubt(validation.errors) else replace(model, pump=belief)


def draws(model: NetworkModel, count: int) -> list[NetworkModel]:
    """Models that the log allows as well. The same log gives the same ones."""
    random = np.random.default_rng(0)

    def drawn(belief: Belief) -> Belief:
        return replace(belief, mean=random.multivariate_normal(belief.mean, belief.cov, method="eigh"))

    return [
        replace(
            model,
            points=tuple(map(drawn, model.points)),
            returns=drawn(model.returns),
            pump=drawn(model.pump),
        )
        for _ in range(count)
    ]


def _figures(model: NetworkModel, usual: Operation) -> dict[str, float]:
    at, figures = usual.at_its_flow(model), {}
    for name, terms, delay_h in zip(
        model.names, model.point_terms, at.point_delay_h.mean(axis=1), strict=True
    ):
        gain = points.steady_gain(model.layout, terms, usual.flow_m3_h[0])
        figures[f"{name}.delay_h"] = delay_h
        figures[f"{name}.cooling_k"] = (1 - gain) * (usual.supply_c[0] - model.layout.ground_c)
    hotter, busier = usual._replace(supply_c=usual.supply_c + 1), usual._replace(load_mw=usual.load_mw * 1.1)
    return figures | {
        "supply_volume_m3": model.layout.total_volume_m3 * model.scales[0],
        "supply_loss_mw_per_k": model.loss_mw_per_k,
        "return_c": at.return_c[0],
        "return_k_per_supply_k": hotter.at_its_flow(model).return_c[0] - at.return_c[0],
        "return_k_per_tenth_of_load": busier.at_its_flow(model).return_c[0] - at.return_c[0],
    }


def _estimates(
    present: NetworkModel, model: NetworkModel, operation: Operation, doubts: Mapping[str, str | None]
) -> Iterator[Estimate]:
    """What an engineer can check, at the log's usual supply, load and weather."""
    usual = Operation(*(np.full(24, np.median(column)) for column in operation))._replace(hours=np.ones(24))
    low_m3_h, high_m3_h = np.percentile(operation.flow_m3_h, [10, 90])
    now, slow, fast, *others = (
        _figures(present, usual),
        *(_figures(model, usual._replace(flow_m3_h=np.full(24, m3_h))) for m3_h in (low_m3_h, high_m3_h)),
        *(_figures(other, usual) for other in draws(model, _DRAWS)),
    )
    for key, value in _figures(model, usual).items():
        point, _, what = key.rpartition(".")
        unit, error, widest, widest_share, remark = _SHOWN[what]
        blank = Estimate(key, unit, float(now[key]), is_key=False)
        margin = math.hypot(Z_95 * np.std([other[key] for other in others]), error * value)
        if point:
            remark = f"at {usual.flow_m3_h[0]:,.0f} m³/h; "
            remark += f"{slow[key]:.1f} at {low_m3_h:,.0f}, {fast[key]:.1f} at {high_m3_h:,.0f}"
        if why := doubts.get(point or what):
            yield blank._replace(remark=why)
        elif margin > max(widest, widest_share * value):
            yield blank._replace(remark=f"the log leaves it uncertain by {margin:.2g} {unit}")
        else:
            yield blank._replace(value=float(value), margin=margin, remark=remark)
