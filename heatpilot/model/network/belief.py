"""Parameters with their uncertainty, and the Kalman filter that learns them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity

RESIDUAL_H = 4.0  # how long an error that the parameters do not explain lasts
_OUTLIER = 3.0  # standard deviations; a larger error teaches less, not more
_FURTHEST = 4.0  # of the prior's standard deviations
_NOISE_MEMORY_H = 96.0
_SCORED_H = 12.0
_SCALES = (0.02, 200.0)


class Prior(NamedTuple):
    """Without news, each term returns to `mean` and `sigma` in about `memory_h`. The last is the residual."""

    mean: Floats
    sigma: Floats
    memory_h: Floats

    @classmethod
    def of(cls, *terms: tuple[float, float, float]) -> Prior:
        return cls(*np.array([*terms, (0.0, 0.0, RESIDUAL_H)]).T)

    def belief(self) -> Belief:
        return Belief(self.mean, np.diag(self.sigma**2), self.mean)


@dataclass(frozen=True, eq=False)
class Belief:
    """`near` and `far` are the variance of a prediction at no lead and at a long one, over the usual."""

    mean: Floats
    cov: Floats
    scored: Floats  # `mean` as it was `scored_h` ago; its errors are those of a prediction with that lead
    scored_h: float = 0.0
    near: float = 1.0
    far: float = 2.0

    @property
    def sigma(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    def variance(self, slopes: Floats, usual: Quantity, lead_h: Quantity) -> Quantity:
        """Of predictions. `slopes` are their derivatives by each term but the residual, terms by steps."""
        kept = np.exp(-2 * lead_h / RESIDUAL_H)
        of_terms = ((self.cov[:-1, :-1] @ slopes) * slopes).sum(axis=0)
        return of_terms * (1 - kept) + usual * (self.near * kept + max(self.far, self.near) * (1 - kept))

    def aged(self, prior: Prior, hours: float, usual: float) -> Belief:
        """Forgetting leads back to the prior and no further, so nothing winds up while nothing moves."""
        kept, variances = np.exp(-hours / prior.memory_h), prior.sigma**2
        variances[-1] = self.far * usual
        cov = np.outer(kept, kept) * self.cov + np.diag((1 - kept**2) * variances)
        scored = np.append(self.scored[:-1], self.scored[-1] * kept[-1])
        mean = prior.mean + kept * (self.mean - prior.mean)
        return Belief(mean, cov, scored, self.scored_h + hours, self.near, self.far)

    def with_residual(self, error: float) -> Belief:
        """For a reading that says how things are now, but nothing of the parameters."""
        mean = np.append(self.mean[:-1], self.mean[-1] + error)
        return replace(self, mean=mean, scored=mean, scored_h=0.0)

    def taught(
        self, prior: Prior, slopes: Floats, error: float, scored_error: float, usual: float, hours: float
    ) -> Belief:
        """`error` is the reading less its prediction by `mean`, and `scored_error` by `scored`."""
        row = np.append(slopes, 1.0)
        spread = self.cov @ row
        expected = float(row @ spread) + self.near * usual / 2
        surprise = error**2 / expected
        gain = spread / (expected * max(surprise / _OUTLIER**2, 1.0))
        mean, cov = self.mean + gain * error, self.cov - np.outer(gain, spread)
        reach = _FURTHEST * prior.sigma[:-1]
        mean[:-1] = np.clip(mean[:-1], prior.mean[:-1] - reach, prior.mean[:-1] + reach)

        rate = min(hours, 1.0) / _NOISE_MEMORY_H
        near = _rescaled(self.near, surprise, rate)
        far_surprise = scored_error**2 / float(self.variance(slopes[:, None], usual, self.scored_h)[0])
        far = _rescaled(self.far, far_surprise, rate * (1 - math.exp(-2 * self.scored_h / RESIDUAL_H)))
        scored, scored_h = (mean, 0.0) if self.scored_h >= _SCORED_H else (self.scored, self.scored_h)
        return Belief(mean, (cov + cov.T) / 2, scored, scored_h, near, far)


def _rescaled(scale: float, surprise: float, rate: float) -> float:
    """It comes to rest where the squared errors match their variance on average."""
    return min(max(scale * (1 + 2 * rate * (min(surprise, 16.0) - 1)), _SCALES[0]), _SCALES[1])
