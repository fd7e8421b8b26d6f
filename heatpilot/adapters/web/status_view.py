"""The daemon's state, gathered for an operator."""

import math
from functools import cache
from importlib.metadata import version

from heatpilot.adapters.web.alarm_view import alarm_view, shelf_view
from heatpilot.adapters.web.bodies import (
    AssetView,
    DirectiveView,
    Estimates,
    PlanSummary,
    Signature,
    StatusView,
)
from heatpilot.adapters.web.market_view import market_summary
from heatpilot.adapters.web.security_view import security_view
from heatpilot.controller.core import Controller
from heatpilot.controller.daemon import Daemon
from heatpilot.controller.desk import Desk
from heatpilot.model.orders import ModeOrder
from heatpilot.model.plan import Plan
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import format_time


@cache
def own_version() -> str:
    return version("heatpilot")


def status_view(daemon: Daemon) -> StatusView:
    controller, now_s = daemon.controller, daemon.clock.now_s()
    site, desk, cycle = controller.site, controller.desk, controller.last_cycle
    states = controller.memory().states
    return StatusView(
        site=site.name,
        timezone=site.timezone,
        version=own_version(),
        epoch=controller.epoch,
        time=None if now_s is None else format_time(now_s),
        state=daemon.status.state,
        reasons=list(daemon.status.reasons),
        alarms=[alarm_view(entry) for entry in controller.annunciator.listed],
        shelved=[shelf_view(shelf) for shelf in desk.shelved(now_s or 0.0)],
        mode=desk.site_mode,
        mode_set_by=_signature(desk.orders.site_mode),
        rung=daemon.status.rung or "local",
        plan=None if controller.plan is None else _summary(controller.plan),
        measured={} if cycle is None else dict(cycle.situation.measured),
        assets={name: _asset(name, controller, states.get(name), now_s) for name in site.assets},
        directives=_directives(desk, -math.inf if now_s is None else now_s),
        security=security_view(controller, now_s),
        market=market_summary(controller, now_s),
        standby=daemon.standby,
        leader=daemon.leader,
    )


def _signature(order: ModeOrder | None) -> Signature | None:
    return None if order is None else Signature(author=order.signed.author, reason=order.signed.reason)


def _summary(plan: Plan) -> PlanSummary:
    return PlanSummary(
        id=plan.id,
        status=plan.status,
        start=format_time(plan.grid.edges_s[0]),
        end=format_time(plan.grid.edges_s[-1]),
        cost_eur=round(plan.cost_eur, 4),
        unmet_mwh=round(float(plan.unmet_mw @ plan.grid.hours), 4),
    )


def _asset(name: str, controller: Controller, state: AssetState | None, now_s: float | None) -> AssetView:
    asset, desk, cycle = controller.site.assets[name], controller.desk, controller.last_cycle
    # What was only remembered from before a restart has no time, and is no reading.
    measured, age_s = {}, None
    if state is not None and now_s is not None and math.isfinite(state.time_s):
        measured, age_s = dict(state.values), round(max(now_s - state.time_s, 0.0), 3)
    stale_s = controller.site.control.stale_after_s if cycle is None else cycle.situation.timing.stale_s
    setpoint, guard, released = None, [], "no dispatch cycle yet"
    if cycle is not None and name in cycle.modes:
        setpoint = cycle.guarded.get(name)
        guard = [action.limit for action in cycle.guard_actions if action.asset == name]
        released = cycle.released.get(name, "the guard withheld its setpoint")
    return AssetView(
        kind=asset.kind,
        point=asset.actuators({})[0].point,
        mode=desk.modes[name],
        own_mode=desk.own_modes[name],
        mode_set_by=_signature(desk.orders.asset_modes.get(name)),
        measured=measured,
        age_s=age_s,
        fresh=age_s is not None and age_s <= stale_s,
        setpoint=setpoint,
        written=cycle is not None and cycle.written and setpoint is not None,
        released=released if setpoint is None else None,
        guard=guard,
        estimates=_estimates(None if cycle is None else cycle.situation.states.get(name)),
    )


def _estimates(state: AssetState | None) -> Estimates:
    if state is None:
        return Estimates()
    return Estimates(
        capacity_mw=round(state.capacity_mw, 3) if math.isfinite(state.capacity_mw) else None,
        lag_s=round(state.lag_s, 1) or None,
        start_delay_s=round(state.start_delay_s, 1) or None,
    )


def _directives(desk: Desk, now_s: float) -> list[DirectiveView]:
    in_force = {directive.id for directive in desk.in_force(now_s).values()}
    return [
        DirectiveView(
            id=directive.id,
            kind=directive.kind,
            asset=directive.asset,
            value=directive.value,
            start=format_time(directive.start_s),
            end=format_time(directive.end_s),
            in_force=directive.id in in_force,
            author=directive.signed.author,
            reason=directive.signed.reason,
        )
        for directive in sorted(desk.standing(now_s), key=lambda directive: directive.id)
    ]
