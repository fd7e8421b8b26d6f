"""A plant's log on an even grid, and robust least squares with margins for any model of it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.optimize import least_squares, nnls
from scipy.special import stdtrit

from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.results.findings import Estimate, Validation
from heatpilot.model.series import Dataset, Series
from heatpilot.model.time import DAY_S, HOUR_S, format_duration, format_time

Mask: TypeAlias = NDArray[np.bool_]

LEAST_DAYS, MOST_DAYS = 3, 400
_STEPS_S = (300, 600, 900, 1800, 3600)
_BRIDGED_S = 1800
_SENSED = ("_c", "_mw", "_m3_h")
_PULSING = ("heating_mw",)  # thermostats answer a step with a pulse, which is no spike


@dataclass(frozen=True, slots=True)
class Log:
    source: str
    edges_s: Floats
    columns: Mapping[str, Floats]  # each row's mean; NaN is a gap
    fitted: Mask
    unseen: Mask
    notes: tuple[str, ...]
    read_every_h: Mapping[str, float]  # each column's usual step in its file

    @property
    def step_h(self) -> float:
        return float(self.edges_s[1] - self.edges_s[0]) / HOUR_S

    def rows_in(self, hours: float) -> int:
        return max(round(hours / self.step_h), 1)

    def days(self, rows: Mask) -> int:
        return len(np.unique(np.flatnonzero(rows) // self.rows_in(24)))

    def hourly(self) -> "Log":
        edges_s, rows = self.edges_s[:: self.rows_in(1)], slice(self.rows_in(1) - 1, None, self.rows_in(1))
        columns = {name: Series(self.edges_s, values).means(edges_s) for name, values in self.columns.items()}
        return replace(
            self, edges_s=edges_s, columns=columns, fitted=self.fitted[rows], unseen=self.unseen[rows]
        )

    def filled(self, name: str) -> Floats:
        """With lines across the gaps, for a model's input."""
        known = np.flatnonzero(~np.isnan(self.columns[name]))
        values: Floats = np.interp(np.arange(len(self.fitted)), known, self.columns[name][known])
        return values

    def blind(self, *names: str, bridged_s: float = _BRIDGED_S) -> Mask:
        """The rows at which one of these has a gap too long for a line to stand in."""
        blind = np.zeros(len(self.fitted), dtype=bool)
        for name in self.columns.keys() & names:
            turns = np.flatnonzero(np.diff(np.isnan(self.columns[name]), prepend=False, append=False))
            for first, last in turns.reshape(-1, 2):
                blind[first:last] |= (last - first) * self.step_h * HOUR_S > bridged_s
        return blind


def make_log(
    dataset: Dataset, lead: str, start_s: float | None, end_s: float | None, most_rows: float = math.inf
) -> Log:
    """The series `lead` sets the period and the step. Every third day that has it is kept unseen."""
    series = dataset.series[lead]
    known = np.flatnonzero(~np.isnan(series.values))
    first_s, last_s = series.edges_s[known[0]], series.edges_s[known[-1] + 1]
    logged_s = float(np.median(np.diff(series.edges_s)[known]))
    step_s = next((step_s for step_s in _STEPS_S if step_s >= 0.95 * logged_s), None)
    if step_s is None:
        raise InputError(
            f"{dataset.source}: {lead} has a row every {format_duration(logged_s)}; "
            "export at least one an hour, and better one every 5min"
        )
    from_s = first_s if start_s is None else max(start_s, first_s)
    to_s = last_s if end_s is None else min(end_s, last_s)
    if not LEAST_DAYS * DAY_S <= to_s - from_s <= MOST_DAYS * DAY_S:
        raise InputError(
            f"{dataset.source}: a fit takes {LEAST_DAYS} to {MOST_DAYS} days, and the period has "
            f"{max(to_s - from_s, 0) / DAY_S:.4g}; {lead} covers {format_time(first_s)} to "
            f"{format_time(last_s)}. Change --start and --end, or give another log"
        )
    step_s = next(one_s for one_s in _STEPS_S if one_s >= max(step_s, (to_s - from_s) / most_rows))
    edges_s = np.arange(from_s, to_s + 1, step_s, dtype=float)
    columns, every_h, notes = {}, {}, list(dataset.notes)
    for name, raw in dataset.series.items():
        part = raw.between(from_s, edges_s[-1])
        if np.isnan(part.values).all():
            notes.append(f"{name} has no values in the period")
            continue
        every_h[name] = float(np.median(np.diff(part.edges_s))) / HOUR_S
        # A penalty or a price jumps at will, and no sensor is involved.
        spikes = _spikes(part.values, 0.5 if name in _PULSING else 0.02) & name.endswith(_SENSED)
        columns[name] = Series(part.edges_s, np.where(spikes, np.nan, part.values)).means(edges_s)
        if (missing := np.isnan(columns[name]).mean()) > 0.001 or spikes.any():
            notes.append(f"{name}: {missing:.1%} of the rows are gaps; spikes left out: {spikes.sum()}")
    day = ((edges_s[:-1] - from_s) // DAY_S).astype(int)
    present = ~np.isnan(columns.get(lead, np.full(len(day), np.nan)))
    if len(days := np.unique(day[present])) < LEAST_DAYS:
        raise InputError(f"{dataset.source}: {lead} has values on under {LEAST_DAYS} days; give a longer log")
    unseen = np.isin(day, days[2::3])
    fitted = np.isin(day, days) & ~unseen
    return Log(dataset.source, edges_s, columns, fitted, unseen, tuple(notes), every_h)


def _spikes(values: Floats, least_share: float) -> Mask:
    """One or two readings far from their neighbours. A step is kept, since the median follows it."""
    spikes, known = np.zeros(len(values), dtype=bool), ~np.isnan(values)
    if len(readings := values[known]) > 5:
        usual = max(np.percentile(abs(np.diff(readings)), 90), least_share * np.std(readings))
        if (readings == readings.round()).all():  # a flicker of the last digit is no spike
            usual = max(usual, 0.5)
        spikes[known] = abs(readings - median_filter(readings, 5, mode="mirror")) > 4 * usual + 1e-9
    return spikes


# Robust least squares with margins, for any model of a log.
#
# A model gives a prediction, and terms with free factors for what is of no interest, such as a sensor's
# offset. The factors are solved for at each trial, so the margins allow for them.

WIDEST_MARGIN = 0.3  # of the value; beyond it a parameter counts as not identified
_LEAST_BLOCKS = 24
_CLUSTER_H = 8  # errors within this time are not taken to be independent


class Prediction(NamedTuple):
    values: Floats
    free_terms: Sequence[Floats] = ()


class Target:
    """A measured quantity. It is fitted in means of `block_h`, or noise in a model's input would bias it.

    With `emphasis`, half of all weight goes by it, so that a short test counts in a long, still log.
    """

    def __init__(
        self, log: Log, measured: Floats, usable: Mask, block_h: float, emphasis: Floats | None = None
    ) -> None:
        usable = usable & ~np.isnan(measured)
        self.measured, self.unseen = measured, usable & log.unseen
        self._rows = np.flatnonzero(usable & log.fitted)
        self._starts = np.unique(self._rows // log.rows_in(block_h), return_index=True)[1]
        self._counts = np.diff(self._starts, append=len(self._rows))
        self.clusters = self._rows[self._starts] // log.rows_in(_CLUSTER_H)
        self.weights = np.sqrt(self._counts / log.rows_in(block_h))
        self._full_weights = self.weights
        shares = np.ones(len(self._starts)) if emphasis is None else emphasis[self._rows[self._starts]] + 1e-9
        self._emphasis = np.sqrt((1 + shares * len(shares) / shares.sum()) / 2)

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
        self.weights = self._emphasis * self._full_weights / scale / np.sqrt(1 + (misses / (3 * scale)) ** 2)

    def completed(self, prediction: Prediction) -> Floats:
        """On the unseen rows, with the free factors of the fitted ones."""
        factors = np.append(1.0, self._solve(prediction)[1])
        values = np.column_stack((prediction.values, *prediction.free_terms)) @ factors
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
    covariance: Floats  # for a fit with `worth`


def fit(
    model: Callable[[Floats], Sequence[Prediction]],
    targets: Sequence[Target],
    start: Sequence[float] | Floats,
    bounds: Sequence[tuple[float, float]],
    *,
    worth: float | None = None,
) -> Fit:
    """The model gives one prediction for each target. Parameters should be of the order of one.

    With `worth`, each has a prior of zero with a standard deviation of one, and the whole log counts as that
    many independent readings, since the errors of a model's form do not average out.
    """
    low, high = np.array(bounds).T
    values = np.clip(start, low + 1e-3, high - 1e-3)

    def misses(trial: Floats) -> Floats:
        logged = np.concatenate([t.misses(p) * t.weights for t, p in zip(targets, model(trial), strict=True)])
        return logged if worth is None else np.append(logged * math.sqrt(worth / len(logged)), trial)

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
    np.add.at(scores, clusters, (slopes * result.fun[:, None])[: len(clusters)])
    scatter = scores.T @ scores * count / max(count - len(values), 1)
    clustered = inverse @ scatter @ inverse
    independent = np.diag(inverse) * max(float(np.mean(result.fun**2)), 1.0)
    sizes = np.sqrt(np.diag(inverse))
    margins = stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(np.diag(clustered), independent))
    at_bound = np.minimum(values - low, high - values) < 0.01
    return Fit(values, margins, inverse / np.outer(sizes, sizes), at_bound, inverse + clustered)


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
