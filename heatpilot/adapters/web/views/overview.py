"""The present, as the operator page shows it."""

import math
import time
from collections.abc import Collection, Sequence
from typing import Any

from heatpilot.adapters.web.views.lanes import flow_column, generates, store_of
from heatpilot.adapters.web.views.saving_view import saving_view
from heatpilot.adapters.web.views.status import status_view
from heatpilot.controller.events import Effect, Event, Solve
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.cycle import Cycle
from heatpilot.model.labels import label_of
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Snapshot
from heatpilot.reports.explain.asset import explain_asset
from heatpilot.reports.explain.moment import Moment
from heatpilot.reports.explain.upcoming import upcoming_switches

LEAST_SILENCE_S = 30.0
MOST_UPCOMING = 15
_UNEXPLAINED: dict[str, Any] = {"headline": None, "why": []}


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self.snapshot: Snapshot | None = None  # of the latest solve
        self._daemon = daemon
        self._cycled_s: float | None = None

    @property
    def standby(self) -> bool:
        return self._daemon.standby

    def silent(self) -> bool:
        """Whether cycles have ceased. In real time, since a simulator's clock stops with the simulator."""
        allowed_s = max(LEAST_SILENCE_S, 3 * self._daemon.controller.site.control.dispatch_every_s)
        ceased = self._cycled_s is not None and time.monotonic() - self._cycled_s > allowed_s
        return not self.standby and (ceased or self._daemon.clock.stalled())

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        controller = self._daemon.controller
        for effect in effects:
            if isinstance(effect, Solve):
                self.snapshot = effect.snapshot
            elif isinstance(effect, Cycle):
                self._cycled_s = time.monotonic()
                # Just after a restart, an alarm that is absent has not ended: it is not yet known.
                if controller.status.state != "starting" and not self.standby:
                    controller.forget_ended_alarms()


class _NoPast:
    """In place of the journal, so that explaining the present reads no disk."""

    def span(self) -> None: ...
    def cycle_at(self, time_s: float) -> None: ...
    def plan_record(self, plan_id: str) -> None: ...
    def plan_record_at(self, time_s: float) -> None: ...
    def events(self, start_s: float, end_s: float, kinds: Collection[str] | None = None) -> tuple[()]:
        return ()


class Overview:
    def __init__(self, daemon: Daemon, watch: Watch) -> None:
        self._daemon = daemon
        self._watch = watch
        self._explained: Moment | None = None
        self._why: dict[str, dict[str, Any]] = {}
        self._upcoming: list[dict[str, Any]] = []

    def now(self) -> dict[str, Any]:
        daemon, moment = self._daemon, self._moment()
        controller, saving = daemon.controller, daemon.ledger.saving
        view = status_view(daemon).model_dump()
        for name, asset in controller.site.assets.items():
            main = asset.actuators({})[0]
            flow, store = flow_column(main), store_of(asset)
            view["assets"][name] |= {
                "label": controller.site.label(name),
                "flow": flow,
                "generates": generates(main),
                "planned": moment and moment.planned(name, flow),
                "size_mw": _finite(max(-main.low, main.high)) if main.point.endswith("_mw") else None,
                "store": store and {"point": store[0], "full": store[1]},
                "points_mw": [
                    a.point
                    for a in asset.actuators({})[1:]
                    if a.point.endswith("_mw") and a.point != "heat_mw"
                ],
                **(self._why.get(name, _UNEXPLAINED) if moment else _UNEXPLAINED),
            }
        loads_mw = [moment.measured_load_mw(name) for name in moment.site.heat_networks] if moment else []
        accounts, plan = daemon.ledger.accounts, moment and moment.plan
        return view | {
            "silent": self._watch.silent(),
            "journal": daemon.state_dir is not None,
            "networks": len(controller.site.heat_networks),
            "shortfall": _shortfall(controller.plan, controller.shortfall_mw, daemon.clock.now_s()),
            "upcoming": self._upcoming if moment else [],
            "load_mw": sum(filter(None, loads_mw)) if loads_mw and None not in loads_mw else None,
            "price_eur_mwh": moment and moment.price_eur_mwh,
            "price_estimated": bool(
                moment and plan and plan.estimated_from_s.get(PRICE, math.inf) <= moment.now_s
            ),
            "saving": saving_view(saving, controller.site),
            "accounted_s": accounts[-1].end_s if accounts else None,
        }

    def _moment(self) -> Moment | None:
        """Explained once for each cycle, however many pages ask."""
        cycle, plan = self._daemon.controller.last_cycle, self._daemon.controller.plan
        if cycle is None:
            return None
        if self._explained is None or self._explained.cycle is not cycle:
            orders = self._daemon.controller.order_states(cycle.inputs.now_s)
            moment = Moment.live(cycle, plan, self._watch.snapshot, orders)
            told = {name: explain_asset(moment, None, _NoPast(), name) for name in moment.site.assets}
            self._explained, self._why = moment, {name: _reasons(asset) for name, asset in told.items()}
            self._upcoming = _upcoming(moment)
        return self._explained


def _reasons(asset: dict[str, Any]) -> dict[str, Any]:
    (_, main), *others = asset["points"].items()
    of_others = [f"{label_of(point)}: {text}" for point, told in others for text in told["reasons"]]
    headline, reasons = asset["headline"], asset["reasons"]
    if reasons and reasons[0].startswith("Would "):  # in shadow mode, that is what people come to see
        headline, reasons = f"{headline} {reasons[0]}", reasons[1:]
    return {"headline": headline, "why": [*reasons, *main["reasons"], *of_others]}


def _upcoming(moment: Moment) -> list[dict[str, Any]]:
    """The first few, and a unit's next start or stop however many stores turn before it."""
    switches = upcoming_switches(moment)
    # Only an asset's first turn makes sense by itself: a well that is off would otherwise be said to stop.
    first = {switch.asset: switch for switch in reversed(switches)}
    of_unit = next((s for s in switches if s is first[s.asset] and s.verb in ("starts", "stops")), None)
    return [
        switch._asdict() | {"of_unit": switch is of_unit}
        for place, switch in enumerate(switches)
        if place < MOST_UPCOMING or switch is of_unit
    ]


def _shortfall(plan: Plan | None, shortfall_mw: Floats, now_s: float | None) -> dict[str, float] | None:
    """The heat that the rest of the plan leaves unmet."""
    if plan is None or now_s is None:
        return None
    unmet_mw = shortfall_mw * (plan.grid.ends_s > now_s)
    if not (short := unmet_mw > NEGLIGIBLE_MW).any():
        return None
    return {
        "from_s": float(plan.grid.starts_s[short.argmax()]),
        "mwh": float(unmet_mw @ plan.grid.hours),
        "most_mw": float(unmet_mw.max()),
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
