"""The sum of the draws that nobody has seen, as an inverse Gaussian with a given mean and variance.

Like the draws it adds up over time, and its tail is long enough for the rare bath.
"""

import math

import numpy as np
from scipy.special import erfcx, ndtr

from heatpilot.model.quantities import Floats

_SIZES_KWH = (0.02, 20.0)  # the limits of the variance over the mean


def chance_beyond(mean: Floats, variance: Floats, limit: Floats) -> Floats:
    return _tails(mean, variance, limit)[0]


def truncated(mean: Floats, variance: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance, given that the sum is within the limits."""
    tails = _tails(mean, variance, np.stack((low, high)))
    mass, first, second = (tail[0] - tail[1] for tail in tails)
    exact = mass > np.maximum(1e-9 * tails[0][0], 1e-200)
    mass = np.where(exact, mass, 1.0)
    found = np.clip(np.where(exact, first / mass, mean), low, high)
    return found, np.clip(second / mass - found**2, 0.0, (high - found) * (found - low))


def _tails(mean: Floats, variance: Floats, limit: Floats) -> tuple[Floats, Floats, Floats]:
    """The integrals of 1, x and x² over the density, from the limit up."""
    mean, limit = np.maximum(mean, 1e-6), np.maximum(limit, 1e-20)
    size = np.clip(variance / mean, *_SIZES_KWH)
    root = np.sqrt(size * limit)
    apart = (limit - mean) / root
    normal, bell = ndtr(-apart), np.exp(-0.5 * np.minimum(apart**2, 1400.0))
    mirrored = 0.5 * erfcx((limit + mean) / root / math.sqrt(2)) * bell
    mass, first = normal - mirrored, mean * (normal + mirrored)
    return mass, first, size * first + mean * (mean * mass + math.sqrt(2 / math.pi) * root * bell)
