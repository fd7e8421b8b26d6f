"""The simulated plant: twins, the setpoints that they hold, and their own balancing."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from heatpilot.model.conditions import derive
from heatpilot.model.messages.decoded import Setpoint, Telemetry
from heatpilot.model.site.flaws import IDEAL, PlantFlaws
from heatpilot.model.site.site import Site
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin
from heatpilot.simulators.twins.external import ExternalTwin

_BALANCED_MW = 1e-7
_INSTANT_S = 1e-3


class TickOutcome(NamedTuple):
    """What happened in one tick, beyond what the twins themselves show."""

    load_mw: dict[str, float]
    gap_mw: dict[str, float]  # unmet if positive, dumped if negative
    import_mw: dict[str, float]
    running_cost_eur: dict[str, float]
    on_local_control: list[str]
    breaches: list[str]


class Plant:
    def __init__(
        self,
        site: Site,
        external: Collection[str] = (),
        flaws: PlantFlaws = IDEAL,
        *,
        logged: Iterable[Twin] = (),
    ) -> None:
        self.site = site
        self.flaws = flaws
        self.twins = {name: TWINS[asset.kind](name, asset, site) for name, asset in site.assets.items()}
        self.external = {name: ExternalTwin(name, site) for name in external}
        self.twins |= {**self.external, **{twin.name: twin for twin in logged}}
        for name in flaws.devices.keys() & self.twins.keys():
            self.twins[name].roughen(flaws.of(name))
        self.setpoints: dict[str, Setpoint] = {}  # with the true times at which they end
        self._latches: dict[str, Setpoint] = {}  # the newest of a device, if it has a latch
        self.latched: list[str] = []  # at rest in this tick, since such a setpoint has expired
        self._epochs: dict[str, int] = {}  # the highest that each device has seen; it outlasts the setpoint
        self._stand_ins = {
            network: [self.twins[n] for n in site.stand_ins(network)] for network in site.heat_networks
        }
        turns = ([twin for twin in self.twins.values() if twin.leads is leads] for leads in (True, False))
        self._in_turn = [twins for twins in turns if twins]
        self._relief = sorted((t for t in self.twins.values() if t.relief_turn), key=lambda t: t.relief_turn)
        self._customers = [self.twins[n] for n, a in site.assets.items() if a.part_of_load == "modelled"]
        # Their setpoints set no power, so they yield to the connection's limiter whatever they are told.
        self._indirect = {name for name, asset in site.assets.items() if asset.steered_indirectly}
        self._limits_mw = site.grid_limits_mw({})
        self._least_shares = {
            name: asset.least_share
            for name, asset in site.assets.items()
            if (asset.availability or name in site.dated_outages) and name not in self.external
        }
        self._behind = {
            connection: [twin for twin in self.twins.values() if twin.connection == connection]
            for connection in site.grid_connections
        }

    def receive(self, setpoint: Setpoint, now_s: float) -> None:
        """A device keeps the newest setpoint of the newest controller, whatever order they arrive in."""
        if setpoint.epoch < self._epochs.get(setpoint.asset, setpoint.epoch):
            return
        if setpoint.time_s > now_s:  # a clock that runs ahead must not outrank what follows
            setpoint = replace(setpoint, time_s=now_s)
        # The device reads the ends in its own clock.
        if later_s := setpoint.clock_offset_s - self.flaws.of(setpoint.asset).clock_ahead_s:
            latch_s = setpoint.latch_until_s
            setpoint = replace(
                setpoint,
                valid_until_s=setpoint.valid_until_s + later_s,
                latch_until_s=None if latch_s is None else latch_s + later_s,
            )
        held = self.setpoints.get(setpoint.asset) or self._latches.get(setpoint.asset)
        newer = held is None or (setpoint.epoch, setpoint.seq, setpoint.time_s) >= (
            held.epoch,
            held.seq,
            held.time_s,
        )
        if newer and setpoint.asset in self.twins:
            self.setpoints[setpoint.asset] = setpoint
            self._epochs[setpoint.asset] = setpoint.epoch
            if setpoint.latch_until_s is None:
                self._latches.pop(setpoint.asset, None)
            else:
                self._latches[setpoint.asset] = setpoint

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> list[Telemetry]:
        readings = self.readings(time_s, conditions).items()
        return [Telemetry(name, time_s, values, not self.twins[name].tripped) for name, values in readings]

    def readings(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, dict[str, float]]:
        self._take_out(time_s, time_s + _INSTANT_S, conditions)
        conditions = derive(self.site, conditions, time_s)
        return {name: twin.telemetry(time_s, conditions) for name, twin in self.twins.items()}

    def advance(self, tick: Tick) -> TickOutcome:
        self._take_out(tick.start_s, tick.start_s + tick.length_s, tick.conditions)
        self._limits_mw = self.site.grid_limits_mw(tick.conditions)
        self.setpoints = valid = {
            name: setpoint
            for name, setpoint in self.setpoints.items()
            if tick.start_s < setpoint.valid_until_s
        }
        commands = {name: setpoint.values for name, setpoint in valid.items()}
        self.latched = [
            name
            for name, setpoint in self._latches.items()
            if name not in valid and tick.start_s < (setpoint.latch_until_s or 0.0)
        ]
        self._begin(tick, commands)
        local = [twin for name, twin in self.twins.items() if name not in valid and name not in self.latched]
        for twin in self.twins.values():
            yields = twin.tripped or twin.name not in valid or twin.name in self._indirect
            if yields and (room_mw := self._import_room_mw(twin.connection)) < 0:
                twin.defer(-room_mw)
        load_mw = {
            network: float(table.load_mw(tick.conditions) or 0.0)
            for network, table in self.site.heat_networks.items()
        }
        for twin in self._customers:
            load_mw[twin.network] += twin.unforeseen_load_mw
        gap_mw = {network: self._balance(network, load_mw[network], local) for network in load_mw}
        for twin in local:
            if len(twin.heat_shares) > 1:
                self._help_across(twin, load_mw, gap_mw, local)
        for network in [network for network, unmet_mw in gap_mw.items() if unmet_mw > 0]:
            for twin in self.twins.values():
                if twin.network == network and gap_mw[network] > 0:
                    before_mw = twin.heat_mw
                    twin.give_way(gap_mw[network])
                    left_mw = gap_mw[network] - (twin.heat_mw - before_mw)
                    gap_mw[network] = left_mw if abs(left_mw) > _BALANCED_MW else 0.0
        for twin in self._relief:
            if (surplus_mw := -gap_mw[twin.network]) > 0:
                before_mw = twin.heat_mw
                twin.relieve(surplus_mw, self._import_room_mw(twin.connection))
                left_mw = before_mw - twin.heat_mw - surplus_mw
                gap_mw[twin.network] = left_mw if abs(left_mw) > _BALANCED_MW else 0.0
        breaches = [f"{name}: {twin.breach}" for name, twin in self.twins.items() if twin.breach]
        breaches += self._check_grid(local)
        import_mw = {name: sum(twin.electricity_mw for twin in twins) for name, twins in self._behind.items()}
        costs_eur = {name: twin.finish() for name, twin in self.twins.items()}
        on_local_control = [twin.name for twin in local if not twin.out]
        return TickOutcome(load_mw, gap_mw, import_mw, costs_eur, on_local_control, breaches)

    def unmet_by_lag_mw(self, outcome: TickOutcome) -> float:
        """During a trip, the unmet heat that is ordered and on its way. Local control is spared that."""
        twins = self.twins.values()
        return sum(
            min(gap_mw, sum(twin.late_mw for twin in twins if twin.network == network))
            for network, gap_mw in outcome.gap_mw.items()
            if gap_mw > 0 and any(twin.tripped and network in twin.heat_shares for twin in twins)
        )

    def _take_out(self, start_s: float, end_s: float, conditions: Mapping[str, float]) -> None:
        """A twin is out for the whole of a tick that a planned outage touches."""
        for name, least_share in self._least_shares.items():
            self.twins[name].out = self.site.assets[name].available_share(conditions) < least_share or any(
                outage.start_s < end_s and start_s < outage.end_s
                for outage in self.site.dated_outages.get(name, ())
            )

    def _begin(self, tick: Tick, commands: Mapping[str, Mapping[str, float]]) -> None:
        series, heat_mw = dict(tick.conditions), {n: c.get("heat_mw", 0.0) for n, c in commands.items()}
        for twins in self._in_turn:
            tick = Tick(tick.start_s, tick.length_s, derive(self.site, series, tick.start_s, heat_mw))
            for twin in twins:
                twin.setpoint = self.setpoints.get(twin.name)
                if twin.name in self.latched:
                    actuators = self.site.assets[twin.name].actuators(tick.conditions)
                    twin.begin(tick, {actuator.point: actuator.rest for actuator in actuators})
                    twin.breach = None  # it goes there by itself, as fast as its limits let it
                else:
                    twin.begin(tick, commands.get(twin.name))
                series |= twin.imposes()

    def _help_across(
        self, link: Twin, load_mw: Mapping[str, float], gap_mw: dict[str, float], local: list[Twin]
    ) -> None:
        """A link brings what one end lacks, and gives back what the other end then cannot make."""
        for short, other in permutations(link.heat_shares):
            if gap_mw[short] > 0 and gap_mw[other] <= 0:
                for end, balanced in ((short, other), (other, short)):
                    link.trim(max(gap_mw[end], 0.0) / link.heat_shares[end], math.inf, overshoot=False)
                    gap_mw[balanced] = self._balance(balanced, load_mw[balanced], local)
                gap_mw[other] = self._balance(other, load_mw[other], local)

    def _balance(self, network: str, load_mw: float, local: list[Twin]) -> float:
        """Twins on local control take the gap in merit order. The balancing units take the rest."""
        gap_mw = load_mw - sum(
            twin.heat_mw * twin.heat_shares.get(network, 0.0) for twin in self.twins.values()
        )
        if abs(gap_mw) <= _BALANCED_MW:
            return 0.0
        ranks = {t: rank for t in local if t.network == network and (rank := t.local_rank()) is not None}
        producers = sorted((twin for twin in ranks if ranks[twin] < math.inf), key=ranks.__getitem__)
        stores = [twin for twin in ranks if ranks[twin] == math.inf]
        named = [self.twins[name] for name in self.site.heat_networks[network].balancing_units]
        balancing = [twin for twin in named if self._may_balance(twin)]
        balancing = balancing or [twin for twin in self._stand_ins[network] if self._may_balance(twin)][:1]
        balancing = [twin for twin in balancing if twin not in ranks]
        # First without starting a unit for less than its minimum load, then with, then to undo the overshoot.
        for overshoot, last in ((False, []), (True, []), (False, stores)):
            for twin in producers + balancing + last if gap_mw > 0 else balancing + producers[::-1] + last:
                if abs(gap_mw) > _BALANCED_MW:
                    before_mw = twin.heat_mw
                    twin.trim(
                        gap_mw, self._import_room_mw(twin.connection), overshoot=overshoot and gap_mw > 0
                    )
                    gap_mw -= twin.heat_mw - before_mw
        for twin in producers:
            if gap_mw < -_BALANCED_MW:
                before_mw = twin.heat_mw
                twin.shed(-gap_mw)
                gap_mw -= twin.heat_mw - before_mw
        return gap_mw if abs(gap_mw) > _BALANCED_MW else 0.0

    def _may_balance(self, twin: Twin) -> bool:
        if twin.name in self.external:  # the simulation cannot move it
            return False
        setpoint = self.setpoints.get(twin.name)
        held = twin.name in self.latched if setpoint is None else setpoint.hold
        return not twin.tripped and not held

    def _drawn_mw(self, connection: str) -> float:
        return sum(twin.final_electricity_mw for twin in self._behind[connection])

    def _import_room_mw(self, connection: str) -> float:
        limit_mw = self._limits_mw[connection][0]
        return math.inf if limit_mw == math.inf else limit_mw - self._drawn_mw(connection)

    def _unseen_mw(self, connection: str, direction: int) -> float:
        """The part of the import (direction 1) or export (-1) that no controller could know of."""
        return sum(max(direction * twin.unseen_electricity_mw, 0.0) for twin in self._behind[connection])

    def _check_grid(self, local: list[Twin]) -> list[str]:
        breaches = []
        for name, (_, export_mw) in self._limits_mw.items():
            over_mw = -self._import_room_mw(name)
            if over_mw > SLACK_MW and over_mw > SLACK_MW + self._unseen_mw(name, 1):
                breaches.append(f"{name}: import limit")
            if export_mw < math.inf:
                for twin in local:
                    excess_mw = -self._drawn_mw(name) - export_mw
                    if twin.connection == name and excess_mw > 0:
                        twin.curtail(excess_mw)
                if -self._drawn_mw(name) > export_mw + SLACK_MW + self._unseen_mw(name, -1):
                    breaches.append(f"{name}: export limit")
        return breaches
