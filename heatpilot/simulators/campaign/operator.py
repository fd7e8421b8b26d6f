"""An operator who gives orders, at random and shortly before each restart, and sees whether they are met.

An order has taken effect when the true output is within 1 % of the rating of what the unit can give of it.
The unit has its run time, start time, ramp, dead time, five lags and five minutes more. That time begins
anew after a fault that cuts the link, but not for a biased sensor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.orders import AddDirective, Command, SetMode, Signed
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, MINUTE_S, floor_time, format_time
from heatpilot.simulators.campaign.faults import FINE_TICK_S, Fault
from heatpilot.simulators.plant import Plant

Kind = Literal["override", "outage", "manual"]

MEAN_ORDER_INTERVAL_S = 4 * DAY_S
# An order has this long to take effect, beyond what the unit itself needs.
GRACE_S = 5 * MINUTE_S
_KINDS: tuple[Kind, ...] = ("override", "outage", "manual")
_SIGNED = Signed("campaign", "to see that it takes effect")
_OUTLASTS_S = 20 * MINUTE_S
_MINUTES = (30, 180)
# An output within this share of the rating is at the ordered value.
_TOLERANCE = 0.01
# While one of these lasts, no controller can count on reaching any device.
_CUTS_ALL = ("restart", "lost messages", "delayed messages", "clock step")
# And these leave one device without an order, since it has tripped or cannot be read.
_CUTS_ONE = ("trip", "silent sensor", "wild sensor")


class OperatorOrder(NamedTuple):
    kind: Kind
    asset: str
    start_s: float
    end_s: float
    value: float = 0.0

    def __str__(self) -> str:
        value = f" at {self.value:g}" * (self.kind == "override")
        return f"{self.kind} of {self.asset}{value} from {format_time(self.start_s)}"

    @property
    def command(self) -> Command:
        if self.kind == "manual":
            return SetMode(_SIGNED, self.asset, "manual")
        return AddDirective(_SIGNED, self.kind, self.asset, self.start_s, self.end_s, self.value)


def _producers(site: Site) -> list[str]:
    """Without the largest, for which no plant has a spare."""
    mains = {name: actuators[0] for name, actuators in site.rated.items()}
    return sorted((n for n in mains if mains[n].role is Role.PRODUCER), key=lambda n: mains[n].high)[:-1]


def draw_orders(
    site: Site, start_s: float, end_s: float, seed: int, mean_interval_s: float = MEAN_ORDER_INTERVAL_S
) -> list[OperatorOrder]:
    """One at a time, for producers and heat stores. A store is never overridden, as it would run empty."""
    random = np.random.default_rng([seed, 1])
    stores = [name for name, asset in site.assets.items() if isinstance(asset, HeatStore)]
    names = [name for name in (*_producers(site), *stores) if site.assets[name].mode == "auto"]
    orders: list[OperatorOrder] = []
    at_s = start_s + site.control.step_s
    while names and (at_s := floor_time(at_s + random.exponential(mean_interval_s), FINE_TICK_S)) < end_s:
        name, kind = str(random.choice(names)), _KINDS[len(orders) % len(_KINDS)]
        kind, main = "outage" if kind == "override" and name in stores else kind, site.rated[name][0]
        value = max(main.min_on, round(random.uniform(0.1, 1.0), 2) * main.high) * (kind == "override")
        until_s = at_s + floor_time(random.uniform(*_MINUTES) * MINUTE_S, FINE_TICK_S)
        orders.append(OperatorOrder(kind, name, at_s, until_s, value))
        at_s = until_s + FINE_TICK_S
    return orders


@dataclass(slots=True)
class _Wish:
    order: OperatorOrder
    acknowledged: bool = False
    lost: bool = False  # the controller sent a setpoint against it
    due_s: float | None = None  # when the twin must have met it; None while the link is down
    judged: bool = False
    failure: str | None = None


class Operator:
    def __init__(
        self,
        site: Site,
        faults: Sequence[Fault],
        random: np.random.Generator,
        orders: Sequence[OperatorOrder] = (),
    ) -> None:
        self._site = site
        candidates = _producers(site) or list(site.assets)
        given = list(orders)
        for fault in faults:
            start_s, end_s = fault.start_s - FINE_TICK_S, fault.end_s + _OUTLASTS_S
            if fault.kind != "restart" or any(o.start_s <= end_s and start_s <= o.end_s for o in given):
                continue
            asset, kind = str(random.choice(candidates)), _KINDS[(len(given) - len(orders)) % len(_KINDS)]
            main = site.rated[asset][0]
            value = max(main.min_on, main.high / 2) * (kind == "override")
            given.append(OperatorOrder(kind, asset, start_s, end_s, value))
        self.wishes = [_Wish(order) for order in sorted(given, key=lambda order: order.start_s)]
        self._next = 0

    def command_due(self, now_s: float) -> Command | None:
        """It is given again until `acknowledge` is called."""
        while (wish := self._current(now_s)) is not None and now_s >= wish.order.end_s:
            if wish.acknowledged and wish.order.kind == "manual":
                return SetMode(_SIGNED, wish.order.asset, "auto")
            self._next += 1
        return None if wish is None or wish.acknowledged else wish.order.command

    def acknowledge(self, now_s: float) -> None:
        wish = self.wishes[self._next]
        wish.acknowledged = True
        self._next += now_s >= wish.order.end_s

    def by_hand(self, plant: Plant, now_s: float) -> None:
        """Where there is no controller, the operator holds the unit at the plant."""
        while (wish := self._current(now_s)) is not None and now_s >= wish.order.end_s:
            self._next += 1
        if wish is not None and (order := wish.order).kind != "manual" and order.asset not in plant.setpoints:
            values = {self._site.rated[order.asset][0].point: order.value}
            plant.setpoints[order.asset] = Setpoint(order.asset, now_s, order.end_s, "", 0, values, hold=True)

    def hands_off(self, now_s: float) -> str | None:
        """The asset that is in manual mode, if any."""
        wish = self._current(now_s)
        return wish.order.asset if wish and wish.acknowledged and wish.order.kind == "manual" else None

    def watch(self, setpoint: Setpoint, now_s: float) -> None:
        wish = self._current(now_s)
        if wish is None or not wish.acknowledged or setpoint.asset != wish.order.asset:
            return
        if wish.order.kind == "manual":
            wish.lost = True
        elif wish.order.start_s <= setpoint.time_s < wish.order.end_s:
            wish.lost = wish.lost or not setpoint.hold

    def inspect(self, plant: Plant, start_s: float, end_s: float, faults: Sequence[Fault]) -> None:
        """After a tick, hold the standing order against what its twin truly does."""
        wish = self._current(start_s)
        if wish is None or not wish.acknowledged or wish.failure or end_s > wish.order.end_s:
            return
        order, twin = wish.order, plant.twins[wish.order.asset]
        if any(self._cuts(fault, order.asset) for fault in faults):
            wish.due_s = None
            return
        main = self._site.rated[order.asset][0]
        wanted = order.value if order.kind == "override" else main.rest
        if wish.due_s is None:
            manual = order.kind == "manual"
            needs_s = self._site.control.setpoint_ttl_s if manual else twin.needs_s(wanted, end_s)
            wish.due_s = start_s + needs_s + GRACE_S
        if end_s < wish.due_s:
            return
        wish.judged, setpoint, found = True, plant.setpoints.get(order.asset), None
        if order.kind == "manual":
            found = setpoint and "it still obeys a setpoint"
        elif (off := twin.off_by(wanted)) is None:
            found = None if setpoint and setpoint.hold else "it is not held"
        elif not math.isclose(off, 0, abs_tol=_TOLERANCE * main.high):
            found = f"its {main.point} is {abs(off):.4g} too {'high' if off > 0 else 'low'}"
        if found:
            wish.failure = f"{format_time(end_s)} {order} has not taken effect: {found}"

    def _cuts(self, fault: Fault, asset: str) -> bool:
        if fault.kind in _CUTS_ALL or fault.source != asset:
            return fault.kind in _CUTS_ALL
        # A value that the controller watches for sticking is refused, and the device is then left alone.
        watched = fault.point == "level_mwh" or fault.point in self._site.frozen_after
        return fault.kind in _CUTS_ONE or (fault.kind == "frozen sensor" and watched)

    def _current(self, now_s: float) -> _Wish | None:
        wish = self.wishes[self._next] if self._next < len(self.wishes) else None
        return wish if wish is not None and now_s >= wish.order.start_s else None
