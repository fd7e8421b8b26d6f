"""The twin of a pipe network. The physics is in `simulators/network/`.

It leaves out the ground's seasons and heat capacity, heat passing between the two pipes, heights, a limit on
pressure, and the pumps' heat. Houses store no heat, so what they lack is not drawn later.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.series_names import OUTDOOR, SUPPLY, of_network
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.network.circuit import Circuit, Flows, State, Steps
from heatpilot.simulators.twins.base import TWINS, Tick, Twin
from heatpilot.simulators.twins.network import supply_breach

# A setpoint may lead the supply by this much beyond its ramp, since it may rest on a poor thermometer.
_LEAD_K = 2.0
# As for the curve, no supply lies closer to the usual return than this.
_LEAST_DROP_K = 5.0
# The circuit's two cases.
_ON_CURVE, _REAL = 0, 1


@TWINS.register("pipe_network")
class PipeNetworkTwin(Twin):
    """The supply moves towards its setpoint at its ramp, and on local control towards the curve.

    `heat_mw` is how much less the plant sends out than it would on the curve.
    """

    leads = True
    _state: State  # as the tick began
    _later: State
    _steps: Steps
    _flows: Flows

    def __init__(self, name: str, asset: NetworkLayout, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._return_c = site.heat_networks[asset.network].return_c
        self._circuit = Circuit(asset, self._return_c)
        self._started = False
        self._seen: deque[tuple[float, float]] = deque()  # until when a controller may go by it, and a supply
        self._setpoints_c = np.zeros((1, 2))
        self._left_mwh = self._owed_mwh = 0.0  # both against running on the curve

    def roughen(self, flaws: Flaws) -> None:
        super().roughen(flaws)
        self._circuit = Circuit(self.asset, self._return_c, flaws)

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        """The plant's meters give the last tick's means. The critical points give their temperature now."""
        self._start(time_s, conditions)
        flows = self._flows
        points_c = zip(self.asset.critical_points, flows.point_c[0, _REAL].tolist(), strict=True)
        return {
            SUPPLY: flows.supply_c.item(_REAL),
            "return_c": flows.return_c.item(_REAL),
            "flow_m3_h": flows.flow_m3_h.item(_REAL),
            "electricity_mw": flows.pump_mw.item(_REAL),
        } | {f"{point}_{SUPPLY}": point_c for point, point_c in points_c}

    def unmeasured(self) -> dict[str, float]:
        outdoor_c = None if self._steps.outdoor_c is None else self._steps.outdoor_c.item()
        return {"loss_mw": self._flows.loss_mw.item(_REAL)} | {
            f"{point}_least_c": float(self.asset.least_c(point, outdoor_c))
            for point in self.asset.critical_points
        }

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self._start(tick.start_s, tick.conditions)
        self._steps = self._steps_of(tick)
        wanted_c = curve_c = self._steps.curve_c.item()
        until_s = tick.start_s + 2 * tick.length_s + self._command_age_s
        self._seen += (until_s, self._state.ramped_c.item(_REAL)), (until_s, self._flows.supply_c.item(_REAL))
        while self._seen[0][0] < tick.start_s:
            self._seen.popleft()
        self.breach = None
        if command is not None and not self.tripped:
            told_c = command.get(SUPPLY, math.nan)
            self.breach = self._breach_of(told_c, tick)
            if math.isfinite(told_c):
                wanted_c = min(max(told_c, self._return_c + _LEAST_DROP_K), self.asset.max_supply_c)
        self._setpoints_c = np.array([[curve_c, wanted_c]])
        self._run(0.0)

    def imposes(self) -> dict[str, float]:
        if not self._started:
            return {}
        return {
            of_network(self.network, SUPPLY): self._flows.supply_c.item(_REAL),
            of_network(self.network, "return_c"): self._flows.return_c.item(_REAL),
        }

    def give_way(self, unmet_mw: float) -> None:
        """Water that nobody heats leaves the plant cooler, down to what the critical points need.

        What is still lacking then is unmet at once, so that a long shortage cannot hide in the pipes.
        """
        outdoor_c = None if self._steps.outdoor_c is None else self._steps.outdoor_c.item()
        least_c = max(self.asset.least_c(point, outdoor_c) for point in self.asset.critical_points)
        most_k = self._flows.supply_c.item(_REAL) - least_c
        if most_k <= 0:
            return
        before_mw = self.heat_mw
        self._run(short_k := most_k)
        # The heat spared is nearly in proportion to the kelvins.
        for _ in range(20 if self.heat_mw - before_mw > unmet_mw else 0):
            short_k *= unmet_mw / (self.heat_mw - before_mw)
            self._run(short_k)
            if abs(self.heat_mw - before_mw - unmet_mw) < 1e-8:
                break

    def finish(self) -> float:
        flows, hours, before_mwh = self._flows, self._steps.hours.item(), self._left_mwh
        self._state = self._later
        self._left_mwh = flows.stored_mwh.item(_REAL) - flows.stored_mwh.item(_ON_CURVE)
        self._owed_mwh += (flows.lacking_mw.item(_REAL) - flows.lacking_mw.item(_ON_CURVE)) * hours
        self.counted = {
            "network_loss_mwh": flows.loss_mw.item(_REAL) * hours,
            "cold_customer_h": flows.cold_h.item(_REAL),
            "pipe_change_mwh": self._left_mwh - before_mwh,
            "pump_mwh": self.electricity_mw * hours,
        }
        return 0.0

    @property
    def stored_mwh(self) -> float:
        """Heat that the customers went without is owed to them, so that it never passes for a saving."""
        return self._left_mwh - self._owed_mwh

    def _start(self, time_s: float, conditions: Mapping[str, float]) -> None:
        if not self._started:
            self._started = True
            self._steps = self._steps_of(Tick(time_s, 1.0, conditions))
            self._state = self._circuit.settled(self._steps, 2)
            _, self._flows = self._circuit.run(self._state, self._steps, self._state.ramped_c[None])

    def _steps_of(self, tick: Tick) -> Steps:
        load_mw = max(tick.conditions.get(of_network(self.network, "load_mw"), 0.0), 0.0)
        curve_c = tick.conditions[of_network(self.network, "curve_c")]
        outdoor_c = tick.conditions.get(OUTDOOR)
        starts_s, hours, loads_mw, curves_c = np.array(
            [[tick.start_s], [tick.length_s / HOUR_S], [load_mw], [curve_c]]
        )
        return Steps(
            starts_s, hours, loads_mw, curves_c, None if outdoor_c is None else np.array([outdoor_c])
        )

    def _run(self, short_k: float) -> None:
        self._later, self._flows = self._circuit.run(
            self._state, self._steps, self._setpoints_c, short_k=short_k
        )
        flows = self._flows
        self.heat_mw, self.electricity_mw = flows.heat_mw.item(_REAL), flows.pump_mw.item(_REAL)
        self.unmet_mw = flows.lacking_mw.item(_REAL)
        if flows.asked_m3_h.item(_ON_CURVE) > flows.flow_m3_h.item(_ON_CURVE):
            # Load that the pumps cannot carry is unmet here, so the producers do not owe it too.
            uncarried_mw = max(self._steps.load_mw.item() - flows.sent_mw.item(_ON_CURVE), 0.0)
            self.heat_mw += uncarried_mw
            self.unmet_mw = max(self.unmet_mw - flows.lacking_mw.item(_ON_CURVE) + uncarried_mw, 0.0)

    def _breach_of(self, told_c: float, tick: Tick) -> str | None:
        if told_c < self._return_c + _LEAST_DROP_K:
            return "range"
        supplies_c = [supply_c for _, supply_c in self._seen]
        reach_k = self.asset.ramp_k_per_h * (tick.length_s + self._command_age_s) / HOUR_S + _LEAD_K
        return supply_breach(
            told_c, self.asset.max_supply_c, min(supplies_c[-2:]) - reach_k, max(supplies_c) + reach_k
        )
