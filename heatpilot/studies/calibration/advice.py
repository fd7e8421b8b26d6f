"""The best fixed supply curve that a log supports, and what it would have saved."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.accounting.supply_costs import Production
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.network.reduced import NetworkModel
from heatpilot.model.quantities import Floats
from heatpilot.model.results.advice import CurveAdvice, Interval
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import OUTDOOR, SUPPLY, of_network
from heatpilot.model.site.curves import Points
from heatpilot.model.site.site import Site
from heatpilot.policies.temperature.fixed_curve import Outcome, best_curve, course_c
from heatpilot.studies.calibration.fitting import Log, Mask
from heatpilot.studies.calibration.network_log import ADVICE_DAYS, PUMP, known_water, point_column
from heatpilot.studies.calibration.pipe_network import LAG, UNSEEN_PIPES, Z_95, Operation, draws
from heatpilot.studies.calibration.pipes import PRODUCED, RETURN

STEP_K = 5.0  # the furthest that the advice goes below what the log has seen in that weather
_MOST_KNOTS, _KNOT_SPACING_K, _HOURS_A_KNOT = 6, 4.0, 96
_BLEND_K = 3.0  # of outdoor temperature, over which the advice joins the site's curve beyond the log's weather
# Assumed: for each kelvin away from the logged supply, a point may be this much colder than the model says,
# and the flow this much greater.
_DOUBT_K, _DOUBT_FLOW = 0.1, 0.005
# Assumed: the error of a saving that comes from the model's form, at 95 %.
_FORM_ERROR = 0.15
_FLOW_AS_K = 30.0  # puts the flow's margin on the scale of a temperature's
_PUMP_WEIGHT = 2.0  # without prices: the MWh of heat that one of electricity is taken to be worth
_DRAWS = 24


class _Course(NamedTuple):
    """Hour by hour."""

    supply_c: Floats
    return_c: Floats
    sent_mw: Floats
    pump_mw: Floats
    loss_mw: Floats
    flow_m3_h: Floats
    point_c: Floats


class _Period:
    """The log's hours with another supply: what was measured, and the change that the model predicts."""

    def __init__(self, site: Site, name: str, log: Log, model: NetworkModel) -> None:
        layout, self.model = model.layout, model
        self.operation = operation = Operation.of(site, log, model)
        self.counted = known_water(log, float(model.point_m3.max()))
        self.hours = operation.hours * self.counted
        self.knots_c = _knots_c(operation.outdoor_c[self.counted])
        self.nearest = abs(operation.outdoor_c[:, None] - self.knots_c).argmin(axis=1)
        self.least_c = np.array([layout.least_c(point, operation.outdoor_c) for point in model.names])
        self.logged = self.course(operation.supply_c)
        self.measured_c = np.array([log.columns[point_column(point)] for point in model.names])
        misses_k = self.measured_c - self.logged.point_c
        # An hour without a reading is given a bad one's error.
        self._misses_k = np.where(np.isnan(misses_k), np.nanpercentile(misses_k, 10, axis=1)[:, None], misses_k)
        self.limit_m3_h = layout.max_flow_m3_h or max(layout.flow_limit_m3_h, operation.flow_m3_h.max())
        self.unpriced, self._production = _production(site, name, log)

    def course(self, supply_c: Floats, model: NetworkModel | None = None) -> _Course:
        at = self.operation.with_supply(model or self.model, supply_c)
        return _Course(*(getattr(at, field) for field in _Course._fields))

    def on_curve(self, curve: Points) -> Floats:
        operation = self.operation
        return course_c(curve, operation.outdoor_c, operation.hours, self.model.layout.ramp_k_per_h)

    def margins_k(self, course: _Course, doubt: float = 0.0) -> Floats:
        """A row for each critical point, and a last one for the flow."""
        away_k = doubt * abs(course.supply_c - self.logged.supply_c)
        flow_m3_h = self.operation.flow_m3_h * course.flow_m3_h / self.logged.flow_m3_h
        of_flow = _FLOW_AS_K * (1 - flow_m3_h * (1 + _DOUBT_FLOW * away_k) / self.limit_m3_h)
        return np.vstack([course.point_c + self._misses_k - _DOUBT_K * away_k - self.least_c, of_flow])

    def costs(self, courses: list[_Course]) -> Floats:
        """Hours by courses: in EUR, or without prices in MWh of heat."""
        supply_c, return_c, sent_mw, pump_mw = (np.column_stack(c) for c in list(zip(*courses, strict=True))[:4])
        if self._production is None:
            return (sent_mw + _PUMP_WEIGHT * pump_mw) * self.hours[:, None]
        return self._production.costs_eur(supply_c, return_c, sent_mw, pump_mw) * self.counted[:, None]

    def evaluate(self, supplies_c: Floats, confidence: float) -> Outcome:
        """Each limit may be missed in its share of the hours of each weather, and so not all in a frost."""
        courses = [self.course(supply_c) for supply_c in supplies_c.T]
        margins_k = np.array([self.margins_k(course, 1.0) for course in courses]).T
        margins_k[~self.counted] = _FLOW_AS_K
        for knot in np.unique(self.nearest[self.counted]):
            rows = self.counted & (self.nearest == knot)
            allowed_k = np.quantile(margins_k[rows], 1 - confidence, axis=0, method="lower")
            margins_k[rows] = np.maximum(margins_k[rows], allowed_k)
        # A hotter supply wears the pipes, so it is advised for a limit, and never to spare the pumps.
        courses = [one._replace(pump_mw=np.maximum(one.pump_mw, self.logged.pump_mw)) for one in courses]
        return Outcome(self.costs(courses), margins_k.min(axis=1), 0 * supplies_c)

    def savings(self, curve: Points) -> list[Interval]:
        """Of the losses, the pumping and the cost."""
        supplies_c = self.logged.supply_c, self.on_curve(curve)
        models = [self.model, *draws(self.model, _DRAWS)]
        courses = [self.course(supply_c, model) for model in models for supply_c in supplies_c]
        lost_mw, pump_mw = (np.column_stack([getattr(c, key) for c in courses]) for key in ("loss_mw", "pump_mw"))
        intervals = []
        for hourly in (lost_mw * self.hours[:, None], pump_mw * self.hours[:, None], self.costs(courses)):
            saved = hourly[:, ::2] - hourly[:, 1::2]
            value, *others = saved.sum(axis=0).tolist()
            # Gains in one weather and losses in another do not cancel each other's errors.
            gross = abs(np.bincount(self.nearest, saved[:, 0])).sum()
            margin = math.hypot(Z_95 * np.std(others, ddof=1), _FORM_ERROR * gross, UNSEEN_PIPES * gross)
            intervals.append(Interval(value, value - margin, value + margin))
        return intervals


def advise(site: Site, name: str, log: Log, model: NetworkModel, lacking: list[str]) -> CurveAdvice:
    """`lacking` are the critical points that the log does not identify."""
    asset = site.assets[name]
    assert isinstance(asset, PipeNetwork)
    if lacking:
        return CurveAdvice(f"A curve must serve every critical point, and {', '.join(lacking)} is not identified.")
    if (days := known_water(log, 0.0).sum() * log.step_h / 24) < ADVICE_DAYS - 0.5:
        return CurveAdvice(f"Advice on the curve needs {ADVICE_DAYS} days of log, and there are {days:.1f}.")
    period = _Period(site, name, log.hourly(), _for_hourly_means(model, log.step_h))
    table, knots_c = site.heat_networks[asset.network], period.knots_c
    present_c, seen_c = _as_run(period)
    present = np.column_stack([knots_c, present_c]).tolist()

    def best(lowest_c: Floats) -> Points | None:
        lowest_c = np.clip(lowest_c, table.return_c + 5, asset.max_supply_c)
        return best_curve(
            lambda supplies_c: period.evaluate(supplies_c, asset.confidence),
            period.operation.outdoor_c,
            period.operation.hours,
            np.column_stack([knots_c, present_c.clip(lowest_c, asset.max_supply_c)]).tolist(),
            lowest_c=lowest_c,
            highest_c=asset.max_supply_c,
            ramp_k_per_h=asset.ramp_k_per_h,
            knots_c=knots_c,
        )

    if (inner := best(seen_c - STEP_K)) is None:
        hottest_k = period.margins_k(period.course(np.full(len(period.hours), asset.max_supply_c)))
        worst = [*model.names, "the flow"][int((hottest_k[:, period.counted] < 0).sum(axis=1).argmax())]
        return CurveAdvice(
            f"No curve up to max_supply_c keeps {worst} within its limit in {asset.confidence:.1%} of the "
            "hours. Check that limit and its sensor. In warm weather a far point may need a bypass."
        )
    curve, advised_c = _joined(inner, table.supply_curve, asset.max_supply_c), np.array(inner)[:, 1]
    loss_mwh, pump_mwh, cost = period.savings(curve)
    cold = period.measured_c < period.least_c
    notes = _faults(period, cold, asset.confidence)
    if (raised := advised_c > present_c + 0.5).any():
        notes.append(
            f"The advice raises the supply by up to {(advised_c - present_c).max():.1f} K, "
            f"at {_listed(knots_c[raised])} °C outdoors."
        )
    if (beyond_k := (seen_c - advised_c).max()) > 1:
        notes.append(
            f"The curve goes up to {beyond_k:.1f} K below any supply that the log has in such weather. Lower it "
            "by 1 K every few days, and watch the critical points, the flow and the customers' complaints."
        )
    if (advised_c < seen_c - STEP_K + 0.25).any() and (final := best(0 * seen_c)) is not None:
        further_k = (advised_c - np.array(final)[:, 1]).max()
        if further_k > 1:
            notes.append(
                f"This is a first step, of at most {STEP_K:g} K. The model, extrapolated, would go up to "
                f"{further_k:.0f} K lower still and spare {period.savings(final)[0].value:,.0f} MWh of losses in "
                "all. Run this curve for two weeks, and calibrate again."
            )
    notes.append(
        f"The log has weather from {knots_c[0]:g} to {knots_c[-1]:g} °C. Beyond that, the line goes back to the "
        "site file's curve, or stays as far above it as at its end."
    )
    if (left_out_h := int((~period.counted).sum())) > 24:
        notes.append(f"{left_out_h} hours in and after the log's gaps are not counted.")
    if PUMP not in log.columns:
        notes.append(f"Without {PUMP}, the pumping rests on a rating of {asset.rated_pump_mw:.3g} MW.")
    if asset.max_flow_m3_h is None:
        notes.append(f"Without max_flow_m3_h, the pumps' limit is assumed to be {period.limit_m3_h:,.0f} m³/h.")
    if period.unpriced:
        notes.append(
            f"For the saving in money, add --data with {', '.join(period.unpriced)} for this period. Without it, "
            f"the curve spares the most heat, and a MWh of pumping counts as {_PUMP_WEIGHT:g}."
        )
    margins_k = period.margins_k(period.course(period.on_curve(curve)))
    return CurveAdvice(
        None,
        float(log.edges_s[0]),
        float(log.edges_s[-1]),
        asset.confidence,
        present,
        curve,
        f"supply_curve = [{', '.join(f'[{outdoor_c:g}, {supply_c:g}]' for outdoor_c, supply_c in curve)}]",
        loss_mwh,
        pump_mwh._replace(low=pump_mwh.low - (unrated := 0.3 * abs(pump_mwh.value) * (PUMP not in log.columns)), high=pump_mwh.high + unrated),
        None if period.unpriced else cost,
        float(period.hours @ cold.any(axis=0)),
        float(period.hours @ (margins_k[:-1] < 0).any(axis=0)),
        notes,
    )


def _for_hourly_means(model: NetworkModel, step_h: float) -> NetworkModel:
    """The model gives a point at its row's end, and an hour's mean lies further back than a short row's."""
    later = (1 - step_h) / 2 * (np.arange(model.point_terms.shape[1]) == LAG)
    return replace(model, points=tuple(replace(one, mean=one.mean + later) for one in model.points))


def _production(site: Site, name: str, log: Log) -> tuple[list[str], Production | None]:
    """The series that the log lacks for a price on heat, or else the plant that makes it."""
    network, sent_mw = site.assets[name].network, log.filled(PRODUCED)
    table = site.heat_networks[network]
    series = {key: log.filled(key) for key, values in log.columns.items() if np.isnan(values).mean() < 0.1 and key in site.series_needed}
    series |= {table.load_series: sent_mw / (table.load_share or 1.0), OUTDOOR: log.filled(OUTDOOR)}
    series |= {of_network(network, key): log.filled(key) for key in (SUPPLY, RETURN)}
    if missing := [key for key in site.series_needed if key not in (*series, *site.availability_series)]:
        return missing, None
    return [], Production.by_merit(site, name, TimeGrid(log.edges_s), series, sent_mw)


def _knots_c(outdoor_c: Floats) -> Floats:
    """Whole degrees that span the weather. Each needs hours enough, or the curve would follow chance."""
    coldest_c, warmest_c = np.floor(outdoor_c.min()), np.ceil(outdoor_c.max())
    count = min((warmest_c - coldest_c) // _KNOT_SPACING_K + 1, len(outdoor_c) // _HOURS_A_KNOT, _MOST_KNOTS)
    shares = np.linspace(0, 1, max(int(count), 2))
    knots_c = ((coldest_c + shares * (warmest_c - coldest_c) + np.quantile(outdoor_c, shares)) / 2).round()
    knots_c[[0, -1]] = coldest_c, warmest_c
    return np.unique(knots_c) + 0.0


def _as_run(period: _Period) -> tuple[Floats, Floats]:
    """At each knot: the supply that the plant ran on, and the one that it was below in a tenth of the hours."""
    outdoor_c, supply_c = (getattr(period.operation, key)[period.counted] for key in ("outdoor_c", "supply_c"))
    shares = np.column_stack([np.interp(outdoor_c, period.knots_c, row) for row in np.eye(len(period.knots_c))])
    present_c = supply_c.mean() + np.linalg.lstsq(shares, supply_c - supply_c.mean())[0]
    off_k = supply_c - shares @ present_c
    lower_k = [np.percentile(off_k[near > 0], 10) if near.any() else 0.0 for near in shares.T]
    return present_c.round(1), (present_c + np.minimum(lower_k, 0.0)).round(1)


def _joined(inner: Points, usual: Points, most_c: float) -> Points:
    """In weather that the log has not seen, the supply is never lower than the site file's."""
    outdoors_c, supplies_c = np.array(usual).T
    ends = []
    for (end_c, supply_c), side in ((inner[0], -1), (inner[-1], 1)):
        above_k = max(supply_c - np.interp(end_c, outdoors_c, supplies_c), 0.0)
        beyond_c = [end_c + side * _BLEND_K, *outdoors_c[side * (outdoors_c - end_c) > _BLEND_K].tolist()]
        ends += [[c, round(min(float(np.interp(c, outdoors_c, supplies_c) + above_k), most_c), 1)] for c in beyond_c]
    return sorted([*inner, *ends])


def _faults(period: _Period, cold: Mask, confidence: float) -> list[str]:
    """The limits that the plant missed more often than it may."""
    names = [f"{point} was below its least" for point in period.model.names] + ["the flow was at the pumps' limit"]
    missed = np.vstack([cold, period.operation.flow_m3_h > 0.99 * period.limit_m3_h]) @ period.hours
    return [
        f"The present curve is too low: {what} in {hours:,.0f} of {period.hours.sum():,.0f} hours."
        for what, hours in zip(names, missed, strict=True)
        if hours > (1 - confidence) * period.hours.sum()
    ]


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:g}" for value in values)
