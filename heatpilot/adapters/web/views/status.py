"""The daemon's state and alarms, gathered for an operator."""

import hashlib
import math
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from weakref import WeakKeyDictionary

from heatpilot.adapters.web.bodies.changes import Acknowledgement
from heatpilot.adapters.web.bodies.status import (
    AlarmView,
    AssetView,
    DirectiveView,
    Estimates,
    HoldTerms,
    PlanSummary,
    SecurityView,
    ShelfView,
    Signature,
    StatusView,
)
from heatpilot.adapters.web.views.fleet import fleet_facts
from heatpilot.adapters.web.views.market import market_summary
from heatpilot.adapters.web.views.supply import supply_views
from heatpilot.controller.alarms.manager import Listed
from heatpilot.controller.core import Controller
from heatpilot.controller.planning.security import heat_security
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.actuator import Role
from heatpilot.model.alarms import Alarm, alarm_key
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.cycle import Cycle
from heatpilot.model.orders import Acknowledge, ModeOrder
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import format_time


def alarm_view(entry: Listed) -> AlarmView:
    alarm, guidance, seen = entry.alarm, entry.alarm.guidance, entry.acknowledged
    return AlarmView(
        **_named(alarm),
        priority=entry.priority,
        cause=guidance.cause,
        consequence=guidance.consequence,
        action=guidance.action,
        since=format_time(entry.since_s // 1),
        held=entry.held,
        caused_by=entry.caused_by and _id(entry.caused_by),
        acknowledged=seen and Signature(author=seen.signed.author, reason=seen.signed.reason),
        shelved=entry.shelved and shelf_view(entry.shelved),
    )


def shelf_view(shelf: Acknowledge) -> ShelfView:
    assert shelf.shelved_until_s is not None
    until = format_time(shelf.shelved_until_s // 1)
    return ShelfView(
        **_named(shelf.alarm), until=until, author=shelf.signed.author, reason=shelf.signed.reason
    )


def meant(request: Acknowledgement, alarms: Iterable[Alarm]) -> Alarm | None:
    """Where figures matter they must be those that the operator saw, or a worse alarm would be silenced."""
    seen = Alarm(request.kind, request.subject, request.text)
    return next((a for a in alarms if a.is_same(seen) and not a.is_worse_than(seen)), None)


def _named(alarm: Alarm) -> dict[str, str]:
    return {"id": _id(alarm), "kind": alarm.kind, "subject": alarm.subject, "text": alarm.text}


def _id(alarm: Alarm) -> str:
    words = alarm_key(*alarm[:3]) if alarm.extent is None else alarm[:3]
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:6]


# Worked out once for each cycle, however many ask.
_latest: WeakKeyDictionary[Controller, tuple[Cycle, dict[str, SecurityView]]] = WeakKeyDictionary()


def security_view(controller: Controller, now_s: float | None) -> dict[str, SecurityView]:
    """Nothing is said on the strength of an old cycle, or of one from before a reload."""
    cycle = controller.last_cycle
    if cycle is None or now_s is None or cycle.inputs.site is not controller.site:
        return {}
    if now_s - cycle.inputs.now_s > cycle.inputs.timing.stale_s or not cycle.inputs.states:
        return {}
    if controller not in _latest or _latest[controller][0] is not cycle:
        found = heat_security(
            cycle, controller.plan, controller.operators.counted(cycle.inputs.states, now_s)
        )
        views = {
            network: SecurityView(
                unit=loss.unit,
                lost_mw=round(loss.lost_mw, 3),
                safe_h=round(loss.safe_h, 4),
                throughout=loss.throughout,
            )
            for network, loss in found.items()
        }
        _latest[controller] = cycle, views
    return _latest[controller][1]


@cache
def own_version() -> str:
    return version("heatpilot")


def status_view(daemon: Daemon) -> StatusView:
    controller, now_s = daemon.controller, daemon.clock.now_s()
    site, operators, cycle = controller.site, controller.operators, controller.last_cycle
    states = controller.checkpoint().states
    return StatusView(
        site=site.name,
        timezone=site.timezone,
        currency=site.currency,
        eur_rate=site.eur_rate,
        version=own_version(),
        mqtt_version=daemon.mqtt_version,
        epoch=controller.epoch,
        time=None if now_s is None else format_time(now_s),
        state=daemon.status.state,
        reasons=list(daemon.status.reasons),
        alarms=[alarm_view(entry) for entry in controller.alarm_manager.listed],
        shelved=[shelf_view(shelf) for shelf in operators.shelved(now_s or 0.0)],
        mode=operators.site_mode,
        mode_set_by=_signature(operators.orders.site_mode),
        rung=daemon.status.rung or "local",
        plan=None if controller.plan is None else _summary(controller.plan, controller.shortfall_mw),
        measured={} if cycle is None else dict(cycle.inputs.measured),
        assets={name: _asset(name, controller, states.get(name), now_s) for name in site.assets},
        directives=_directives(controller, -math.inf if now_s is None else now_s),
        security=security_view(controller, now_s),
        supply=supply_views(daemon),
        market=market_summary(controller, now_s),
        standby=daemon.standby,
        leader=daemon.leader,
    )


def _signature(order: ModeOrder | None) -> Signature | None:
    return None if order is None else Signature(author=order.signed.author, reason=order.signed.reason)


def _summary(plan: Plan, shortfall_mw: Floats) -> PlanSummary:
    return PlanSummary(
        id=plan.id,
        status=plan.status,
        start=format_time(plan.grid.edges_s[0]),
        end=format_time(plan.grid.edges_s[-1]),
        cost_eur=round(plan.cost_eur, 4),
        unmet_mwh=round(float(shortfall_mw @ plan.grid.hours), 4),
    )


def _asset(name: str, controller: Controller, state: AssetState | None, now_s: float | None) -> AssetView:
    asset, operators, cycle = controller.site.assets[name], controller.operators, controller.last_cycle
    # What was only remembered from before a restart has no time, and is no reading.
    measured, age_s = {}, None
    if state is not None and now_s is not None and math.isfinite(state.time_s):
        measured, age_s = asset.shown(state.values), round(max(now_s - state.time_s, 0.0), 3)
    stale_s = controller.site.control.stale_after_s if cycle is None else cycle.inputs.timing.stale_s
    setpoint, guard, released = None, [], "no dispatch cycle yet"
    if cycle is not None and name in cycle.modes:
        setpoint = cycle.guarded.get(name)
        guard = [action.limit for action in cycle.guard_actions if action.asset == name]
        released = cycle.released.get(name, "the guard withheld its setpoint")
    fresh, fleet = age_s is not None and age_s <= stale_s, {}
    if isinstance(asset, WaterHeaters):
        fleet = fleet_facts(asset, measured if fresh else {}, controller.site.money)
    return AssetView(
        kind=asset.kind,
        point=asset.actuators({})[0].point,
        mode=operators.modes[name],
        own_mode=operators.own_modes[name],
        mode_set_by=_signature(operators.orders.asset_modes.get(name)),
        measured=measured,
        age_s=age_s,
        fresh=fresh,
        setpoint=setpoint,
        written=cycle is not None and cycle.written and setpoint is not None,
        released=released if setpoint is None else None,
        guard=guard,
        estimates=_estimates(None if cycle is None else cycle.inputs.states.get(name)),
        fleet=fleet,
        hold=_hold(controller, name, now_s),
    )


def _hold(controller: Controller, name: str, now_s: float | None) -> HoldTerms:
    main = controller.site.rated[name][0]
    charging = None
    if main.reservoir is not None and main.low < 0 < main.high:
        charging = 1 if main.reservoir.drain_per_unit < 0 else -1
    return HoldTerms(
        low=main.low if math.isfinite(main.low) else None,
        high=main.high if math.isfinite(main.high) else None,
        min_load=main.min_on,
        charging_sign=charging,
        is_limit=main.role is Role.CEILING,
        outage_stops=main.point.endswith("_mw") and not (main.role is Role.FOLLOWER and main.low >= 0),
        reading=controller.order_watch.evidence(name, controller.operators, now_s or 0.0).reading,
    )


def _estimates(state: AssetState | None) -> Estimates:
    if state is None:
        return Estimates()
    return Estimates(
        capacity_mw=round(state.capacity_mw, 3) if math.isfinite(state.capacity_mw) else None,
        lag_s=round(state.lag_s, 1) or None,
        start_delay_s=round(state.start_delay_s, 1) or None,
    )


def _directives(controller: Controller, now_s: float) -> list[DirectiveView]:
    operators, states = controller.operators, controller.order_states(now_s)
    in_force = {directive.id for directive in operators.in_force(now_s).values()}
    return [
        DirectiveView(
            id=directive.id,
            kind=directive.kind,
            asset=directive.asset,
            value=directive.value,
            start=format_time(directive.start_s),
            end=format_time(directive.end_s),
            in_force=directive.id in in_force,
            state=(found := states[directive.id]).state,
            why=found.why,
            until=None if found.until_s is None else format_time(found.until_s // 1),
            cautions=list(found.cautions),
            planned=directive.is_planned,
            author=directive.signed.author,
            reason=directive.signed.reason,
        )
        for directive in sorted(
            operators.standing(now_s), key=lambda d: (d.is_planned, d.start_s if d.is_planned else d.id)
        )
    ]
