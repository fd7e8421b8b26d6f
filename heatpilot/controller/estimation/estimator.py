"""Stands between the inbox and both loops: readings and past commands in, estimates out."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from heatpilot.controller.alarms.of_plans import Alarm
from heatpilot.controller.dispatch.sent import Command, Sent
from heatpilot.controller.estimation.filters import LARGEST_ERROR, BalanceError, LoadFilter
from heatpilot.controller.estimation.response import NO_OUTPUT, SHORT, TrackingFault, UnitResponse
from heatpilot.controller.inputs.inbox import Inbox
from heatpilot.model.actuator import Role
from heatpilot.model.alarms import Extent
from heatpilot.model.assets.producer import Producer
from heatpilot.model.cycle import METER_ERROR
from heatpilot.model.limits import Timing
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState

# A unit that gives less than this share of its rating has a fault, not poor fuel or a fouled evaporator.
_FAULTY_BELOW = 0.5
_AT_A_LIMIT = 0.002  # of the load


class Estimator:
    """`states` and `measured` hold what is fresh, as of the last `update`."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self.states: dict[str, AssetState] = {}
        self.measured: dict[str, float] = {}
        self.planned_out: set[str] = set()  # those that are silent or unavailable in a planned outage
        self.responses: dict[str, UnitResponse] = {}
        self._levels: dict[str, dict[str, float]] = {}  # the last that each asset told, but for its flows
        self._site: Site | None = None
        self._loads_before_mw: dict[str, float] = {}
        self.configure(inbox.site)

    def configure(self, site: Site) -> None:
        """What was learnt of an asset is kept while its limits stay the same."""
        before, self._site = self._site, site
        responses = {}
        for name, (main, *_) in site.rated.items():
            if before is not None and before.rated.get(name, (None,))[0] == main and name in self.responses:
                responses[name] = self.responses[name]
            elif main.role in (Role.PRODUCER, Role.STORE):
                earlier = self._inbox.assets.states.get(name) if before is None else None
                responses[name] = UnitResponse(
                    main, earlier, may_derate=isinstance(site.assets[name], Producer)
                )
        self.responses = responses
        tables = site.heat_networks
        self._loads = {table.metered.load_series: LoadFilter() for table in tables.values()}
        self._errors = {network: BalanceError() for network in tables}
        self._named = {network: table.balancing_units for network, table in tables.items()}
        self._stand_ins = {network: site.stand_ins(network) for network in tables}
        self._balancing: dict[str, list[str]] = {network: [] for network in tables}
        shares = {name: asset.heat_shares for name, asset in site.assets.items()}
        self._serving = {key: {n: s[key] for n, s in shares.items() if key in s} for key in tables}

    @property
    def faults(self) -> dict[str, TrackingFault]:
        """The units that do not follow their setpoints, and are planned around."""
        responses = self.responses.items()
        return {name: r.fault for name, r in responses if r.fault is not None and name in self.states}

    @property
    def capacities_mw(self) -> dict[str, float]:
        """Those that are below the rating, in steps that are worth a new plan."""
        return {name: r.reported_mw for name, r in self.responses.items() if r.reported_mw < math.inf}

    @property
    def revision(self) -> int:
        """Rises when something has been learnt that is worth remembering."""
        return sum(response.revision for response in self.responses.values())

    @property
    def load_errors(self) -> dict[str, float]:
        return {network: error.share for network, error in self._errors.items() if error.share}

    @property
    def dead_bands_mw(self) -> dict[str, float]:
        return {
            network: band_mw * table.metered.load_share
            for network, table in self._inbox.site.heat_networks.items()
            if (band_mw := self._loads[table.metered.load_series].dead_band_mw)
        }

    def update(self, sent: Sent, now_s: float, timing: Timing) -> None:
        inbox = self._inbox
        read = inbox.assets.fresh(now_s, timing.stale_s)
        self.measured = inbox.fresh_measurements(now_s, timing.stale_s)
        for series, load in self._loads.items():
            if series in self.measured:
                self.measured[series] = load.add(*inbox.measurements[series])
        commands = sent.in_force(read, inbox.assets.local, now_s)
        trimmed = self._trimmed(read, commands)
        self.states, self.planned_out = {}, set()
        for name, state in read.items():
            command = commands.get(name)
            if (response := self.responses.get(name)) is not None:
                response.observe(state, command, now_s, trimmed=name in trimmed)
                if response.stalled and command is not None and name in inbox.assets.levels:
                    inbox.assets.levels[name].stalled(command.main)
                state = response.estimate(state, command, says_running=name in inbox.assets.say_running)
            self.states[name] = _commanded(state, command, now_s)

    def note_planned_outages(self, is_out: Callable[[str, float], bool], now_s: float) -> None:
        """Such an asset may be switched off whole. It is taken to rest, and to keep its last level."""
        states = {}
        for name, asset in self._inbox.site.assets.items():
            state = self.states.get(name)
            if state is None:
                is_planned = is_out(name, now_s)
            else:  # its last reading may be from just before the outage's end
                is_planned = not state.available and (is_out(name, now_s) or is_out(name, state.time_s))
            if (
                last := self._inbox.assets.states.get(name)
            ) is not None:  # a trip's message may hold no values
                kept = {point: value for point, value in last.values.items() if not point.endswith("_mw")}
                self._levels[name] = self._levels.get(name, {}) | kept
            if is_planned:
                self.planned_out.add(name)
                unknown = {p: v * (not p.endswith("_mwh")) for p, v in asset.initial_values().items()}
                since_s = -math.inf if last is None or last.running else last.since_s
                state = AssetState(now_s, unknown | self._levels.get(name, {}), False, since_s=since_s)
            if state is not None:
                states[name] = state
        self.states = states

    def note_commands(self, sent: Sent, now_s: float) -> None:
        """For a cycle or a plan that follows at the same instant, and for the next readings."""
        self._inbox.assets.told = {
            name: (command.main, command.expires_s) for name, command in sent.commands.items()
        }
        self.states = {name: _commanded(s, sent.commands.get(name), now_s) for name, s in self.states.items()}

    def remembered(self) -> dict[str, AssetState]:
        """The last trusted readings, with what should outlast a restart."""
        states = dict(self._inbox.assets.states)
        for name in states.keys() & self.responses.keys():
            response, level = self.responses[name], self._inbox.assets.levels.get(name)
            states[name] = replace(
                states[name],
                capacity_mw=response.capacity_mw,
                lag_s=response.lag.lag_s,
                start_delay_s=response.start_delay_s,
                level_doubt_mwh=0.0 if level is None else level.jumped_mwh,
            )
        return states

    def _trimmed(self, states: Mapping[str, AssetState], commands: Mapping[str, Command]) -> set[str]:
        """The units that balance their networks now, but for those that are seen to give all they can."""

        def may_balance(name: str) -> bool:
            return (
                name in states and states[name].available and not (name in commands and commands[name].hold)
            )

        trimmed: set[str] = set()
        for network, named in self._named.items():
            self._balancing[network] = units = (
                list(filter(may_balance, named)) or list(filter(may_balance, self._stand_ins[network]))[:1]
            )
            if not self._is_short(network, states):
                trimmed.update(
                    name
                    for place, name in enumerate(units, 1)
                    if not self._is_covered_for(name, units[place:], states, commands)
                )
        return trimmed

    def _is_covered_for(
        self, name: str, later: list[str], states: Mapping[str, AssetState], commands: Mapping[str, Command]
    ) -> bool:
        """The units after it in the order make up what it lacks, as they do only once it is at its limit."""
        rated = self._inbox.site.rated
        read_mw = states[name].values.get("heat_mw", 0.0)
        at_work = rated[name][0].role is Role.PRODUCER and read_mw > _FAULTY_BELOW * rated[name][0].high
        if not later or name not in commands or not at_work:
            return False
        extra_mw = 0.0
        for other in commands.keys() & later:
            main, gives_mw = rated[other][0], states[other].values.get("heat_mw", 0.0)
            # A store that is full, or a unit at its minimum load, leaves its command for a reason of its own.
            if abs(gives_mw) > main.min_on + NO_OUTPUT * main.high:
                extra_mw += gives_mw - commands[other].main
        lacking_mw = commands[name].main - read_mw
        return lacking_mw > SHORT * rated[name][0].high and extra_mw > lacking_mw / 2

    def _is_short(self, network: str, states: Mapping[str, AssetState]) -> bool:
        """Both the load that the readings answer to and the present one exceed them."""
        made_mw = 0.0
        for name, share in self._serving[network].items():
            if name not in states or "heat_mw" not in states[name].values:
                return False
            made_mw += share * states[name].values["heat_mw"]
        if made_mw >= (1 - 2 * SHORT) * self._loads_before_mw.get(network, 0.0):
            return False
        # A load meter that reads high looks the same, but then the balancing units have room left over.
        load_mw = self._inbox.site.heat_networks[network].load_mw(self.measured)
        site, units = self._inbox.site, self._balancing[network]
        at_work = all(states[n].values["heat_mw"] > site.rated[n][0].high * _FAULTY_BELOW for n in units)
        return at_work and load_mw is not None and made_mw < (1 - 2 * SHORT) * float(load_mw)

    def weigh_balance(self, sent: Sent, now_s: float) -> None:
        """Once a cycle. The readings show how the load of the cycle before was met."""
        site, before_mw = self._inbox.site, self._loads_before_mw
        self._loads_before_mw = {
            network: float(load_mw)
            for network, table in site.heat_networks.items()
            if (load_mw := table.load_mw(self.measured)) is not None
        }
        for network in before_mw.keys() & self._loads_before_mw.keys():
            rooms = list(self._rooms(network, sent.commands))
            if any(may_fall and may_rise for may_fall, may_rise in rooms):
                if (ordered_mw := self._ordered_mw(network, sent.commands)) is not None:
                    self._errors[network].add(ordered_mw, before_mw[network], now_s)
            else:
                may_rise = any(may_rise for _, may_rise in rooms)
                self._errors[network].add_unbalanced(before_mw[network], now_s, may_rise=may_rise)

    def _rooms(self, network: str, commands: Mapping[str, Command]) -> Iterator[tuple[bool, bool]]:
        """Whether each balancing unit can give less, and more. The balance shows if one can do both."""
        for name in self._balancing[network]:
            if name in commands and (response := self.responses.get(name)) is not None:
                main, read = self._inbox.site.rated[name][0], response.flow.value
                near = _AT_A_LIMIT * self._loads_before_mw[network] + response.flow.sigma
                low, high = main.min_on or main.low, min(main.high, response.capacity_mw)
                low, high = low + METER_ERROR * abs(low), high * (1 - METER_ERROR)
                yield low + near < read and abs(read) > near, read < high - near

    def _ordered_mw(self, network: str, commands: Mapping[str, Command]) -> float | None:
        """The heat that was made, counting a unit that only obeys at what it should give."""
        ordered_mw = 0.0
        for name, share in self._serving[network].items():
            state, response = self.states.get(name), self.responses.get(name)
            if state is None or "heat_mw" not in state.values:
                return None
            ordered_mw += share * state.values["heat_mw"]
            if (
                response
                and response.fault is None
                and name in commands
                and name not in self._balancing[network]
            ):
                ordered_mw += share * (response.lag.output - response.flow.value)
        return ordered_mw

    def alarms(self) -> Iterator[Alarm]:
        for name, fault in self.faults.items():
            yield Alarm("following", name, f"{name}: its {fault.point} does not follow its setpoint")
        for name, capacity_mw in self.capacities_mw.items():
            main = self._inbox.site.rated[name][0]
            gives = f"gives at most {float(f'{capacity_mw:.3g}'):g} MW of its rated {main.high:g} MW"
            lost = Extent(main.high - capacity_mw)
            if capacity_mw < _FAULTY_BELOW * main.high:
                text = f"{name}: its {main.point} does not follow its setpoint, and {gives}"
                yield Alarm("following", name, text, lost)
            else:
                yield Alarm("derated", name, f"{name}: {gives}, and is planned so", lost)
        for network, error in self._errors.items():
            if error.is_large:
                text = f"{network}: the load meter and the units' heat differ by over {LARGEST_ERROR:.0%}"
                yield Alarm("balance", network, text)


def _commanded(state: AssetState, command: Command | None, now_s: float) -> AssetState:
    if command is None:
        return state
    differs = command.ramps
    for point, told in command.values.items():
        differs = differs or state.values.get(point, told) != told
    if differs:
        return state.commanded(command.values, max(command.reached_s - now_s, 0.0))
    return state.commanded(None, state.ramp_used_s) if state.last_command else state
