"""The model as an asset's estimated values, in which it outlasts a restart and a reload."""

from functools import cache
from operator import itemgetter

import numpy as np

from heatpilot.model.network.belief import Belief, Prior
from heatpilot.model.network.priors import RETURN_TERMS, Priors
from heatpilot.model.network.reduced import NetworkModel
from heatpilot.model.network.water import Water
from heatpilot.model.quantities import Floats, Values

PREFIX = "pipe_model."
_PARCELS, _METER, _KNOWN, _TIME = "pipe_parcels", "pipe_meter", "pipe_known_m3", "pipe_time_s"


def values_of(model: NetworkModel) -> dict[str, float]:
    values = {_METER: model.meter, _KNOWN: model.known_m3, _TIME: model.time_s}
    beliefs = [*model.points, model.returns, model.pump]
    for name, belief in zip(_belief_names(model.priors), beliefs, strict=True):
        triangle = belief.cov.take(_triangle(len(belief.mean))[0])
        scalars = belief.scored_h, belief.noise, belief.passing, belief.lasting
        _put(values, name, np.concatenate([belief.mean, belief.scored, scalars, triangle]))
    if model.water is not None:
        values[_PARCELS] = float(len(model.water.m3))
        _put(values, "water", np.concatenate(model.water))
    if model.returning is not None:
        _put(values, "returning", model.returning)
    return values


def model_of(values: Values, priors: Priors) -> NetworkModel:
    """What the values lack, such as a critical point that is new, is as the priors have it."""
    *points, returns, pump = (
        _belief(values, name, prior)
        for name, prior in zip(
            _belief_names(priors), [*priors.points, priors.returns, priors.pump], strict=True
        )
    )
    parcels = _take(values, "water", len(Water._fields) * int(values.get(_PARCELS, 1)))
    return NetworkModel(
        priors,
        tuple(points),
        returns,
        pump,
        values.get(_METER, 1.0),
        None if parcels is None else Water(*parcels.reshape(len(Water._fields), -1)),
        _take(values, "returning", len(RETURN_TERMS) + 1),
        values.get(_KNOWN, 0.0),
        values.get(_TIME, 0.0),
    )


def _belief_names(priors: Priors) -> list[str]:
    return [*(f"to_{name}" for name in priors.layout.critical_points), "return", "pump"]


def _belief(values: Values, name: str, prior: Prior) -> Belief:
    size = len(prior.mean)
    kept, places = _triangle(size)
    if (flat := _take(values, name, 2 * size + 4 + len(kept))) is None:
        return prior.belief()
    cov = flat[2 * size + 4 :].take(places)
    return Belief(flat[:size], cov, flat[size : 2 * size], *flat[2 * size : 2 * size + 4].tolist())


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat places of a symmetric matrix's upper half, and where each of its entries is in that half."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


@cache
def _keys(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{PREFIX}{name}.{place}" for place in range(count))


def _put(values: dict[str, float], name: str, flat: Floats) -> None:
    values.update(zip(_keys(name, len(flat)), flat.tolist(), strict=True))


def _take(values: Values, name: str, count: int) -> Floats | None:
    """None unless there are just so many, since a release with other terms must start anew."""
    *keys, beyond = _keys(name, count + 1)
    return np.array(itemgetter(*keys)(values)) if keys[-1] in values and beyond not in values else None
