"""What a plan says of commitments that it cannot keep."""

from collections.abc import Iterator, Sequence

import numpy as np

from heatpilot.controller.alarms import Alarm
from heatpilot.model.arrays import Floats
from heatpilot.model.orders import Directive
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import DIRECTIONS, lacking_series, sold_series
from heatpilot.model.site import Site
from heatpilot.model.time import format_time

_NOTICED_MW = 0.05


def market_alarms(plan: Plan, site: Site, standing: Sequence[Directive]) -> Iterator[Alarm]:
    grid = plan.grid
    activated = np.zeros(len(grid), dtype=bool)
    out = np.zeros(len(grid), dtype=bool)
    for directive in standing:
        touched = (grid.ends_s > directive.start_s) & (grid.starts_s < directive.end_s)
        out |= touched & (directive.kind == "outage")
        activated |= touched & directive.signed.is_activation
    imbalance_mw = out * (0.0 if plan.imbalance_mw is None else plan.imbalance_mw)
    if (period := _period(plan, np.abs(imbalance_mw))) is not None:
        mwh = float(imbalance_mw @ grid.hours)
        side = "short" if mwh > 0 else "long"
        text = f"an outage leaves the position {abs(mwh):.5g} MWh {side} {period}; trade it intraday"
        yield Alarm("imbalance", "outage", text)
    for name in site.reserves:
        for direction in DIRECTIONS:
            # A plan by rules keeps no headroom at all.
            lacking_mw = plan.series.get(
                lacking_series(name, direction), plan.series[sold_series(name, direction)]
            )
            if (period := _period(plan, lacking_mw * ~activated)) is not None:
                most = f"up to {lacking_mw[~activated].max():.4g} MW"
                yield Alarm("reserve", name, f"{name}: {most} sold {direction} cannot be held {period}")


def _period(plan: Plan, amounts_mw: Floats) -> str | None:
    if not (steps := np.flatnonzero(amounts_mw > _NOTICED_MW)).size:
        return None
    start_s, end_s = plan.grid.edges_s[[steps[0], steps[-1] + 1]] // 1
    return f"from {format_time(start_s)} to {format_time(end_s)}"
