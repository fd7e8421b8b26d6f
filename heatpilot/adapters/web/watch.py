"""What the page must know and the controller does not keep."""

import time
from collections.abc import Sequence

from heatpilot.controller.daemon import Daemon
from heatpilot.controller.effects import Effect, Solve
from heatpilot.controller.events import Event
from heatpilot.model.cycle import Cycle
from heatpilot.model.snapshot import Snapshot

LEAST_SILENCE_S = 30.0


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self.snapshot: Snapshot | None = None  # of the latest solve
        self._daemon = daemon
        self._cycled_s: float | None = None

    @property
    def standby(self) -> bool:
        return self._daemon.standby

    def silent(self) -> bool:
        """Whether cycles have ceased. In real time, since a simulator's clock stops with the simulator."""
        allowed_s = max(LEAST_SILENCE_S, 3 * self._daemon.controller.site.control.dispatch_every_s)
        ceased = self._cycled_s is not None and time.monotonic() - self._cycled_s > allowed_s
        return not self.standby and (ceased or self._daemon.clock.stalled())

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        controller = self._daemon.controller
        for effect in effects:
            if isinstance(effect, Solve):
                self.snapshot = effect.snapshot
            elif isinstance(effect, Cycle):
                self._cycled_s = time.monotonic()
                # Just after a restart, an alarm that is absent has not ended: it is not yet known.
                if controller.status.state != "starting" and not self.standby:
                    controller.forget_ended_alarms()
