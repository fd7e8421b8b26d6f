"""What a plan says of commitments that it cannot keep."""

from collections.abc import Iterator, Sequence

import numpy as np

from heatpilot.controller.alarms import Alarm, during, periods
from heatpilot.model.orders import Directive
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import DIRECTIONS, lacking_series, sold_series
from heatpilot.model.site import Site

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
            for extent in periods(grid, lacking_mw * ~activated, _NOTICED_MW, most=1):
                text = f"{name}: up to {extent.peak:.4g} MW sold {direction} cannot be held {during(extent)}"
                yield Alarm("reserve", name, text, extent)
