"""The twins of a network's supply pipes, with plug flow, and of a link between two networks.

The return temperature and each customer's share of the flow are constant, and pumping is not counted.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.network import FAR_SUPPLY, Network
from heatpilot.model.series_names import OUTDOOR, SUPPLY, of_network
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin
from heatpilot.simulators.twins.response import Valve

# Plug flow through a trunk pipe from which fixed shares of the flow branch off.
#
# Distance is counted in turnovers, the whole volume sent out once. Temperatures are offsets from the supply
# curve and may be negative. A sum of offset over distance, times the heat capacity, is heat.


class PlugFlow:
    """Keeps every parcel that is still on its way, so fronts stay sharp at any length of tick."""

    def __init__(self, customers: Sequence[tuple[float, float]]) -> None:
        """Each customer has a share of the flow and a distance."""
        self._customers = customers
        self._length = max(distance for _, distance in customers)
        # Parcel i was sent from `_marks[i]` to `_marks[i + 1]` turnovers. `_scale` cools them all at once.
        self._marks, self._sums, self._offsets_k = [-self._length, 0.0], [0.0, 0.0], [0.0]
        self._scale = 1.0

    @property
    def mean_k(self) -> float:
        return self._scale * (self._sums[-1] - self._arrived(0.0, 0.0))

    @property
    def far_k(self) -> float:
        return self._scale * self._offsets_k[self._parcel(self._marks[-1] - self._length)]

    def arriving(self, turnovers: float, sent_k: float) -> float:
        """The sum of offset that would reach the customers while `turnovers` are sent out."""
        return self._scale * (self._arrived(turnovers, sent_k / self._scale) - self._arrived(0.0, 0.0))

    def fresh(self, turnovers: float) -> float:
        """How much of `turnovers` would already reach a customer."""
        return sum(share * max(turnovers - distance, 0.0) for share, distance in self._customers)

    def send(self, turnovers: float, sent_k: float) -> None:
        if turnovers > 0:
            self._marks.append(self._marks[-1] + turnovers)
            self._offsets_k.append(sent_k / self._scale)
            self._sums.append(self._sums[-1] + turnovers * self._offsets_k[-1])
            if self._marks[-1] > 2 * self._length:
                self._forget()

    def cool(self, retention: float) -> None:
        self._scale *= retention
        if self._scale < 0.1:
            self._forget()

    def _parcel(self, mark: float) -> int:
        return min(max(bisect_right(self._marks, mark) - 1, 0), len(self._offsets_k) - 1)

    def _arrived(self, turnovers: float, next_k: float) -> float:
        now, total = self._marks[-1], 0.0
        for share, distance in self._customers:
            mark = now + turnovers - distance
            if mark >= now:
                total += share * (self._sums[-1] + (mark - now) * next_k)
            else:
                index = self._parcel(mark)
                total += share * (self._sums[index] + (mark - self._marks[index]) * self._offsets_k[index])
        return total

    def _forget(self) -> None:
        """Drop what has arrived and count from zero again, so that rounding does not build up."""
        now, scale = self._marks[-1], self._scale
        first = self._parcel(now - self._length)
        self._marks = [mark - now for mark in self._marks[first:]]
        self._sums = [(total - self._sums[-1]) * scale for total in self._sums[first:]]
        self._offsets_k = [offset_k * scale for offset_k in self._offsets_k[first:]]
        self._scale = 1.0


# The twin of a network's supply pipes. The load holds all that running on the curve takes, so only the
# departure from the curve counts here. Customers throttle their flow as hotter water reaches them, and
# draw more of cooler water.

# Share of the flow, and delay over the mean delay. On purpose not the layout that the controller assumes.
CUSTOMERS = ((0.15, 0.3), (0.2, 0.65), (0.3, 1.0), (0.2, 1.35), (0.15, 1.7))
_FARTHEST = CUSTOMERS[-1][1]
_SLACK_K = 1e-3
_DEADBAND_K = 1.0  # a setpoint may lead the supply by this much; the supply itself never passes its ramp
_SENSOR_ERROR = 0.15
_LEAST_DROP_K = 2.0


def supply_breach(told_c: float, max_supply_c: float, lowest_c: float, highest_c: float) -> str | None:
    """The limit that a supply setpoint breaks, if the ramp can reach from `lowest_c` to `highest_c`."""
    if not math.isfinite(told_c):
        return "range"
    if told_c > max_supply_c + _SLACK_K:
        return "maximum temperature"
    return None if lowest_c <= told_c <= highest_c else "ramp"


class _Seen(NamedTuple):
    """What a controller may have gone by until `until_s`."""

    until_s: float
    low_c: float
    high_c: float
    supply_c: float


@TWINS.register("network")
class NetworkTwin(Twin):
    """The supply moves once a tick, by at most its ramp. On local control it moves to the curve."""

    leads = True

    def __init__(self, name: str, asset: Network, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self.pipe = PlugFlow(CUSTOMERS)
        self._trunk = PlugFlow(((1.0, _FARTHEST),))  # the same water, as its temperature above the ground
        self.lost_mwh = 0.0  # since the start, beyond the losses on the curve
        self.flow_m3_h = 0.0
        self._table = site.heat_networks[asset.network]
        self._seen: deque[_Seen] = deque()
        self._supply_c: float | None = None
        self._curve_c = self._sent_k = self._turnovers = self._drawn_k = self._arriving_k = 0.0
        self._hours = self._half_retention = 1.0

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        """Only temperatures: no plant measures the heat in its pipes."""
        return {SUPPLY: self._supply_now_c(conditions), FAR_SUPPLY: self.far_c}

    @property
    def far_c(self) -> float:
        return self.asset.ground_c + self._trunk.far_k

    def _supply_now_c(self, conditions: Mapping[str, float]) -> float:
        """At first, the pipes are as if they had long run on the curve at this load."""
        if self._supply_c is None:
            self._supply_c = curve_c = float(conditions[of_network(self.network, "curve_c")])
            load_mw = float(conditions.get(of_network(self.network, "load_mw"), 0.0))
            cooling = self.asset.loss_mw_per_k * (curve_c - self._table.return_c) / max(load_mw, 1e-6)
            for _ in range(101):
                self._trunk.cool(math.exp(-min(cooling * _FARTHEST / 100, 0.1)))
                self._trunk.send(_FARTHEST / 100, curve_c - self.asset.ground_c)
        return self._supply_c

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        asset, self._hours = self.asset, tick.length_s / HOUR_S
        self._curve_c = curve_c = float(tick.conditions[of_network(self.network, "curve_c")])
        before_c = self._supply_now_c(tick.conditions)
        self.counted = {"pipe_change_mwh": -self.stored_mwh, "pipe_loss_mwh": -self.lost_mwh}
        self._remember(tick, before_c)
        wanted_c, self.breach = curve_c, None
        if command is not None and not self.tripped:
            told_c = command.get(SUPPLY, math.nan)
            self.breach = self._breach_of(told_c, tick)
            if math.isfinite(told_c):
                highest_c = min(curve_c + asset.max_raise_k, asset.max_supply_c)
                wanted_c = min(max(told_c, curve_c - asset.max_lower_k), highest_c)
        reach_k = asset.ramp_k_per_h * self._hours
        self._supply_c = min(max(wanted_c, before_c - reach_k), before_c + reach_k)
        load_mw = max(float(tick.conditions[of_network(self.network, "load_mw")]), 0.0)
        self._drawn_k = load_mw * self._hours / asset.mwh_per_k
        self._half_retention = math.exp(-asset.decay_per_h * self._hours / 2)
        self._cool()
        self._send(self._supply_c - curve_c)
        self.breach = self.breach or self._harm()

    def imposes(self) -> dict[str, float]:
        return {} if self._supply_c is None else {of_network(self.network, SUPPLY): self._supply_c}

    def give_way(self, unmet_mw: float) -> None:
        """Water that nobody heats leaves the plant cooler than it was told to, down to the curve.

        Below the curve it only puts off paying back: a shortage is never hidden as new debt.
        """
        wanted_mw = self.heat_mw + unmet_mw
        for _ in range(20):
            least_k = min(self._sent_k, self._arriving_k if self.asset.max_lower_k else 0.0, 0.0)
            staying = self._turnovers - self.pipe.fresh(self._turnovers)
            lacking_mw = wanted_mw - self.heat_mw
            if staying <= 0 or abs(lacking_mw) < 1e-9 or (self._sent_k <= least_k and lacking_mw > 0):
                break
            self._send(max(self._sent_k - lacking_mw * self._hours / self.asset.mwh_per_k / staying, least_k))
            self._supply_c = self._curve_c + self._sent_k

    def finish(self) -> float:
        self.pipe.send(self._turnovers, self._sent_k)
        self._trunk.send(self._turnovers, self._curve_c + self._sent_k - self.asset.ground_c)
        self._cool()
        self.counted["pipe_change_mwh"] += self.stored_mwh
        self.counted["pipe_loss_mwh"] += self.lost_mwh
        return 0.0

    @property
    def stored_mwh(self) -> float:
        return self.pipe.mean_k * self.asset.mwh_per_k

    def _cool(self) -> None:
        """Half of a tick's loss comes before the water moves, and half after."""
        if self._half_retention < 1:
            self.lost_mwh += self.stored_mwh * (1 - self._half_retention)
            self.pipe.cool(self._half_retention)
            self._trunk.cool(self._half_retention)

    def _send(self, sent_k: float) -> None:
        """Find the flow that carries the load. Whatever flow results, `heat_mw` is exact for it."""
        drop_k = self._curve_c - self._table.return_c
        turnovers = arriving = 0.0
        for _ in range(8 if self._drawn_k else 0):
            arriving_k = arriving / turnovers if turnovers else 0.0
            better = self._drawn_k / max(drop_k + arriving_k, _LEAST_DROP_K)
            if abs(better - turnovers) < 1e-5 * better:
                break
            turnovers, arriving = better, self.pipe.arriving(better, sent_k)
        self._sent_k, self._turnovers = sent_k, turnovers
        self._arriving_k = arriving / turnovers if turnovers else 0.0
        self.flow_m3_h = turnovers * self.asset.volume_m3 / self._hours
        self.heat_mw = (arriving - turnovers * sent_k) * self.asset.mwh_per_k / self._hours

    def _remember(self, tick: Tick, supply_c: float) -> None:
        curves_c = [self._curve_c]
        if (outdoor_c := tick.conditions.get(OUTDOOR)) is not None:
            for error in (-_SENSOR_ERROR, _SENSOR_ERROR):
                curves_c.append(float(self._table.curve_c({OUTDOOR: outdoor_c * (1 + error)}) or 0.0))
        until_s = tick.start_s + 2 * tick.length_s + self._command_age_s
        low_c, high_c = min(curves_c) - self.asset.max_lower_k, max(curves_c) + self.asset.max_raise_k
        self._seen.append(_Seen(until_s, low_c, high_c, supply_c))
        while self._seen[0].until_s < tick.start_s:
            self._seen.popleft()

    def _harm(self) -> str | None:
        """What lowered water does as it arrives. What happens on the curve is not the controller's doing."""
        asset = self.asset
        if not asset.max_lower_k:
            return None
        if self.pipe.far_k < -_SLACK_K and self.far_c < (asset.min_customer_c or -math.inf) - _SLACK_K:
            return "customer temperature"
        if self._arriving_k < -_SLACK_K and self.flow_m3_h > (asset.max_flow_m3_h or math.inf):
            return "flow"
        return None

    def _breach_of(self, told_c: float, tick: Tick) -> str | None:
        supplies_c = [seen.supply_c for seen in self._seen]
        reach_k = self.asset.ramp_k_per_h * (tick.length_s + self._command_age_s) / HOUR_S + _DEADBAND_K
        # A supply that fell for want of heat may still be told what it had.
        reachable_c = supplies_c[-1] - reach_k, max(supplies_c) + reach_k
        if breach := supply_breach(told_c, self.asset.max_supply_c, *reachable_c):
            return breach
        # Outside the range it must be on its way back, which the ramp may slow.
        low_c = min(*(seen.low_c for seen in self._seen), *supplies_c)
        high_c = max(*(seen.high_c for seen in self._seen), *supplies_c)
        return None if low_c - _SLACK_K <= told_c <= high_c + _SLACK_K else "range"


@TWINS.register("heat_link")
class HeatLinkTwin(Twin):
    """On local control it is shut, unless one end is short of heat that the other can make."""

    def __init__(self, name: str, asset: HeatLink, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._valve: Valve | None = None
        self._share = 1.0  # of its capacity that is available

    def roughen(self, flaws: Flaws) -> None:
        super().roughen(flaws)
        self._valve = Valve(flaws.dead_time_s, flaws.lag_s) if flaws.settling_s else None

    def off_by(self, wanted: float) -> float:
        return self.heat_mw - wanted

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        return {"heat_mw": 0.0 if self.tripped else self.heat_mw}

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        wanted_mw = 0.0 if command is None else command.get("heat_mw", math.nan)
        self._share = float(self.asset.available_share(tick.conditions))
        within = -self.asset.reverse_mw - SLACK_MW <= wanted_mw <= self.asset.heat_mw + SLACK_MW
        self.breach = None if within else "range"
        wanted_mw = wanted_mw if math.isfinite(wanted_mw) else 0.0
        if self._valve is not None:
            wanted_mw = self._valve.follow(
                wanted_mw, tick, self.heat_mw, direct=command is None or self.tripped
            )
        self._flow(wanted_mw)

    def trim(self, gap_mw: float, import_room_mw: float, *, overshoot: bool) -> None:
        self._flow(self.heat_mw + gap_mw)

    def _flow(self, wanted_mw: float) -> None:
        least_mw, most_mw = -self.asset.reverse_mw * self._share, self.asset.heat_mw * self._share
        self.heat_mw = 0.0 if self.tripped else min(max(wanted_mw, least_mw), most_mw)
