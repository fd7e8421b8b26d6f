"""What is wrong in a plan, and the commitments that it cannot keep, in words for the operator."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from heatpilot.model.alarms import Alarm as Alarm
from heatpilot.model.alarms import Extent
from heatpilot.model.market.reserves import DIRECTIONS, lacking_series, sold_series
from heatpilot.model.orders import Directive
from heatpilot.model.plan import NEAR_S, NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import is_price
from heatpilot.model.site.site import Site
from heatpilot.model.time import format_time

MAX_PERIODS = 5


def plan_alarms(plan: Plan, site: Site, local: Collection[str]) -> Iterator[Alarm]:
    """`local` are the assets that the plan takes as they are, though local control may raise them."""
    grid = plan.grid
    for name in site.assets:
        for point in _points_out_of_range(plan, name, site):
            yield Alarm("plan", name, f"{name}: the plan's {point} is outside its range, and is not followed")
    for name, from_s in plan.estimated_from_s.items():
        if is_price(name) and from_s <= grid.edges_s[0]:
            yield Alarm("prices", name, f"{name} is not published for now, so the plan uses earlier days'")
    for name, where, unmet_mw in _shortfalls(plan, site, local):
        yield from shortfall_alarms(grid, unmet_mw, name, where)


def shortfall_mw(plan: Plan, site: Site, local: Collection[str]) -> Floats:
    """What the plan leaves unmet in each step, and the `local` assets could not make up either."""
    return sum((unmet_mw for *_, unmet_mw in _shortfalls(plan, site, local)), np.zeros(len(plan.grid)))


def _shortfalls(plan: Plan, site: Site, local: Collection[str]) -> Iterator[tuple[str, str, Floats]]:
    yield from ((n, f" in {n}", c["unmet_mw"]) for n, c in plan.assets.items() if "unmet_mw" in c)
    for name, network in plan.networks.items():
        unmet_mw = network.unmet_mw
        for key in local:
            if site.assets[key].network == name and (offer := site.assets[key].available_offer(plan.series)):
                spare_mw = np.maximum(offer.capacity_mw - plan.assets[key]["heat_mw"], 0.0)
                unmet_mw = np.maximum(unmet_mw - spare_mw, 0.0)
        yield name, f" in {name}" if len(plan.networks) > 1 else "", unmet_mw


def shortfall_alarms(grid: TimeGrid, unmet_mw: Floats, subject: str, where: str) -> Iterator[Alarm]:
    for short in periods(grid, unmet_mw, NEGLIGIBLE_MW):
        text = f"shortfall of {short.total:.5g} MWh{where} {during(short)}, up to {short.peak:.4g} MW"
        is_near = short.start_s - short.as_of_s < NEAR_S
        yield Alarm("shortfall" if is_near else "later shortfall", subject, text, short)


def periods(grid: TimeGrid, power_mw: Floats, above_mw: float, most: int = MAX_PERIODS) -> Iterator[Extent]:
    """Each unbroken run of steps above `above_mw`. If there are too many, the last takes in the rest."""
    steps = (power_mw > above_mw).nonzero()[0]
    if not steps.size:
        return
    for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1)[: most - 1] + 1):
        start_s, end_s, as_of_s = (grid.edges_s[[run[0], run[-1] + 1, 0]] // 1).tolist()
        mwh = float(power_mw[run] @ grid.hours[run])
        yield Extent(float(power_mw[run].max()), mwh, start_s, end_s, as_of_s)


def during(extent: Extent) -> str:
    return f"from {format_time(extent.start_s)} to {format_time(extent.end_s)}"


def _points_out_of_range(plan: Plan, name: str, site: Site) -> Iterator[str]:
    """The tracker keeps to the range in silence, so a planner's fault would otherwise go unseen."""
    for index, rated in enumerate(site.rated[name]):
        values = plan.assets[name][rated.point]
        slack = 1e-3 * (rated.high - rated.low)
        low, high = rated.low - slack, rated.high + slack
        planned = values.tolist()
        if low <= min(planned) and max(planned) <= high:
            continue
        for step in [step for step, value in enumerate(planned) if not low <= value <= high]:
            conditions = {key: float(series[step]) for key, series in plan.series.items()}
            then = site.assets[name].actuators(conditions)[index]
            if not then.low - slack <= values[step] <= then.high + slack:
                yield rated.point
                break


_NOTICED_MW = 0.05


def market_alarms(plan: Plan, site: Site, standing: Sequence[Directive]) -> Iterator[Alarm]:
    grid = plan.grid
    out = np.zeros(len(grid))
    for outage in (directive for directive in standing if directive.kind == "outage"):
        # A unit is out from the start of the step in which its outage begins, and is back when that ends.
        share = np.clip((outage.end_s - grid.starts_s) / np.diff(grid.edges_s), 0.0, 1.0)
        out = np.maximum(out, share * (grid.ends_s > outage.start_s))
    imbalance_mw = out * (0.0 if plan.imbalance_mw is None else plan.imbalance_mw)
    for extent in periods(grid, np.abs(imbalance_mw), _NOTICED_MW, most=1):
        mwh = float(imbalance_mw @ grid.hours)
        side = "short" if mwh > 0 else "long"
        text = f"an outage leaves the position {abs(mwh):.5g} MWh {side} {during(extent)}; trade it intraday"
        yield Alarm("imbalance", "outage", text, extent)
    for name in site.reserves:
        for direction in DIRECTIONS:
            # A plan by rules keeps no headroom at all.
            lacking_mw = plan.series.get(
                lacking_series(name, direction), plan.series[sold_series(name, direction)]
            )
            for extent in periods(grid, lacking_mw, _NOTICED_MW, most=1):
                text = f"{name}: up to {extent.peak:.4g} MW sold {direction} cannot be held {during(extent)}"
                yield Alarm("reserve", name, text, extent)
