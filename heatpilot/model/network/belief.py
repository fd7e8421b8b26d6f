"""Parameters with their uncertainty, and the Kalman filter that learns them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity

RESIDUAL_H = 6.0  # how long an error that the parameters do not explain lasts
_OUTLIER = 3.0  # standard deviations; a larger error teaches less, not more
_FURTHEST = 4.0  # of the prior's standard deviations
_NOISE_MEMORY_H = 48.0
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


class Usual(NamedTuple):
    """The variances that errors are first taken to have. A `Belief` learns a factor on each."""

    noise: float  # of the sensor
    passing: Quantity  # gone by the next reading, as when a front comes a little early
    lasting: Quantity  # the residual's


@dataclass(frozen=True, eq=False)
class Belief:
    mean: Floats
    cov: Floats
    scored: Floats  # `mean` as it was `scored_h` ago; its errors are those of a prediction with that lead
    scored_h: float = 0.0
    noise: float = 1.0
    passing: float = 1.0
    lasting: float = 1.0

    @property
    def sigma(self) -> Floats:
        return np.sqrt(self.cov.diagonal())

    def variance(self, slopes: Floats, usual: Usual, lead_h: Quantity) -> Quantity:
        """Of predictions. `slopes` are their derivatives by each term but the residual, terms by steps."""
        kept = np.exp(-lead_h / RESIDUAL_H)
        rows = np.empty((len(self.mean), slopes.shape[1]))
        rows[:-1], rows[-1] = slopes, kept
        of_terms = ((self.cov @ rows) * rows).sum(axis=0)
        return of_terms + self.passing * usual.passing + self.lasting * usual.lasting * (1 - kept**2)

    def aged(self, prior: Prior, hours: float, usual: Usual) -> Belief:
        """Forgetting leads back to the prior and no further, so nothing winds up while nothing moves."""
        kept, variances = np.exp(-hours / prior.memory_h), prior.sigma**2
        variances[-1] = self.lasting * usual.lasting
        cov = kept[:, None] * kept * self.cov + np.diag((1 - kept**2) * variances)
        mean, scored = prior.mean + kept * (np.array([self.mean, self.scored]) - prior.mean)
        return replace(self, mean=mean, cov=cov, scored=scored, scored_h=self.scored_h + hours)

    def with_residual(self, error: float) -> Belief:
        """For a reading that says how things are now, but nothing of the parameters."""
        mean = np.append(self.mean[:-1], self.mean[-1] + error / 2)
        return replace(self, mean=mean, scored=mean, scored_h=0.0)

    def taught(
        self,
        prior: Prior,
        slopes: Floats,
        error: float,
        scored_error: float,
        usual: Usual,
        hours: float,
        heeded: Quantity = 1.0,
    ) -> Belief:
        """`error` is the reading less its prediction by `mean`, and `scored_error` by `scored`.

        Each term takes the `heeded` share of its lesson, and stays that much less sure.
        """
        row = np.append(slopes, 1.0)
        spread = self.cov @ row
        noise, passing = self.noise * usual.noise, self.passing * usual.passing
        # Within an hour, the readings of one front share their error.
        expected = float(row @ spread) + noise + passing / min(max(hours, 0.1), 1.0)
        allowed = max(expected, error**2 / _OUTLIER**2)
        gain = heeded * spread / allowed
        # The two halves of this are averaged below, which makes it right for any gain.
        mean, cov = self.mean + gain * error, self.cov - gain[:, None] * (2 * spread - allowed * gain)
        reach = _FURTHEST * prior.sigma[:-1]
        mean[:-1] = np.minimum(np.maximum(mean[:-1], prior.mean[:-1] - reach), prior.mean[:-1] + reach)

        rate = min(hours, 1.0) / _NOISE_MEMORY_H
        lasting = self.lasting * usual.lasting * -math.expm1(-2 * self.scored_h / RESIDUAL_H)
        scored_expected = float(self.variance(slopes[:, None], usual, self.scored_h)[0]) + noise
        scored, scored_h = (mean, 0.0) if self.scored_h >= _SCORED_H else (self.scored, self.scored_h)
        return Belief(
            mean,
            (cov + cov.T) / 2,
            scored,
            scored_h,
            _rescaled(self.noise, error**2 / expected, rate * noise / expected),
            _rescaled(self.passing, scored_error**2 / scored_expected, rate * passing / scored_expected),
            _rescaled(self.lasting, scored_error**2 / scored_expected, rate * lasting / scored_expected),
        )


def _rescaled(scale: float, surprise: float, rate: float) -> float:
    """It comes to rest where the squared errors match their variance on average."""
    return min(max(scale * (1 + rate * (min(surprise, 16.0) - 1)), _SCALES[0]), _SCALES[1])
