"""What the two kinds that set a network's supply temperature have in common."""

from typing import TYPE_CHECKING

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import Asset, SiteTables, missing_curve
from heatpilot.model.quantities import Values
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.time import HOUR_S

COLDEST_C = 10.0
# After a longer silence, the weather and the load of the last reading say nothing about the time since.
LONGEST_GAP_H = 2.0
# A reading that moves this much further than the ramp allows is not believed.
JUMP_K = 3.0
_BELIEVED = "pipe_believed_c"  # only while the reading is in doubt


class SetsSupply(Asset):
    """A heat network takes one such asset. Each kind declares the two keys with its own defaults."""

    if TYPE_CHECKING:
        ramp_k_per_h: float
        max_supply_c: float

    @property
    def temperature_point(self) -> Point:
        return Point(COLDEST_C, self.max_supply_c + 30)

    def initial_values(self) -> dict[str, float]:
        """It starts on the curve, which the weather decides."""
        return {"heat_mw": 0.0, "level_mwh": 0.0}

    def supply_c(self, values: Values, otherwise_c: float) -> float:
        return values.get(_BELIEVED, values.get(SUPPLY, otherwise_c))

    def doubted(self, supply_c: float, earlier: Values, curve_c: float, hours: float) -> dict[str, float]:
        """Values to keep while the reading is not believed; `supply_c` then answers with the belief."""
        before_c, reach_k = self.supply_c(earlier, supply_c), self.ramp_k_per_h * hours
        if abs(supply_c - before_c) <= reach_k + JUMP_K:
            return {}
        # Local control takes it to the curve, where a sound sensor and this belief meet again.
        return {_BELIEVED: min(max(curve_c, before_c - reach_k), before_c + reach_k)}

    def doubt(self, values: Values) -> str | None:
        return "its supply_c has jumped faster than its ramp allows" if _BELIEVED in values else None

    def annotate(self, values: Values, actuators: tuple[Actuator, ...]) -> Values:
        return {**values, "offset_k": values[SUPPLY] - actuators[0].rest}

    def imposes(self, values: Values) -> dict[str, float]:
        return {of_network(self.network, SUPPLY): self.supply_c(values, 0.0)} if SUPPLY in values else {}

    def without_curve(self, role: Role, deadband_k: float, values: Values) -> Actuator:
        """With no curve to go by, the supply stays where it is."""
        held_c = min(values[SUPPLY], self.max_supply_c) if SUPPLY in values else None
        return Actuator(
            SUPPLY,
            role,
            held_c or COLDEST_C,
            held_c or self.max_supply_c,
            ((self.network, 0.0),),
            ramp_per_s=self.ramp_k_per_h / HOUR_S,
            rest=held_c or COLDEST_C,
            ramp_first=True,
            deadband=deadband_k,
            rest_series=of_network(self.network, "curve_c"),
        )

    def problem_in(self, site: SiteTables) -> str | None:
        name, first = next(
            a for a in site.assets.items() if isinstance(a[1], SetsSupply) and a[1].network == self.network
        )
        if first is not self:
            return f"network: {name} already sets the supply of {self.network}; remove one of the two"
        if problem := missing_curve(self, site, "kind"):
            return problem
        hottest_c = max(supply_c for _, supply_c in site.heat_networks[self.network].supply_curve)
        if hottest_c > self.max_supply_c:
            return f"max_supply_c: the supply curve reaches {hottest_c:g} °C; raise this, or lower the curve"
        return None
