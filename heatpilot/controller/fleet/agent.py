"""One fleet's tanks, as arrays. Like the controller it is synchronous and has no I/O."""

from heatpilot.controller.effects import Rejected
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.limits import Timing
from heatpilot.model.messages import SeriesIssue, Setpoint, Telemetry
from heatpilot.model.site import Site
from heatpilot.model.tanks import FleetMemory, TankCommands, TankReports, TankWish


class FleetAgent:
    def __init__(self, name: str, asset: WaterHeaters, site: Site, memory: FleetMemory | None = None) -> None:
        self.revision = 0  # rises when `memory` is worth storing again
        raise NotImplementedError

    def memory(self) -> FleetMemory:
        """Cheap to call: it is made anew only when `revision` has risen."""
        raise NotImplementedError

    def take(self, message: TankReports | TankWish, now_s: float) -> list[Rejected]:
        raise NotImplementedError

    def inputs(self, now_s: float, timing: Timing) -> list[Telemetry | SeriesIssue]:
        """The fleet's telemetry, unless no tank is heard, and now and then a forecast of its draws."""
        raise NotImplementedError

    def dispatch(self, setpoint: Setpoint, now_s: float, timing: Timing) -> list[TankCommands]:
        """The commands that follow the setpoint. None outlives it."""
        raise NotImplementedError
