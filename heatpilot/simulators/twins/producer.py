"""The twin of a heat pump or a boiler. Its output ramps within a tick."""

import math
from collections.abc import Mapping

from heatpilot.model.actuator import Offer
from heatpilot.model.assets.producer import Producer
from heatpilot.model.messages import IN_STATE, RUNNING
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin, local_cost_eur_mwh


@TWINS.register("heat_pump", "electric_boiler", "fuel_boiler")
class ProducerTwin(Twin):
    def __init__(self, name: str, asset: Producer, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._site = site
        self._min_mw = asset.min_heat_mw
        self._ramp_mw_per_s = asset.ramp_mw_per_s
        self._output_mw = 0.0
        self._since_s = self._commanded_s = -math.inf
        self._told_to_run: bool | None = None
        self._switched_itself = False
        self._target_mw = self._final_mw = 0.0
        self._tick = Tick(0.0, 1.0, {})
        self._offer: Offer = asset.offer({})
        self._capacity_mw = asset.heat_mw

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        if self.tripped and self._output_mw:
            self._output_mw, self._since_s, self._switched_itself = 0.0, time_s, True
        values = {self.asset.point: self._output_mw}
        if self._min_mw:
            values[RUNNING] = float(self._output_mw > 0)
            if self._since_s > -math.inf:
                values[IN_STATE] = time_s - self._since_s
        return values

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self._tick, self._offer = tick, self.asset.offer(tick.conditions)
        self._capacity_mw = float(self.asset.deliverable_mw(self._offer, tick.conditions))
        wanted_mw = self._local_mw() if command is None else command.get(self.asset.point, math.nan)
        self.breach = None if command is None or self.tripped else self._breach_of(wanted_mw)
        if command is not None:
            self._commanded_s = tick.start_s
        self._told_to_run = None if command is None else wanted_mw > 0
        self._aim(wanted_mw if math.isfinite(wanted_mw) else 0.0)

    def local_rank(self) -> float:
        return local_cost_eur_mwh(self._offer, self._site, self.connection, self._tick)

    def trim(self, gap_mw: float, import_room_mw: float, *, overshoot: bool) -> None:
        wanted_mw = self._target_for_mean(self.heat_mw + gap_mw)
        most_mw = math.inf
        if gap_mw > 0 and self._offer.electricity_per_heat > 0:
            most_mw = self._final_mw + max(import_room_mw, 0.0) / self._offer.electricity_per_heat
        if self._target_mw > 0 or overshoot:
            wanted_mw = max(wanted_mw, self._min_mw)  # trimming never stops a unit
        if min(wanted_mw, most_mw) >= self._min_mw:
            self._aim(min(wanted_mw, most_mw))

    def finish(self) -> float:
        started = self._final_mw > 0 and not self._output_mw
        if (self._final_mw > 0) != (self._output_mw > 0):
            self._since_s = self._tick.start_s
            self._switched_itself = self._told_to_run != (self._final_mw > 0)
        self._output_mw = self._final_mw
        fuel_eur = self.heat_mw * self._offer.fuel_eur_mwh * self._tick.length_s / HOUR_S
        return float(fuel_eur + self.asset.start_cost_eur * started)

    @property
    def final_electricity_mw(self) -> float:
        return float(self._final_mw * self._offer.electricity_per_heat)

    @property
    def _locked(self) -> bool:
        """Whether a run time forbids it to start or to stop now."""
        least_s = self.asset.least_run_s if self._output_mw else self.asset.min_down_s
        return self._tick.start_s < self._since_s + least_s

    def _local_mw(self) -> float:
        """Where it stands on local control, before the load calls on it."""
        # A lapse of seconds must not begin a run time anew, unseen by a controller that is about to return.
        lapsed_s = self._tick.start_s + self._tick.length_s - self._commanded_s
        has_run_times = self.asset.least_run_s or self.asset.min_down_s
        return self._min_mw if self._output_mw and has_run_times and lapsed_s < self._command_age_s else 0.0

    def _breach_of(self, wanted_mw: float) -> str | None:
        if not -SLACK_MW <= wanted_mw <= self.asset.heat_mw + SLACK_MW:
            return "range"
        if 0 < wanted_mw < self._min_mw - SLACK_MW:
            return "minimum load"
        # No controller can know yet of a start or a stop that the device has just made by itself.
        unknown = self._switched_itself and self._tick.start_s < self._since_s + self._command_age_s
        if self._locked and (wanted_mw > 0) != (self._output_mw > 0) and not unknown:
            return "minimum up time" if self._output_mw else "minimum down time"
        reach_mw = self._ramp_mw_per_s * (self._tick.length_s + self._command_age_s)
        if abs(max(wanted_mw, self._min_mw) - max(self._output_mw, self._min_mw)) > reach_mw + SLACK_MW:
            return "ramp"
        return None

    def _aim(self, wanted_mw: float) -> None:
        capacity_mw = 0.0 if self.tripped else self._capacity_mw
        runs = self._output_mw > 0 if self._locked else wanted_mw > 0
        able = capacity_mw > 0 and capacity_mw >= self._min_mw
        self._target_mw = min(max(wanted_mw, self._min_mw), capacity_mw) if runs and able else 0.0
        self.heat_mw, self._final_mw = self._ramp(min(self._output_mw, capacity_mw)) if able else (0.0, 0.0)
        self.electricity_mw = float(self.heat_mw * self._offer.electricity_per_heat)
        self.fuel_mw = self.heat_mw * self._offer.fuel_per_heat

    def _ramp(self, from_mw: float) -> tuple[float, float]:
        """Mean and final output. A start steps to the minimum load, and a stop steps from it."""
        target_mw, length_s = self._target_mw, self._tick.length_s
        if self._ramp_mw_per_s == math.inf or not (target_mw or from_mw):
            return target_mw, target_mw
        from_mw, to_mw = max(from_mw, self._min_mw), max(target_mw, self._min_mw)
        ramp_s = abs(to_mw - from_mw) / self._ramp_mw_per_s
        if ramp_s > length_s * (1 + 1e-9):
            final_mw = from_mw + (to_mw - from_mw) * length_s / ramp_s
            return (from_mw + final_mw) / 2, final_mw
        share = min(ramp_s / length_s, 1.0)
        return (from_mw + to_mw) / 2 * share + target_mw * (1 - share), target_mw

    def _target_for_mean(self, mean_mw: float) -> float:
        """The inverse of `_ramp` for a running unit."""
        if self._ramp_mw_per_s == math.inf or mean_mw < self._min_mw:
            return mean_mw
        from_mw = max(self._output_mw, self._min_mw)
        reach_mw = self._ramp_mw_per_s * self._tick.length_s
        move_mw = reach_mw * (1 - math.sqrt(max(1 - 2 * abs(mean_mw - from_mw) / reach_mw, 0.0)))
        return from_mw + math.copysign(move_mw, mean_mw - from_mw)
