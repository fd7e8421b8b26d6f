"""The part of the N-1 rule that `rules` keeps: the balancing units can take over any one loss at once."""

from collections.abc import Mapping

from heatpilot.model.actuator import Role
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.security import AT_ONCE_S, ramped_mw, started_mw
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever


def keep_cover(allocation: Allocation, site: Site, states: Mapping[str, AssetState]) -> None:
    """Moves heat between the producers of a balanced allocation. It stops none, and leaves stores alone."""
    for network, table in site.heat_networks.items():
        if table.ride_through_s is not None:
            cover = _Cover(allocation, site, network, states)
            for lost in sorted(cover.units.values(), key=lambda lever: -lever.value):
                cover.keep_for(lost)


class _Cover:
    def __init__(
        self, allocation: Allocation, site: Site, network: str, states: Mapping[str, AssetState]
    ) -> None:
        self._allocation, self._states = allocation, states
        self._producers = sorted(allocation.serving(network, Role.PRODUCER), key=allocation.cost_eur_mwh)
        self.units = {x.asset: x for x in (*self._producers, *allocation.serving(network, Role.STORE))}
        self._named, self._stand_ins = site.heat_networks[network].balancing_units, site.stand_ins(network)

    def keep_for(self, lost: Lever) -> None:
        allocation = self._allocation
        left = {name: x for name, x in self.units.items() if x is not lost and x.high_in_need > 0}
        answering = [left[name] for name in self._named if name in left]
        answering = answering or [left[name] for name in self._stand_ins if name in left][:1]
        # The lost unit gives way first, since that helps whatever the others' ramps.
        giving_way = [x for x in (lost, *self._producers[::-1]) if x is lost or x in answering]
        giving_way = [x for x in dict.fromkeys(giving_way) if x in self._producers and x.value]
        for lever in self._producers:
            lack_mw = lost.value - sum(map(self._room_mw, answering))
            if lack_mw <= TOLERANCE_MW:
                return
            if lever is lost:
                continue
            if lever in answering:
                # What it gives beyond its headroom of a minute is safe too; a slow starter must be running.
                unused_mw = allocation.headroom(lever) - lever.value - self._room_mw(lever)
                lack_mw = min(lack_mw, unused_mw) * (unused_mw > TOLERANCE_MW)
                if lever.is_stopped and lack_mw:
                    lack_mw = max(lack_mw - ramped_mw(lever.actuator, AT_ONCE_S), lever.low)
            others = [x for x in giving_way if x is not lever]
            most = min(allocation.headroom(lever), lever.value + sum(x.value - x.low for x in others))
            value = min(max(lever.value + lack_mw, lever.low), most)
            if lack_mw and value > lever.value and value >= lever.low:
                moved_mw = (value - lever.value) * lever.delivering
                allocation.set(lever, value)
                for other in others:
                    less_mw = min(moved_mw, other.value - other.low)
                    allocation.set(other, other.value - less_mw)
                    moved_mw -= less_mw

    def _room_mw(self, lever: Lever) -> float:
        if lever.actuator.role is Role.STORE:
            return lever.high_in_need - lever.value
        if lever.is_stopped:
            reach_mw = started_mw(lever.actuator, self._states[lever.asset], AT_ONCE_S)
        else:
            reach_mw = ramped_mw(lever.actuator, AT_ONCE_S)
        return float(min(reach_mw, self._allocation.headroom(lever) - lever.value))
