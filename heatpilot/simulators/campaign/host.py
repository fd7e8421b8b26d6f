"""The machine that runs the controller: its clock can step, its solver stall and its process die."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from heatpilot.adapters.journal.store import Journal
from heatpilot.controller.core import Controller
from heatpilot.controller.effects import Accepted, Solve
from heatpilot.controller.events import ClockStepped, Event, SolveFailed
from heatpilot.controller.memory import Memory
from heatpilot.model.orders import Command
from heatpilot.model.run import Counts
from heatpilot.model.site import Site
from heatpilot.policies.portfolio import Planner, Policy
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.driver import Driver
from heatpilot.simulators.simulation import Order

NewController = Callable[[Site, int, Memory | None], Controller]
# As the daemon waits past `solve_limit` before it kills its solver.
_GRACE_S = 2.0


class Host(Driver):
    """What survives a restart passes through a real journal in `state_dir`."""

    def __init__(self, site: Site, policy: Policy, state_dir: Path, new_controller: NewController) -> None:
        self._site = site.with_control(mode="auto")
        self._state_dir = state_dir
        self._new_controller = new_controller
        self._epoch = 1
        super().__init__(new_controller(self._site, self._epoch, None), Planner(policy, rules_steps=1))
        self._earlier = Counts()
        self._checkpoint = (0, Memory())  # the revision and the memory that the daemon would have stored
        self._stalled: tuple[Solve, float] | None = None
        self._true_s = self.clock_ahead_s = 0.0
        self._solver_stalls = False

    @property
    def counts(self) -> Counts:
        now = Counts() if self.controller is None else self.controller.counts
        return Counts(*(getattr(self._earlier, key) + getattr(now, key) for key in Counts.__slots__))

    def begin_tick(self, now_s: float, faults: Sequence[Fault]) -> bool:
        """Returns whether the controller has just been started."""
        self._true_s = now_s
        stepped_s = sum(fault.size for fault in faults if fault.kind == "clock step") - self.clock_ahead_s
        self.clock_ahead_s += stepped_s
        self.now_s = now_s + self.clock_ahead_s
        if stepped_s:  # as the daemon sees against its monotonic clock
            self.handle(ClockStepped(stepped_s))
        self._solver_stalls = any(fault.kind == "stalled solver" for fault in faults)
        down = any(fault.kind == "restart" for fault in faults)
        if down == (self.controller is None):
            return False
        journal = Journal(self._state_dir)
        if down:
            journal.store_memory(self._checkpoint[1])
            self._earlier, self.controller, self._stalled = self.counts, None, None
        else:
            self._epoch += 1
            memory = journal.load_memory()
            self.controller = self._new_controller(self._site, self._epoch, memory)
            self._checkpoint = (0, memory or Memory())
        journal.close()
        return not down

    def command(self, command: Command) -> bool:
        """Returns whether it was acknowledged."""
        effects = self.handle(command)
        return bool(effects) and isinstance(effects[0], Accepted)

    def cycle(self, tick_s: float, inputs: Iterable[Event]) -> list[Order]:
        if self._stalled is not None and self._true_s >= self._stalled[1]:
            inputs = [*inputs, SolveFailed(self._stalled[0].plan_id, "no answer in time")]
            self._stalled = None
        return super().cycle(tick_s, inputs)

    def solve(self, request: Solve) -> None:
        if self._solver_stalls:
            self._stalled = (request, self._true_s + self._site.control.solve_limit_s + _GRACE_S)
        else:
            super().solve(request)

    def handled(self, controller: Controller) -> None:
        if controller.revision != self._checkpoint[0]:
            self._checkpoint = (controller.revision, controller.memory())
