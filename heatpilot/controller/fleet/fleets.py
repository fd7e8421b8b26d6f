"""The agents of a site's fleets, for the controller or for a process that runs them beside it."""

import math
from collections.abc import Iterable, Mapping

from heatpilot.controller.effects import Rejected
from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.errors import suggest
from heatpilot.model.limits import Timing
from heatpilot.model.messages import SeriesIssue, Setpoint, Telemetry
from heatpilot.model.site import Site
from heatpilot.model.tanks import FleetMemory, TankCommands, TankReports, TankWish


class Fleets:
    def __init__(self, memories: Mapping[str, FleetMemory]) -> None:
        self.agents: dict[str, FleetAgent] = {}
        self._assets: dict[str, WaterHeaters] = {}
        self._stored = dict(memories)
        self._summed_s = -math.inf

    @property
    def revision(self) -> int:
        return sum(agent.revision for agent in self.agents.values())

    def memories(self) -> dict[str, FleetMemory]:
        return self._stored | {name: agent.memory() for name, agent in self.agents.items()}

    def configure(self, site: Site, only: Mapping[str, WaterHeaters] | None = None) -> None:
        """A fleet whose table has changed gets a new agent, with what the old one had learnt."""
        self._stored, before = self.memories(), self._assets
        assets = site.assets if only is None else only
        self._assets = {name: a for name, a in assets.items() if isinstance(a, WaterHeaters)}
        self.agents = {
            name: self.agents[name]
            if before.get(name) == asset
            else FleetAgent(name, asset, site, self._stored.get(name))
            for name, asset in self._assets.items()
        }

    def take(self, message: TankReports | TankWish, now_s: float) -> list[Rejected]:
        if message.asset not in self.agents:
            reason = f"no such fleet; {suggest(message.asset, self.agents)}"
            return [Rejected(f"fleet/{message.asset}", "unknown", reason)]
        return self.agents[message.asset].take(message, now_s)

    def inputs(self, now_s: float, timing: Timing) -> list[Telemetry | SeriesIssue]:
        """Nothing if they have been asked at this instant already."""
        if now_s == self._summed_s:
            return []
        self._summed_s = now_s
        return [message for agent in self.agents.values() for message in agent.inputs(now_s, timing)]

    def dispatch(self, setpoints: Iterable[Setpoint], now_s: float, timing: Timing) -> list[TankCommands]:
        mine = (setpoint for setpoint in setpoints if setpoint.asset in self.agents)
        return [batch for order in mine for batch in self.agents[order.asset].dispatch(order, now_s, timing)]
