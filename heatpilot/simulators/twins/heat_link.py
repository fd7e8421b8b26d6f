"""The twin of a link between two networks."""

import math
from collections.abc import Mapping

from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.flaws import Flaws
from heatpilot.model.site import Site
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin
from heatpilot.simulators.twins.response import Valve


@TWINS.register("heat_link")
class HeatLinkTwin(Twin):
    """On local control it is shut, unless one end is short of heat that the other can make."""

    def __init__(self, name: str, asset: HeatLink, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._valve: Valve | None = None

    def roughen(self, flaws: Flaws) -> None:
        super().roughen(flaws)
        self._valve = Valve(flaws.dead_time_s, flaws.lag_s) if flaws.settling_s else None

    def off_by(self, wanted: float) -> float:
        return self.heat_mw - wanted

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        return {"heat_mw": 0.0 if self.tripped else self.heat_mw}

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        wanted_mw = 0.0 if command is None else command.get("heat_mw", math.nan)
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
        self.heat_mw = (
            0.0 if self.tripped else min(max(wanted_mw, -self.asset.reverse_mw), self.asset.heat_mw)
        )
