"""Weather years drawn from recorded ones, and what a sample of years says of the mean."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev

import numpy as np
from scipy.special import stdtrit

from heatpilot.model.arrays import Floats

# A week keeps a calm or a cold spell whole, and whole weeks keep the hour and the weekday.
_BLOCK_H = 168
_REACH_BLOCKS = 3


def resampled(years: Sequence[Mapping[str, Floats]], seed: int, number: int) -> dict[str, Floats]:
    """A synthetic year. Each week is one from within three weeks of the same date, in any of the `years`.

    They are hourly and begin on the same date. All series are drawn together, so they stay correlated.
    """
    random = np.random.default_rng([seed, number])
    hours = min(len(values) for year in years for values in year.values())
    drawn: dict[str, Floats] = {name: np.empty(hours) for name in years[0]}
    for start in range(0, hours, _BLOCK_H):
        length = min(_BLOCK_H, hours - start)
        near = start + _BLOCK_H * np.arange(-_REACH_BLOCKS, _REACH_BLOCKS + 1)
        first = random.choice(near[(near >= 0) & (near + length <= hours)])
        for name, values in years[int(random.integers(len(years)))].items():
            drawn[name][start : start + length] = values[first : first + length]
    return drawn


def interval(mean: float, sd: float, count: int, quantile: float | None = None) -> tuple[float, float]:
    """The 95 % confidence interval of a mean, by Student's t unless another `quantile` is given."""
    half = (quantile or float(stdtrit(count - 1, 0.975))) * sd / math.sqrt(count)
    return mean - half, mean + half


def spread(sizes: Sequence[float]) -> dict[str, float]:
    """Of at least two years."""
    mean, sd = fmean(sizes), stdev(sizes)
    low, high = interval(mean, sd, len(sizes))
    return {
        "mean": mean,
        "sd": sd,
        "low": max(low, 0.0),
        "high": high,
        "least": min(sizes),
        "most": max(sizes),
    }
