"""One run of a period under faults."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from heatpilot.model.messages import Setpoint
from heatpilot.model.orders import Command
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.time import HOUR_S, floor_time, format_time
from heatpilot.simulators.campaign.faults import FINE_TICK_S, WATCH, Fault
from heatpilot.simulators.campaign.host import Host
from heatpilot.simulators.campaign.link import Link, Sources
from heatpilot.simulators.campaign.operator import Operator, OperatorOrder
from heatpilot.simulators.plant import Outcome
from heatpilot.simulators.simulation import Order, Sent, Simulation

RECOVERY_CYCLES = 2
# Fine ticks begin this long before a fault, so that no stretched setpoint is still alive, and outlast it.
_MARGIN_S = 600.0


class Trial:
    """Without a host, the plant is on local control alone.

    A `script` of timed commands replaces the operator, who gives `orders` and one before each restart.
    `deals` is asked in each tick for more inputs.
    """

    def __init__(
        self,
        simulation: Simulation,
        faults: Sequence[Fault],
        seed: int,
        host: Host | None,
        script: Sequence[tuple[float, Command]] | None = None,
        deals: Callable[[], list[Sent]] = list,
        orders: Sequence[OperatorOrder] = (),
    ) -> None:
        self._deals = deals
        self.simulation = simulation
        self.host = host
        self.operator = Operator(
            simulation.site, faults if script is None else (), np.random.default_rng(seed), orders
        )
        self._script = deque(script or ())
        self.expired_obeyed = 0
        self.expired_examples: list[str] = []
        self.late_recoveries: list[str] = []
        self.fine_ticks = 0
        self.unmet_by_lag_mwh = 0.0
        self._faults = [*faults, *(Fault(WATCH, order.start_s, order.end_s) for order in orders)]
        self._sources = Sources()
        random = np.random.default_rng(seed)
        self._up: Link[Sent] = Link(random)
        self._down: Link[Order] = Link(random)
        self._valid_until_s = dict.fromkeys(simulation.site.assets, -math.inf)
        self._newest: dict[str, tuple[int, int]] = {}  # epoch and number of that setpoint
        self._behind_s: dict[tuple[int, int], float] = {}  # the host's clock, in cycles where it was
        self._ended: Fault | None = None  # the last fault, until the controller has recovered from it

    def run(
        self, progress: Callable[[float], None], observe: Callable[[float, Outcome], None] = lambda *_: None
    ) -> None:
        """`observe` gets the start and the outcome of each tick."""
        simulation = self.simulation
        before: list[Fault] = []
        for active in self._ticks():
            tripped = {fault.source for fault in active if fault.kind == "trip"}
            misread = {fault.source for fault in active if fault.kind in ("frozen sensor", "biased sensor")}
            for name, twin in simulation.plant.twins.items():
                twin.tripped = name in tripped
                twin.misread = name in misread or SITE_SOURCE in misread
            ended = [fault for fault in before if fault not in active]
            before = active
            now_s = simulation.time_s
            if self.host is None:
                self.operator.by_hand(simulation.plant, now_s)
                observe(now_s, simulation.advance())
                continue
            self._control(self.host, active, resend=any(fault.kind.startswith("lost") for fault in ended))
            self._ended = None if active else ended[0] if ended else self._ended
            outcome = simulation.advance()
            hours = (simulation.time_s - now_s) / HOUR_S
            self.unmet_by_lag_mwh += simulation.plant.unmet_by_lag_mw(outcome) * hours
            self.operator.inspect(simulation.plant, now_s, simulation.time_s, active)
            self._judge(self.host, now_s)
            observe(now_s, outcome)
            progress((simulation.time_s - simulation.start_s) / (simulation.end_s - simulation.start_s))

    def _ticks(self) -> Iterator[list[Fault]]:
        """Sets the length of each tick, and yields the faults that are active in it."""
        simulation = self.simulation
        step_s = simulation.site.control.step_s
        waiting = sorted(self._faults, key=lambda fault: fault.start_s, reverse=True)
        near: list[Fault] = []
        while not simulation.finished:
            now_s = simulation.time_s
            while waiting and floor_time(waiting[-1].start_s - _MARGIN_S, step_s) <= now_s:
                near.append(waiting.pop())
            if now_s % step_s == 0:
                near = [fault for fault in near if now_s < fault.end_s + _MARGIN_S]
                simulation.usual_tick_s = FINE_TICK_S if near else step_s
            self.fine_ticks += bool(near)
            yield [fault for fault in near if fault.start_s <= now_s < fault.end_s and fault.kind != WATCH]

    def _control(self, host: Host, active: list[Fault], *, resend: bool) -> None:
        simulation, now_s = self.simulation, self.simulation.time_s
        inputs = self._sources.emit([*self._deals(), *simulation.inputs()], active)
        if host.begin_tick(now_s, active) or resend:  # a new subscription brings the retained series
            inputs = [*self._sources.retained.values(), *inputs]
        if (command := self.operator.command_due(now_s)) is not None and host.command(command):
            self.operator.acknowledge(now_s)
        while self._script and self._script[0][0] <= now_s and host.controller is not None:
            host.command(self._script.popleft()[1])
        orders = host.cycle(simulation.tick_s, self._up.carry(inputs, now_s, active))
        for order in orders:
            if isinstance(order, Setpoint):
                self.operator.watch(order, now_s)
                if host.clock_ahead_s < 0:
                    self._behind_s[order.epoch, order.seq] = -host.clock_ahead_s
        for order in self._down.carry(orders, now_s, active):
            simulation.receive(order)
            if not isinstance(order, Setpoint):
                continue
            name, rank = order.asset, (order.epoch, order.seq)
            if rank >= self._newest.get(name, rank):
                # A controller whose own clock is behind may rightly send the true time.
                until_s = order.valid_until_s + self._behind_s.get(rank, 0.0)
                # It sees a device's clock only once a cycle.
                until_s += FINE_TICK_S * bool(simulation.plant.flaws.of(name).clock_ahead_s)
                self._newest[name], self._valid_until_s[name] = rank, until_s

    def _judge(self, host: Host, now_s: float) -> None:
        held = self.simulation.plant.setpoints
        for name, until_s in self._valid_until_s.items():
            if name in held and until_s <= now_s:
                self.expired_obeyed += 1
                if now_s < until_s + self.simulation.usual_tick_s:
                    self.expired_examples.append(f"{format_time(now_s)} {name} obeys an expired setpoint")
        if (fault := self._ended) is None:
            return
        adrift = [
            name
            for name in self._valid_until_s
            if name != self.operator.hands_off(now_s)
            and (name not in held or held[name].time_s < fault.end_s)
        ]
        falling_back = host.controller is None or any(
            alarm.kind == "fallback" for alarm in host.controller.alarms
        )
        # Nothing can be sent to a device that has not reported since.
        waited_s = self.simulation.time_s - fault.end_s - self.simulation.plant.flaws.unheard_s
        if adrift and waited_s >= RECOVERY_CYCLES * FINE_TICK_S:
            self.late_recoveries.append(
                f"{format_time(now_s)} no fresh setpoint for {adrift[0]} after {fault}"
            )
        elif falling_back and waited_s >= RECOVERY_CYCLES * self.simulation.site.control.step_s:
            self.late_recoveries.append(f"{format_time(now_s)} still on a fallback after {fault}")
        elif adrift or falling_back:
            return
        self._ended = None
