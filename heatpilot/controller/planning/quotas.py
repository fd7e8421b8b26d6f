"""Counts fuel against its quota, from the units' meters, and holds dispatch to what is left."""

import math
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.alarms import Alarm, Extent
from heatpilot.model.conditions import derive_now
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Values
from heatpilot.model.results.fuel import left_by_step_mwh, total_of
from heatpilot.model.series_names import QUOTA_LEFT, SCARCITY, of_fuel
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S
from heatpilot.policies.actuator_range import ActuatorRange
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.quota import Limits, keep_to_quota, rank_by_scarcity

_STORED_EVERY_S = 60.0
_KEPT_DAYS = 3660
_BALANCING_ROOM = 0.05  # of the load: what its meter may be out by without an alarm
Burnt = Mapping[str, Mapping[str, float]]  # MWh of each fuel by local date


class QuotaWatch:
    """It counts by the day, so that a reload may move a quota's dates."""

    def __init__(self, burnt_mwh: Burnt, time_s: float) -> None:
        self.burnt_mwh = burnt_mwh  # never changed in place
        self.revision = 0
        self._time_s = time_s

    def observe(
        self, site: Site, now_s: float, stale_s: float, states: Mapping[str, AssetState], measured: Values
    ) -> None:
        """A reading holds since the last one. Nothing is counted for a gap, or for a silent unit."""
        before_s, self._time_s = self._time_s, now_s
        if not 0 < now_s - before_s <= stale_s:
            return
        day = datetime.fromtimestamp((before_s + now_s) / 2, site.zone).date().isoformat()
        burnt, conditions = dict(self.burnt_mwh), derive_now(site, measured, states, now_s)
        for name, fuel in site.fuel_names.items():
            if name in states and fuel in site.fuels and site.fuels[fuel].quota:
                values, actuators = states[name].values, site.assets[name].actuators(conditions)
                mw = sum(a.fuel_mw(max(values.get(a.point, 0.0), 0.0)) for a in actuators)
                burnt[fuel] = days = dict(burnt.get(fuel, {}))
                days[day] = days.get(day, 0.0) + mw * (now_s - before_s) / HOUR_S
                if len(days) > _KEPT_DAYS:
                    del days[min(days)]
        self.burnt_mwh = burnt
        self.revision += before_s // _STORED_EVERY_S != now_s // _STORED_EVERY_S

    def left_mwh(self, site: Site, now_s: float) -> dict[str, float]:
        """Of each quota in force; negative once it is exceeded."""
        left = {}
        for span in site.quotas:
            if span.holds_at(now_s):
                first, last = span.quota.counted_from.isoformat(), span.quota.last_day.isoformat()
                days = self.burnt_mwh.get(span.fuel, {}).items()
                left[span.fuel] = span.mwh - sum(mwh for day, mwh in days if first <= day <= last)
        return left

    def learn(self, others: Burnt) -> None:
        """Take over what another controller has counted, where that is more."""
        burnt = dict(self.burnt_mwh)
        for fuel, days in others.items():
            own = burnt.get(fuel, {})
            burnt[fuel] = {**own, **{day: max(mwh, own.get(day, 0.0)) for day, mwh in days.items()}}
        self.burnt_mwh = burnt


def ration_dispatch(outputs: list[ActuatorRange], plan: Plan, step: int, inputs: DispatchInputs) -> Limits:
    """An error of the load gets only the fuel that the plan has to spare. Returns the limits as they were."""
    site, now_s, spare_mwh = inputs.site, inputs.now_s, {}
    keys = {of_fuel(span.fuel, SCARCITY) for span in site.quotas} & plan.series.keys()
    rank_by_scarcity(site, outputs, {key: float(plan.series[key][step]) for key in keys})
    for span in site.quotas:
        if span.holds_at(now_s) and span.quota.surcharge_eur_mwh is None:
            planned_mw = total_of(site, span.fuel, plan.assets, "fuel_mw", len(plan.grid))
            planned_mwh = float(planned_mw @ span._replace(start_s=now_s).hours_in(plan.grid))
            spare_mwh[span.fuel] = span.left_mwh(now_s, inputs.quota_left_mwh) - planned_mwh
    return keep_to_quota(site, outputs, spare_mwh, site.control.step_s / HOUR_S)


def relieve_balancing(
    allocation: Allocation, limits: Limits, load_mw: Values, inputs: DispatchInputs, held: Collection[str]
) -> None:
    """Fuel is not saved by running the balancing units flat out, since then nobody sees that heat is short.

    A rationed burner that runs takes over enough to give them room, as long as any of its quota is left.
    """
    site, hours = inputs.site, inputs.site.control.step_s / HOUR_S
    left_mwh = {
        span.fuel: math.inf
        if span.quota.surcharge_eur_mwh
        else span.left_mwh(inputs.now_s, inputs.quota_left_mwh)
        for span in site.quotas
        if span.holds_at(inputs.now_s)
    }
    for network, mw in load_mw.items():
        producers = [x for x in allocation.serving(network, Role.PRODUCER) if x.asset not in held]
        named, stores = site.balancing(network), allocation.serving(network, Role.STORE)
        balancing = [x for x in (*producers, *stores) if x.asset in named]
        lack_mw = _BALANCING_ROOM * mw - sum(allocation.headroom(x) - x.value for x in balancing)
        for burner in producers:
            fuel = site.fuel_names.get(burner.asset, "")
            runs = burner.value and not inputs.states[burner.asset].starting
            if lack_mw <= 0 or fuel not in left_mwh or burner in balancing or not runs:
                continue
            own = (x for x in allocation.outputs if site.fuel_names.get(x.asset) == fuel)
            spare_mw = left_mwh[fuel] / hours - sum(x.actuator.fuel_mw(x.value) for x in own)
            most = burner.value + max(spare_mw, 0.0) / burner.actuator.fuel_per_unit
            rationed = burner.high
            burner.high = max(rationed, limits[burner][1] if burner in limits else 0.0)
            for unit in (x for x in balancing if x in producers):
                room_mw = min(most, allocation.headroom(burner)) - burner.value
                moved_mw = max(min(lack_mw, room_mw, unit.value - unit.low), 0.0)
                allocation.set(burner, burner.value + moved_mw)
                allocation.set(unit, unit.value - moved_mw)
                lack_mw -= moved_mw
            burner.high = max(burner.value, rationed)


def quota_alarms(plan: Plan, site: Site) -> Iterator[Alarm]:
    for span in site.quotas:
        if span.quota.surcharge_eur_mwh is None and span.hours_in(plan.grid).any():
            now = plan.series.get(of_fuel(span.fuel, QUOTA_LEFT), np.array([span.mwh]))
            left_mwh = left_by_step_mwh(site, span, plan.grid, plan.assets, {span.fuel: float(now[0])})
            if span.is_exceeded(over_mwh := float(left_mwh[-1])):
                how = "is" if span.is_exceeded(float(left_mwh[0])) else "will be"
                text = (
                    f"{span.fuel}: the quota that ends on {span.quota.last_day} {how} exceeded, "
                    f"by {-over_mwh:.5g} MWh at the end of this plan"
                )
                yield Alarm("quota", span.fuel, text, Extent(-over_mwh))
