"""The best fixed supply curve that a log supports, and what to know before running it."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.network.reduced import NetworkModel
from heatpilot.model.quantities import Floats
from heatpilot.model.results.advice import CurveAdvice
from heatpilot.model.site.curves import Points
from heatpilot.model.site.site import Site
from heatpilot.policies.temperature.fixed_curve import best_curve
from heatpilot.studies.calibration.fitting import Log
from heatpilot.studies.calibration.network_log import ADVICE_DAYS, PUMP, known_water
from heatpilot.studies.calibration.other_supply import PUMP_WEIGHT, LoggedHours

STEP_K = 5.0  # the furthest that the advice goes below what the log has seen in that weather
_RAISES_K = np.array([0.0, 1, 2, 4, 8, 16, 32, 200])
_BLEND_K = 3.0  # outdoors: how far beyond the log's weather the advice joins the site's curve


class _Search:
    """At each knot the plant ran on `present_c`, and in a tenth of the hours below `seen_c`."""

    def __init__(self, hours: LoggedHours, asset: PipeNetwork, coldest_c: float) -> None:
        self._hours, self._asset, self._coldest_c = hours, asset, coldest_c
        outdoor_c, supply_c = (
            hours.operation.outdoor_c[hours.counted],
            hours.operation.supply_c[hours.counted],
        )
        shares = np.column_stack(
            [np.interp(outdoor_c, hours.knots_c, row) for row in np.eye(len(hours.knots_c))]
        )
        present_c = supply_c.mean() + np.linalg.lstsq(shares, supply_c - supply_c.mean())[0]
        off_k = supply_c - shares @ present_c
        lower_k = [min(np.percentile(off_k[near > 0], 10), 0.0) if near.any() else 0.0 for near in shares.T]
        self.present_c, self.seen_c = present_c.round(1), (present_c + lower_k).round(1)
        self._usual_c = hours.on_curve(self.curve(self.present_c))
        # A hotter supply wears the pipes, so it is advised for a limit, and not to spare the pumps.
        raised_c = np.minimum(self._usual_c[:, None] + _RAISES_K, asset.max_supply_c)
        missed = hours.outcome(raised_c, asset.confidence, self._usual_c).margin_k < 0
        too_low = np.array([missed[hours.band == band].any(axis=0) for band in range(len(present_c))])
        self._room_k = 2 * maximum_filter1d(_RAISES_K[too_low.argmin(axis=1)], 3)

    def curve(self, supplies_c: Floats) -> Points:
        curve: Points = np.column_stack([self._hours.knots_c, supplies_c]).tolist()
        return curve

    def best(self, step_k: float) -> Points | None:
        hours, asset = self._hours, self._asset
        lowest_c, start_c, highest_c = (
            supply_c.clip(self._coldest_c, asset.max_supply_c)
            for supply_c in (
                self.seen_c - step_k,
                self.present_c + self._room_k / 2,
                self.present_c + self._room_k,
            )
        )
        return best_curve(
            lambda supplies_c: hours.outcome(supplies_c, asset.confidence, self._usual_c),
            hours.operation.outdoor_c,
            hours.operation.hours,
            self.curve(start_c.round(1)),
            lowest_c=lowest_c,
            highest_c=highest_c,
            ramp_k_per_h=asset.ramp_k_per_h,
            knots_c=hours.knots_c,
        )


def advise(site: Site, name: str, log: Log, model: NetworkModel, lacking: dict[str, str]) -> CurveAdvice:
    """`lacking` says why the log does not identify a critical point."""
    asset = site.assets[name]
    assert isinstance(asset, PipeNetwork)
    if lacking:
        reasons = " ".join(f"For {point}, {why}." for point, why in lacking.items())
        return CurveAdvice(f"A curve must serve every critical point, and not all are identified. {reasons}")
    if (days := known_water(log, 0.0).sum() * log.step_h / 24) < ADVICE_DAYS - 0.5:
        return CurveAdvice(f"Advice on the curve needs {ADVICE_DAYS} days of log, and there are {days:.1f}.")
    hours, table = LoggedHours(site, name, log, model), site.heat_networks[asset.network]
    search = _Search(hours, asset, table.return_c + 5)
    if (inner := search.best(STEP_K)) is None:
        hottest_k = hours.margins_k(hours.course(np.full(len(hours.counted), asset.max_supply_c)))
        worst = [*model.names, "the flow"][int(hottest_k[:, hours.counted].min(axis=1).argmin())]
        return CurveAdvice(
            f"No curve up to max_supply_c keeps {worst} within its limit in {100 * asset.confidence:g} % "
            "of the hours. Check that limit and its sensor. In warm weather a far point may need a bypass."
        )
    curve = _joined(inner, search.present_c, table.supply_curve, asset.max_supply_c)
    loss_mwh, pump_mwh, cost_eur = hours.savings(curve)
    margins_k = hours.margins_k(hours.course(hours.on_curve(curve)))
    return CurveAdvice(
        start_s=float(log.edges_s[0]),
        end_s=float(log.edges_s[-1]),
        confidence=asset.confidence,
        present_curve=search.curve(search.present_c),
        curve=curve,
        toml=f"supply_curve = [{', '.join('[{:g}, {:g}]'.format(*point) for point in curve)}]",
        loss_saved_mwh=loss_mwh,
        pump_saved_mwh=pump_mwh,
        saving_eur=None if hours.unpriced else cost_eur,
        present_cold_h=float((hours.measured_c < hours.least_c)[:, hours.counted].any(axis=0).sum()),
        cold_h=float((margins_k[:-1, hours.counted] < 0).any(axis=0).sum()),
        notes=[
            *_changes(hours, search, np.array(inner)[:, 1], asset.confidence),
            *_assumptions(hours, asset, log),
        ],
    )


def _joined(inner: Points, present_c: Floats, usual: Points, most_c: float) -> Points:
    """In weather that the log has not seen, the supply is not lowered."""
    outdoors_c, supplies_c = np.array(usual).T
    curve = list(inner)
    for end, side in ((0, -1), (-1, 1)):
        end_c, supply_c = inner[end]
        above_k = max(max(supply_c, present_c[end]) - np.interp(end_c, outdoors_c, supplies_c), 0.0)
        beyond_c = np.append(outdoors_c[side * (outdoors_c - end_c) > _BLEND_K], end_c + side * _BLEND_K)
        kept_c = np.minimum(np.interp(beyond_c, outdoors_c, supplies_c) + above_k, most_c)
        curve += np.column_stack([beyond_c, kept_c.round(1)]).tolist()
    return sorted(curve)


def _changes(hours: LoggedHours, search: _Search, advised_c: Floats, confidence: float) -> Iterator[str]:
    limits = [
        *(f"{point} was below its least" for point in hours.model.names),
        "the flow was at the pumps' limit",
    ]
    missed = np.vstack(
        [hours.measured_c < hours.least_c, hours.operation.flow_m3_h > 0.99 * hours.limit_m3_h]
    )
    for limit, missed_h in zip(limits, missed[:, hours.counted].sum(axis=1), strict=True):
        if missed_h > (1 - confidence) * hours.counted.sum():
            yield f"The present curve is too low: {limit} in {missed_h:,} of {hours.counted.sum():,} hours."
    if (raised_k := advised_c - search.present_c).max() > 0.5:
        yield (
            f"To keep the limits, the advice raises the supply by up to {raised_k.max():.1f} K, "
            f"at {_listed([f'{outdoor_c:g}' for outdoor_c in hours.knots_c[raised_k > 0.5]])} °C outdoors."
        )
    if (beyond_k := (search.seen_c - advised_c).max()) > 1:
        yield (
            f"The curve goes up to {beyond_k:.1f} K below what the log has seen in such weather. Lower it "
            "by 1 K every few days, and watch the critical points, the flow and the customers' complaints."
        )
    final = search.best(np.inf) if beyond_k > STEP_K - 0.25 else None
    if final is not None and (further_k := (advised_c - np.array(final)[:, 1]).max()) > 1:
        loss_mwh = hours.savings(final)[0].value
        yield (
            f"This is a first step, of at most {STEP_K:g} K. The model, extrapolated, would go up to "
            f"{further_k:.0f} K lower still and spare {loss_mwh:,.0f} MWh of losses in all. Run this curve "
            "for two weeks, and calibrate again on those."
        )


def _assumptions(hours: LoggedHours, asset: PipeNetwork, log: Log) -> Iterator[str]:
    yield (
        f"The log has weather from {hours.knots_c[0]:g} to {hours.knots_c[-1]:g} °C. Beyond that, the "
        "supply is not lowered: the curve goes back to the site file's, or stays above it."
    )
    yield "It serves the critical points. A customer who is worse placed, or needs more, is not seen."
    for point, read_c in zip(hours.model.names, hours.measured_c[:, hours.counted], strict=True):
        if (unread := np.isnan(read_c).mean()) > 0.25:
            yield f"{point} has no reading in {100 * unread:.0f} % of the hours; the model stands in."
    if (left_out_h := int((~hours.counted).sum())) > 24:
        yield f"{left_out_h:,} hours at the log's start and around its gaps are not counted."
    if PUMP not in log.columns:
        yield f"Without {PUMP}, the pumps are assumed to draw {asset.rated_pump_mw:.3g} MW at their limit."
    if asset.max_flow_m3_h is None:
        yield f"Without max_flow_m3_h, the pumps' limit is assumed to be {hours.limit_m3_h:,.0f} m³/h."
    if hours.unpriced:
        yield (
            f"The saving in money needs {_listed(hours.unpriced)} for this period. Without it, the curve "
            f"spares the most heat, and a MWh of pumping counts as {PUMP_WEIGHT:g} of heat."
        )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
