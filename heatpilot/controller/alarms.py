"""All that is not well, in words for the operator. A text stays the same while its cause lasts."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.controller.inbox import Inbox
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.series_names import is_price
from heatpilot.model.settings import Mode
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import format_time


class Alarm(NamedTuple):
    kind: str
    subject: str  # an asset, a series, a network or a part
    text: str


def input_alarms(
    inbox: Inbox, states: Mapping[str, AssetState], measured: Mapping[str, float], modes: Mapping[str, Mode]
) -> Iterator[Alarm]:
    for name, asset in inbox.site.assets.items():
        state = states.get(name)
        if modes[name] == "off":
            continue
        if state is None:
            points = ", ".join(point for point, limits in asset.points().items() if limits.required)
            cause = inbox.faults.get(name, "stale" if name in inbox.states else "none has arrived")
            yield Alarm("stale", name, f"{name}: no trusted {points} ({cause}), so it is on local control")
        elif not state.available:
            yield Alarm("trip", name, f"{name}: tripped")
        elif name in inbox.levels and inbox.levels[name].jumped_mwh:
            yield Alarm(
                "sensor", name, f"{name}: its level jumped; both the old and the new are kept in limits"
            )
    for name in inbox.measurements:
        if name not in measured:
            cause = inbox.faults.get(name) or inbox.faults.get(SITE_SOURCE, "stale")
            yield Alarm("stale", name, f"{SITE_SOURCE}: no trusted {name} ({cause})")


def plan_alarms(plan: Plan) -> Iterator[Alarm]:
    grid = plan.grid
    for name, from_s in plan.estimated_from_s.items():
        if is_price(name) and from_s <= grid.edges_s[0]:
            yield Alarm("prices", name, f"{name} is not published for now, so the plan uses earlier days'")
    for name, network in plan.networks.items():
        short = np.flatnonzero(network.unmet_mw > NEGLIGIBLE_MW)
        if short.size:
            where = f" in {name}" if len(plan.networks) > 1 else ""
            start_s, end_s = grid.edges_s[short[0]] // 1, grid.edges_s[short[-1] + 1]
            period = f"from {format_time(start_s)} to {format_time(end_s)}"
            yield Alarm(
                "shortfall", name, f"shortfall of {network.unmet_mw @ grid.hours:.5g} MWh{where} {period}"
            )
