"""The twin of PV or wind."""

import math
from collections.abc import Mapping

from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin


@TWINS.register("pv", "wind")
class RenewableTwin(Twin):
    """On local control it gives all that it can, within the connection's export limit."""

    def __init__(self, name: str, asset: Renewable, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._limit_mw = asset.capacity_mw
        self._tick = Tick(0.0, 1.0, {})

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        potential_mw = self._potential_mw(conditions)
        return {"electricity_mw": -min(potential_mw, self._limit_mw), "potential_mw": potential_mw}

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        capacity_mw = self.asset.capacity_mw
        limit_mw = capacity_mw if command is None else command.get("limit_mw", math.nan)
        self.breach = None if -SLACK_MW <= limit_mw <= capacity_mw + SLACK_MW else "range"
        self._limit_mw = max(limit_mw, 0.0) if math.isfinite(limit_mw) else capacity_mw
        self._tick = tick
        self.electricity_mw = -min(self._potential_mw(tick.conditions), self._limit_mw)

    def finish(self) -> float:
        self.counted = {"curtailed_mwh": self.unused_mw * self._tick.length_s / HOUR_S}
        running_eur_mwh = float(self.asset.running_eur_mwh(self._tick.conditions))
        return -self.electricity_mw * running_eur_mwh * self._tick.length_s / HOUR_S

    @property
    def unused_mw(self) -> float:
        return self._potential_mw(self._tick.conditions) + self.electricity_mw

    def curtail(self, excess_mw: float) -> None:
        self._limit_mw = max(-self.electricity_mw - excess_mw, 0.0)
        self.electricity_mw = -self._limit_mw

    def _potential_mw(self, conditions: Mapping[str, float]) -> float:
        return 0.0 if self.tripped else float(self.asset.potential_mw(conditions))
