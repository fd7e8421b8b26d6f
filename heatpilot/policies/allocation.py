"""Makes a set of levers meet the heat load within the grid limits. The tracker and `rules` share it."""

import math
from collections.abc import Container, Iterable, Mapping

from heatpilot.model.actuator import Role
from heatpilot.model.arrays import Conditions
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.policies.lever import Lever

# A start cost is spread over at least this long a run when units are ranked.
TYPICAL_RUN_S = 4 * HOUR_S


class Allocation:
    """Levers, and the running sums that they leave: heat still needed and electricity drawn."""

    def __init__(
        self,
        site: Site,
        levers: list[Lever],
        price_eur_mwh: float,
        load_mw: Mapping[str, float],
        other_electricity_mw: Mapping[str, float] | None = None,
        grid_limits_mw: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.connections = site.grid_connections
        self.limits_mw = grid_limits_mw or site.grid_limits_mw({})
        self.fees_eur_mwh = {name: connection.fee_eur_mwh for name, connection in self.connections.items()}
        self.caps_mw: dict[str, float] = {}  # imports that are passed only when heat needs it
        self.dead_bands_mw: Mapping[str, float] = {}  # a smaller gap starts and stops nothing
        self.idle: Container[Lever] = ()  # producers that wait for the stores, though they need no start
        self.in_need: list[str] = []  # the networks that had to call on their reserves
        self.levers = levers
        self.price_eur_mwh = price_eur_mwh
        self.gap_mw = dict(load_mw)
        self.import_mw = {**dict.fromkeys(self.connections, 0.0), **(other_electricity_mw or {})}
        for lever in levers:
            self._count(lever, 1.0)
            if lever.actuator.heat_at_zero_mw:
                self.gap_mw[lever.actuator.heat_per_unit[0][0]] -= lever.actuator.heat_at_zero_mw
            if lever.main is not None and lever.value:
                lever.main.low = max(lever.main.low, lever.value / lever.actuator.share_of_main)
                lever.main.may_stop = False

    def take_fees(self, site: Site, conditions: Conditions) -> None:
        self.fees_eur_mwh = {name: float(site.fee_eur_mwh(name, conditions)) for name in self.connections}

    def set(self, lever: Lever, value: float) -> None:
        if lever.excludes is not None and value > TOLERANCE_MW:
            self.set(lever.excludes, 0.0)
        self._count(lever, -1.0)
        lever.value = value
        self._count(lever, 1.0)

    def serving(self, network: str, role: Role) -> list[Lever]:
        return [
            lever
            for lever in self.levers
            if lever.actuator.role is role and lever.actuator.heat_per_unit[0][0] == network
        ]

    def is_short(self, network: str) -> bool:
        return self.gap_mw[network] > self.dead_bands_mw.get(network, TOLERANCE_MW)

    def cost_eur_mwh(self, lever: Lever) -> float:
        """The cost of its next MWh, with the fee if that MWh is bought."""
        bought = lever.actuator.electricity_per_unit > 0 and self.import_mw[lever.connection] > -TOLERANCE_MW
        fee_eur_mwh = self.fees_eur_mwh[lever.connection] if bought else 0.0
        return lever.cost_eur_mwh(self.price_eur_mwh + fee_eur_mwh)

    @staticmethod
    def start_eur_mwh(lever: Lever) -> float:
        """What a start adds to each MWh of a typical run at full output."""
        actuator = lever.actuator
        if lever.was_running or not actuator.start_cost_eur or not actuator.high:
            return 0.0
        return actuator.start_cost_eur / (actuator.high * max(actuator.min_up_s, TYPICAL_RUN_S) / HOUR_S)

    def headroom(self, lever: Lever, import_cap_mw: float = math.inf) -> float:
        """The highest value that its own limits and its grid connection allow."""
        per_unit = lever.actuator.electricity_per_unit
        if not per_unit:
            return lever.highest
        import_limit_mw, export_limit_mw = self.limits_mw[lever.connection]
        import_mw = self.import_mw[lever.connection]
        if per_unit > 0:
            if import_limit_mw < math.inf:
                import_limit_mw -= sum(
                    other.lingering_mw for other in self.levers if self._rivals(other, lever)
                )
            if self.caps_mw:
                import_cap_mw = min(import_cap_mw, self.caps_mw.get(lever.connection, math.inf))
            room_mw = min(import_limit_mw, import_cap_mw) - import_mw
            if lever.excludes is not None:
                room_mw += lever.excludes.electricity_mw
        else:
            curtailable_mw = -sum(other.electricity_mw for other in self._ceilings(lever.connection))
            room_mw = export_limit_mw + import_mw + curtailable_mw
        return min(lever.highest, lever.value_with(max(room_mw, 0.0)))

    def balance(self) -> None:
        """Bring the import within its limit, close each network's gap, then curtail what cannot leave."""
        for name, cap_mw in self.caps_mw.items():
            self.shave(name, cap_mw)
        for name, (limit_mw, _) in self.limits_mw.items():
            if self.import_mw[name] > limit_mw:
                self._shed(name, limit_mw)
            if limit_mw < math.inf:
                self._wait_for_room(name, limit_mw, direction=1)
        for network in self.gap_mw:
            if abs(self.gap_mw[network]) > TOLERANCE_MW:
                self._close_gap(network, with_spares=True)
            if self.gap_mw[network] > TOLERANCE_MW and self._make_room(network):
                self._close_gap(network, with_spares=True)
        for lever in self.levers:
            if lever.main is not None and lever.value > lever.highest:
                self.set(lever, lever.highest)
        for name, (_, limit_mw) in self.limits_mw.items():
            if limit_mw < math.inf:
                self._soak(name, limit_mw)
                self.curtail(name, limit_mw)
                self._wait_for_room(name, limit_mw, direction=-1)

    def shave(self, connection: str, cap_mw: float) -> None:
        """Lower the import towards `cap_mw`. It stops no unit, and leaves a fleet's tanks to their agent."""
        for lever in self._consumers(connection):
            actuator, excess_mw = lever.actuator, self.import_mw[connection] - cap_mw
            if (
                excess_mw > TOLERANCE_MW
                and not lever.is_stopped
                and (actuator.heat_per_unit or actuator.reservoir)
            ):
                self.set(lever, max(lever.value_with(-excess_mw), lever.low))

    def make_up(self, lags: Mapping[Lever, float]) -> None:
        """Let units that move at once make up for those that are still ramping to their values."""
        networks = {lever.actuator.heat_per_unit[0][0]: None for lever in lags}
        for lever, lag in lags.items():
            self.gap_mw[lever.actuator.heat_per_unit[0][0]] += lag
        for network in networks:
            # A change of electricity would disturb the grid limits, which are settled by now.
            quick = [
                lever
                for lever in self.serving(network, Role.PRODUCER)
                if lever.actuator.ramp_per_s == math.inf and not lever.actuator.electricity_per_unit
            ]
            self._spread(network, sorted(quick, key=self.cost_eur_mwh), self.serving(network, Role.STORE))

    def curtail(self, connection: str, export_mw: float) -> None:
        """Lower the ceilings until their sum fits, so that a gust cannot pass the limit either."""
        ceilings = self._ceilings(connection)
        giving = [min(lever.value, lever.potential) for lever in ceilings]
        room_mw = max(export_mw + self.import_mw[connection] + sum(giving), 0.0)
        unused_mw = sum(lever.value for lever in ceilings) - sum(giving)
        if sum(giving) + unused_mw <= room_mw:
            return
        for lever, gives_mw in zip(ceilings, giving, strict=True):
            if sum(giving) >= room_mw:
                value = gives_mw * room_mw / sum(giving) if room_mw else 0.0
            else:
                value = gives_mw + (lever.value - gives_mw) * (room_mw - sum(giving)) / unused_mw
            self.set(lever, max(value, lever.low))

    def _wait_for_room(self, connection: str, limit_mw: float, direction: int) -> None:
        """One asset takes over another's share of a limit only when the other has surely let go of it."""
        levers = [
            lever
            for lever in self.levers
            if lever.connection == connection and lever.actuator.electricity_per_unit * direction > 0
        ]
        excess_mw = direction * (self.import_mw[connection] - sum(lever.electricity_mw for lever in levers))
        excess_mw += (
            direction * sum(x.actuator.electricity_mw(max(x.value, x.claimed)) for x in levers) - limit_mw
        )
        if excess_mw > TOLERANCE_MW and any(lever.value > lever.claimed for lever in levers):
            for lever in levers:
                if lever.value < lever.claimed:  # or it would fill the gap again, and never let go
                    lever.high = max(lever.value, lever.low)
        for lever in levers:
            if excess_mw > TOLERANCE_MW and lever.value > lever.claimed:
                flow_mw, before = lever.actuator.electricity_mw, lever.value
                value = max(lever.value_with(-excess_mw), lever.claimed)
                self.set(lever, 0.0 if lever.may_stop and value < lever.low else max(value, lever.low))
                excess_mw -= direction * (flow_mw(before) - flow_mw(max(lever.value, lever.claimed)))

    def _soak(self, connection: str, export_mw: float) -> None:
        """What cannot leave is stored before it is curtailed."""
        for lever in self.levers:
            excess_mw = -self.import_mw[connection] - export_mw
            if lever.actuator.takes_surplus and lever.connection == connection and excess_mw > 0:
                self.set(lever, min(lever.value + excess_mw, self.headroom(lever)))

    def _make_room(self, network: str) -> bool:
        """Electric stores give way to producers that the import limit holds back. True if any did."""
        gave_way = False
        for producer in self.serving(network, Role.PRODUCER):
            wanted = min(max(producer.value + self.gap_mw[network], producer.low), producer.highest)
            if producer.actuator.electricity_per_unit <= 0 or self.headroom(producer) >= wanted:
                continue
            name, more_mw = (
                producer.connection,
                producer.actuator.electricity_mw(wanted) - producer.electricity_mw,
            )
            for lever in self._consumers(name):
                excess_mw = self.import_mw[name] + more_mw - self.limits_mw[name][0]
                if excess_mw > 0 and (lever.actuator.takes_surplus or lever.actuator.apart_from_main):
                    value = lever.value - excess_mw
                    self.set(
                        lever,
                        0.0
                        if lever.is_stopped or (lever.may_stop and value < lever.low)
                        else max(value, lever.low),
                    )
                    gave_way = True
        return gave_way

    @staticmethod
    def _rivals(one: Lever, other: Lever) -> bool:
        return one is not other and one is not other.excludes and one.connection == other.connection

    def _close_gap(self, network: str, *, with_spares: bool = False) -> None:
        producers = sorted(self.serving(network, Role.PRODUCER), key=self.cost_eur_mwh)
        stores = self.serving(network, Role.STORE)
        self._spread(network, producers, stores)
        for lever in sorted(producers, key=lambda p: self.cost_eur_mwh(p) + self.start_eur_mwh(p)):
            if self.is_short(network) and lever.is_stopped and self.headroom(lever) >= lever.low:
                if lever.excludes is not None:  # heat ends an injection
                    self.set(lever.excludes, 0.0)
                self.set(lever, lever.low)
                self._spread(network, producers, stores)
        if self.caps_mw and self.is_short(network):
            caps_mw, self.caps_mw = self.caps_mw, {}
            self._close_gap(network, with_spares=with_spares)
            self.caps_mw = caps_mw
            return
        if with_spares and self.gap_mw[network] > TOLERANCE_MW:
            self._use_spares(network)
        if self.is_short(network):
            self.in_need.append(network)
            for lever in stores:
                lever.high = lever.high_in_need
            self._raise(network, stores)
        for lever in reversed(producers):
            if (
                -self.gap_mw[network] > self.dead_bands_mw.get(network, TOLERANCE_MW)
                and lever.may_stop
                and lever.value
            ):
                self._stop_if_covered(network, lever, producers, stores)
        if with_spares and self.gap_mw[network] < -TOLERANCE_MW:
            self._use_spares(network)

    def _use_spares(self, network: str) -> None:
        """A link moves the gap to its other network, but only as far as that one can close it."""
        for lever in self.levers:
            ends = dict(lever.actuator.heat_per_unit)
            if lever.actuator.role is not Role.SPARE or not (per_unit := ends.pop(network, 0.0)):
                continue
            before = lever.value
            self.set(
                lever, max(min(before + self.gap_mw[network] / per_unit, self.headroom(lever)), lever.low)
            )
            for other, other_per_unit in ends.items():
                self._close_gap(other)
                least, most = sorted((before, lever.value))
                self.set(lever, min(max(lever.value + self.gap_mw[other] / other_per_unit, least), most))

    def _stop_if_covered(
        self, network: str, lever: Lever, producers: list[Lever], stores: list[Lever]
    ) -> None:
        before = [(other, other.value) for other in (*producers, *stores)]
        self.set(lever, 0.0)
        self._spread(network, producers, stores)
        if self.gap_mw[network] > TOLERANCE_MW:  # dumped heat is better than missing heat
            for other, value in before:
                self.set(other, value)

    def _spread(self, network: str, producers: list[Lever], stores: list[Lever]) -> None:
        running = [lever for lever in producers if not lever.is_stopped]
        if self.gap_mw[network] > 0:
            idle = [lever for lever in running if lever in self.idle and not lever.value]
            self._raise(network, [*(lever for lever in running if lever not in idle), *stores, *idle])
        else:
            for lever in running[::-1] + stores:
                self.set(lever, max(lever.value + min(self.gap_mw[network], 0.0), lever.low))

    def _raise(self, network: str, levers: Iterable[Lever]) -> None:
        for lever in levers:
            if self.gap_mw[network] > 0:
                self.set(lever, min(lever.value + self.gap_mw[network], self.headroom(lever)))

    def _shed(self, connection: str, limit_mw: float) -> None:
        for lever in self._ceilings(connection):
            self.set(lever, min(lever.value + max(self.import_mw[connection] - limit_mw, 0.0), lever.high))
        consumers = self._consumers(connection)
        for lever in consumers:
            excess_mw = self.import_mw[connection] - limit_mw
            if excess_mw > 0 and not lever.is_stopped:
                self.set(lever, max(lever.value_with(-excess_mw), lever.low))
        for lever in consumers:
            if self.import_mw[connection] > limit_mw + TOLERANCE_MW and lever.may_stop:
                self.set(lever, 0.0)

    def _consumers(self, connection: str) -> list[Lever]:
        """What gives the least heat for its electricity comes first."""
        consumers = [
            lever
            for lever in self.levers
            if lever.connection == connection and lever.actuator.electricity_per_unit > 0
        ]
        return sorted(
            consumers, key=lambda c: (bool(c.actuator.heat_per_unit), -c.actuator.electricity_per_unit)
        )

    def _ceilings(self, connection: str) -> list[Lever]:
        return [
            lever
            for lever in self.levers
            if lever.actuator.role is Role.CEILING and lever.connection == connection
        ]

    def _count(self, lever: Lever, sign: float) -> None:
        for network, per_unit in lever.actuator.heat_per_unit:
            self.gap_mw[network] -= sign * per_unit * lever.acting
        if lever.actuator.electricity_per_unit:
            self.import_mw[lever.connection] += sign * lever.electricity_mw
