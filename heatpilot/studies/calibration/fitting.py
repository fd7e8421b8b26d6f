"""Robust least squares with margins, for any model of a log.

A model gives a prediction, and terms with free factors for what is of no interest, such as a sensor's
offset. The factors are solved for at each trial, so the margins allow for them.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import stdtrit

from heatpilot.model.arrays import Floats
from heatpilot.model.calibration import Estimate, Validation
from heatpilot.studies.calibration.log import Log, Mask

WIDEST_MARGIN = 0.3  # of the value; beyond it a parameter counts as not identified
_LEAST_BLOCKS = 24
_CLUSTER_H = 8  # errors within this time are not taken to be independent


class Prediction(NamedTuple):
    values: Floats
    free_terms: Sequence[Floats]


class Target:
    """A measured quantity. It is fitted in means of `block_h`, or noise in a model's input would bias it."""

    def __init__(self, log: Log, measured: Floats, usable: Mask, block_h: float) -> None:
        usable = usable & ~np.isnan(measured)
        self.measured, self.unseen = measured, usable & log.unseen
        self._rows = np.flatnonzero(usable & log.fitted)
        self._starts = np.unique(self._rows // log.rows_in(block_h), return_index=True)[1]
        self._counts = np.diff(self._starts, append=len(self._rows))
        self.clusters = self._rows[self._starts] // log.rows_in(_CLUSTER_H)
        self.weights = np.sqrt(self._counts / log.rows_in(block_h))
        self._full_weights = self.weights

    @property
    def is_enough(self) -> bool:
        return len(self._starts) >= _LEAST_BLOCKS and len(set(self.clusters)) >= 4 and bool(self.unseen.any())

    def misses(self, prediction: Prediction) -> Floats:
        return self._solve(prediction)[0]

    def typical_miss(self, prediction: Prediction) -> float:
        """The mean size, since a median would overlook a short step test."""
        return float(abs(self.misses(prediction)).mean())

    def reweigh(self, prediction: Prediction) -> None:
        """Scale the misses to about one, and let the largest count less."""
        misses = self.misses(prediction) * self._full_weights
        scale = max(1.25 * float(abs(misses).mean()), 1e-6)
        self.weights = self._full_weights / scale / np.sqrt(1 + (misses / (3 * scale)) ** 2)

    def completed(self, prediction: Prediction) -> Floats:
        """On the unseen rows, with the free factors of the fitted ones."""
        values = prediction.values + np.column_stack(prediction.free_terms) @ self._solve(prediction)[1]
        return np.where(self.unseen, values, np.nan)

    def validation(self, name: str, title: str, unit: str, assumes: str, **models: Prediction) -> Validation:
        measured = np.where(self.unseen, self.measured, np.nan)
        courses = {key: self.completed(model) for key, model in models.items()}
        errors = {key: float(np.nanmean(abs(course - measured))) for key, course in courses.items()}
        return Validation(name, title, unit, assumes, measured, courses, errors)

    def _solve(self, prediction: Prediction) -> tuple[Floats, Floats]:
        table = np.column_stack((self.measured - prediction.values, *prediction.free_terms))
        means = np.add.reduceat(table[self._rows], self._starts) / self._counts[:, None]
        weighted = means * self.weights[:, None]
        sizes = np.linalg.norm(weighted[:, 1:], axis=0) + 1e-6
        factors = np.linalg.lstsq(weighted[:, 1:] / sizes, weighted[:, 0], rcond=1e-7)[0] / sizes
        return means[:, 0] - means[:, 1:] @ factors, factors


@dataclass(frozen=True, slots=True)
class Fit:
    values: Floats
    margins: Floats  # half of the 95 % interval
    correlations: Floats
    at_bound: Mask


def fit(
    model: Callable[[Floats], Sequence[Prediction]],
    targets: Sequence[Target],
    start: Sequence[float] | Floats,
    bounds: Sequence[tuple[float, float]],
) -> Fit:
    """The model gives one prediction for each target. Parameters should be of the order of one."""
    low, high = np.array(bounds).T
    values = np.clip(start, low + 1e-3, high - 1e-3)

    def misses(trial: Floats) -> Floats:
        return np.concatenate([t.misses(p) * t.weights for t, p in zip(targets, model(trial), strict=True)])

    for _ in range(3):
        for target, prediction in zip(targets, model(values), strict=True):
            target.reweigh(prediction)
        result = least_squares(misses, values, bounds=(low, high), ftol=1e-4, xtol=1e-4, max_nfev=25)
        values = result.x
    # Slopes over a wide step, so that the roughness of noisy inputs does not pass for information.
    steps = 0.02 * np.eye(len(values))
    slopes = np.column_stack([(misses(values + step) - misses(values - step)) / 0.04 for step in steps])
    inverse = np.linalg.inv(slopes.T @ slopes + 1e-4 * np.eye(len(values)))
    clusters = np.unique(np.concatenate([target.clusters for target in targets]), return_inverse=True)[1]
    count = int(clusters.max()) + 1
    scores = np.zeros((count, len(values)))
    np.add.at(scores, clusters, slopes * result.fun[:, None])
    clustered = np.square(scores @ inverse).sum(axis=0) * count / max(count - len(values), 1)
    independent = np.diag(inverse) * max(float(np.mean(result.fun**2)), 1.0)
    sizes = np.sqrt(np.diag(inverse))
    margins = stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(clustered, independent))
    at_bound = np.minimum(values - low, high - values) < 0.01
    return Fit(values, margins, inverse / np.outer(sizes, sizes), at_bound)


def best_mix(target: Target, predictions: Iterable[Prediction]) -> Floats:
    """The shares, summing to one, in which predictions with the same free terms together fit best."""
    misses = np.column_stack([target.misses(prediction) * target.weights for prediction in predictions])
    table = np.vstack((misses / math.sqrt(len(misses)), np.ones(misses.shape[1])))
    shares = nnls(table, np.append(np.zeros(len(misses)), 1.0), maxiter=100 * misses.shape[1])[0]
    mix: Floats = shares / shares.sum()
    return mix


def judged(
    blank: Estimate, value: float, margin: float, size: float | None = None, why: str = ""
) -> Estimate:
    """The estimate, or no number if its margin is too wide against `size`, by default the value."""
    if math.isfinite(margin) and margin <= WIDEST_MARGIN * (value if size is None else size):
        return blank._replace(value=float(value), margin=float(margin))
    return blank._replace(remark=why or f"the log leaves it uncertain by over {100 * WIDEST_MARGIN:.0f} %")


def doubt(errors: Mapping[str, float]) -> str | None:
    """Why a fit with these errors on the unseen days must not be believed."""
    if errors["fitted"] < 0.9 * errors["naive"]:
        return None
    return "on the unseen days the fit is hardly better than the naive model"
