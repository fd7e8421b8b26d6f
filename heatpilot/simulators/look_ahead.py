"""One day's bid and reserve offers, from a simulation's initial state."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from heatpilot.adapters.tabular.period import select_period
from heatpilot.controller.core import Controller
from heatpilot.controller.events import PlanIfDue, Solve
from heatpilot.forecasts.continuation import known_span_s
from heatpilot.forecasts.learning import LEARN_EVERY_S
from heatpilot.forecasts.window import make_window
from heatpilot.markets.bid_job import BidJob, work_out
from heatpilot.markets.bidding import problem_in
from heatpilot.markets.experience import Experience
from heatpilot.model.errors import InputError
from heatpilot.model.market.day_ahead import Bid, day_span_s
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.market.reserves import DIRECTIONS, gates, sold_series
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Dataset, Series
from heatpilot.model.series_names import POSITION, PRICE
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, format_time
from heatpilot.policies.portfolio import NoPlan, Planner
from heatpilot.simulators.driver import Driver
from heatpilot.simulators.feeds import Feeds
from heatpilot.simulators.markets.capacity_auction import cleared, recorded_prices
from heatpilot.simulators.plant import Plant

# The forecasts' bands are learnt over this long, with the plant at rest.
_WARM_UP_S = 10 * DAY_S
_AFTER_THE_DAY_S = 12 * HOUR_S


class DayAhead(NamedTuple):
    bid: Bid
    offers: tuple[ReserveOffer, ...]
    plan: Plan
    problem: str | None  # why the check would not let the bid out
    measured_weather: tuple[str, ...]
    dataset: Dataset
    site: Site
    day: date
    archive_use: Mapping[str, Any]  # of archived weather forecasts, from the first gate to the last

    def summary(self) -> dict[str, Any]:
        return self.bid.to_json() | {
            "day": str(self.day),
            **self.site.money.stated(),
            "reserves": {offer.reserve: offer.to_json()["periods"] for offer in self.offers},
            "measured_weather": list(self.measured_weather),
            **self.archive_use,
            "synthetic": self.dataset.synthetic,
            "notes": list(self.dataset.notes),
        }


def planned_outage(asset: str, start_s: float | None, end_s: float | None) -> AddDirective:
    return AddDirective(Signed("--outage", "planned"), "outage", asset, start_s, end_s or 0.0)


def bid_from_data(
    site: Site, dataset: Dataset, day: date, outages: tuple[AddDirective, ...] = ()
) -> DayAhead:
    step_s = site.control.step_s
    if HOUR_S % step_s:
        raise InputError("control.step: a bid needs a step that divides an hour; use 15min or 1h")
    bid_s = floor_time(site.market.gate_closure_s(day) - site.market.bid_lead_s, step_s)
    horizon_s = max(site.control.horizon_s, day_span_s(day)[1] + _AFTER_THE_DAY_S - bid_s)
    # Also a site that has no position keeps the day's steps.
    fine_s = site.control.fine_horizon_s and max(site.control.fine_horizon_s, site.trading_reach_s)
    site = site.with_control(horizon_s=horizon_s, fine_horizon_s=fine_s, mode="auto")
    # Each gate goes by its first reserve, or None. One that the data do not reach is taken at their end.
    lead_s, last_s = max(site.market.bid_lead_s, step_s), _known_until_s(site, dataset, bid_s)
    gates_s: dict[str | None, float] = {each[0]: s for s, each in gates(site.reserves, day).items()}
    made_s = {name: min(-floor_time(lead_s - s, step_s), last_s) for name, s in gates_s.items()}
    made_s[None], gates_s[None] = bid_s, site.market.gate_closure_s(day)
    site = _with_given_weather(site, dataset, day)
    snapshots, feeds = _known_at(site, dataset, sorted(set(made_s.values())), outages)
    planner, bid = Planner(), None
    offers: list[ReserveOffer] = []
    for name in sorted(gates_s, key=gates_s.__getitem__):
        snapshot = _with_results(snapshots[made_s[name]], offers, bid, day)
        try:
            plan = planner.plan("bid", snapshot)
            made = work_out(BidJob(snapshot, plan, day, name), planner)
        except NoPlan as error:
            remedy = "raise solve_limit in [control]"
            raise InputError(f"there is no plan to bid from ({error}); {remedy}") from None
        if isinstance(made, Bid):
            bid, bid_plan, problem = made, plan, problem_in(made, snapshot, plan, day)
        else:
            offers += made
    assert bid is not None
    used = feeds.archive_use(min(made_s.values()), max(made_s.values()) + 1)
    return DayAhead(bid, tuple(offers), bid_plan, problem, feeds.stand_ins, dataset, site, day, used)


def _with_given_weather(site: Site, dataset: Dataset, day: date) -> Site:
    """If the prices end before the day, it is still to come, and its weather is a real forecast."""
    is_real = known_span_s(dataset.series[PRICE])[1] <= day_span_s(day)[0]
    if not is_real or site.forecast.simulated_weather != "imperfect":
        return site
    forecast = site.forecast.model_copy(update={"simulated_weather": "measured"})
    return Site.model_construct(**{**dict(site), "forecast": forecast})


def _with_results(snapshot: Snapshot, offers: list[ReserveOffer], bid: Bid | None, day: date) -> Snapshot:
    """Earlier gates have cleared at the prices that are out by now. An offer without one counts as sold."""
    site, published = snapshot.site, dict(snapshot.published)
    for offer in offers:
        reserve = site.reserves[offer.reserve]
        for direction in DIRECTIONS:
            if (name := reserve.capacity_prices(direction)) is not None and name in published:
                edges_s = offer.capacity(direction).edges_s
                prices = recorded_prices(published[name], edges_s)
                sold_mw = cleared(offer, direction, prices, reserve.acceptance).values
                sold = Series(edges_s, np.where(np.isnan(prices), np.nan, sold_mw))
                published[sold_series(offer.reserve, direction)] = sold
        published |= offer.as_sold(published)
    if bid is not None and site.market.has_position:
        edges_s = site.bid_edges_s(day)
        if not np.isnan(day_ahead := published.get(PRICE, EMPTY).means(edges_s)).any():
            published[POSITION] = Series(edges_s, bid.cleared_mw(day_ahead))
    return replace(snapshot, published=published)


def _known_until_s(site: Site, dataset: Dataset, bid_s: float) -> float:
    """The last step that the data reach, which must be no earlier than the bid."""
    try:
        select_period(dataset, _quiet(site, reserves={}), bid_s - HOUR_S, bid_s)
    except InputError as error:
        raise InputError(
            f"--day: the bid is made at {format_time(bid_s)}, and needs data up to then: {error}"
        ) from None
    end_s = min(known_span_s(dataset.series[name])[1] for name in site.series_needed)
    return floor_time(max(end_s, bid_s), site.control.step_s)


def _quiet(site: Site, **changes: Any) -> Site:
    """It makes no bid of its own while the forecasts are learnt."""
    return Site.model_construct(**{**dict(site), "market": type(site.market)(), **changes})


class _ForecastsOnly(Planner):
    """Its first step repeats to the horizon. Only its series are of use, which the forecasts' bands score."""

    def plan(self, plan_id: str, snapshot: Snapshot) -> Plan:
        first, window = super().plan(plan_id, snapshot), make_window(snapshot)

        def held(columns: Mapping[str, Floats]) -> dict[str, Floats]:
            return {key: np.resize(values, len(window.grid)) for key, values in columns.items()}

        assets = {name: held(columns) for name, columns in first.assets.items()}
        networks = {name: NetworkPlan(**held(asdict(one))) for name, one in first.networks.items()}
        series = {**held(first.series), **window.series}
        return replace(first, grid=window.grid, assets=assets, networks=networks, series=series)


def _known_at(
    site: Site, dataset: Dataset, wanted_s: list[float], outages: tuple[AddDirective, ...]
) -> tuple[dict[float, Snapshot], Feeds]:
    """At each of these times, as a controller would know it that had been running for some days."""
    quiet = _quiet(site).with_control(replan_every_s=0.0)  # a kept plan would leave no snapshot
    first_s = max(wanted_s[0] - _WARM_UP_S, *(dataset.series[name].start_s for name in site.series_needed))
    times_s = np.union1d(np.arange(-floor_time(-first_s, HOUR_S), wanted_s[-1], HOUR_S), wanted_s).tolist()
    controller, feeds, plant = Controller(quiet), Feeds(quiet, dataset, False), Plant(quiet)
    driver, snapshots = Driver(controller, _ForecastsOnly("rules", rules_steps=1)), {}
    for time_s in times_s:
        driver.now_s = time_s
        # The latest reading that a file which ends at this time can give.
        values = {
            n: dataset.series[n].at(min(time_s, dataset.series[n].end_s - 1)) for n in site.series_needed
        }
        measured = {n: v for n, v in values.items() if site.is_measured(n) and not np.isnan(v)}
        for issue in feeds.issues(time_s):
            driver.handle(issue)
        driver.handle(Telemetry(SITE_SOURCE, time_s, measured))
        if time_s % LEARN_EVERY_S == 0 or any(0 <= now_s - time_s <= HOUR_S for now_s in wanted_s):
            for reading in plant.telemetry(time_s, {n: float(np.nan_to_num(v)) for n, v in values.items()}):
                batches = plant.twins[reading.source].reports(time_s)
                for message in [reading] if batches is None else batches:
                    driver.handle(message)
            for outage in outages if time_s == wanted_s[0] else ():
                controller.operators.take(outage, time_s)
            for solve in (
                e for e in driver.handle(PlanIfDue()) if isinstance(e, Solve) and time_s in wanted_s
            ):
                archive = controller.checkpoint().forecast_state.archive
                outlook = Experience.of_record(dataset.series, time_s).outlook(site, time_s)
                snapshots[time_s] = replace(solve.snapshot, site=site, archive=archive, outlook=outlook)
    for now_s in (now_s for now_s in wanted_s if now_s not in snapshots):
        raise InputError(f"--day: too little is known at {format_time(now_s)} to plan; give data up to then")
    return snapshots, feeds
