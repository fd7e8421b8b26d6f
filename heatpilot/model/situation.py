"""What one dispatch cycle works from."""

from collections.abc import Mapping
from dataclasses import dataclass

from heatpilot.model.actuator import Actuator
from heatpilot.model.limits import Timing
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState

# The value of each actuator, by asset.
Targets = dict[str, dict[str, float]]


@dataclass(frozen=True, slots=True)
class Situation:
    """A frozen image of the plant. It holds measurements and limits, and nothing of any plan."""

    site: Site
    now_s: float
    timing: Timing
    states: Mapping[str, AssetState]  # of the assets with fresh telemetry
    measured: Mapping[str, float]
    actuators: Mapping[str, tuple[Actuator, ...]]  # of the assets to command

    def other_electricity_mw(self) -> dict[str, float]:
        """What the assets that are not commanded draw from each connection."""
        drawn_mw = dict.fromkeys(self.site.grid_connections, 0.0)
        for name, state in self.states.items():
            if name not in self.actuators:
                asset = self.site.assets[name]
                estimate_mw = sum(
                    state.values.get(actuator.point, 0.0) * actuator.electricity_per_unit
                    for actuator in asset.actuators(self.measured)
                )
                drawn_mw[asset.connection] += state.values.get("electricity_mw", estimate_mw)
        return drawn_mw
