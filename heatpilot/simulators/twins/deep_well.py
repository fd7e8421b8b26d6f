"""The twin of a deep well: smooth curves, and rock that cools and warms with what it is asked.

Its constants are plausible, not measured.
"""

import math
from collections.abc import Mapping

from heatpilot.model.assets.deep_well import GROUND, INJECTION, DeepWell
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin, local_cost_eur_mwh

# The rock near the pipe follows the flow within days: by this much when it equals the rated heat.
_NEAR_K, _NEAR_H = 4.0, 72.0
# The rock around it follows the balance: one kelvin for this many hours of the rated heat.
_FAR_H_PER_K = 250.0


@TWINS.register("deep_well")
class DeepWellTwin(Twin):
    """On local control it extracts what the load needs, or else injects what cannot be exported."""

    def __init__(self, name: str, asset: DeepWell, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self._site = site
        self._ground_mwh = self._first_mwh = math.nan  # the season tells where it starts
        self._near_k = self._injection_mw = 0.0
        self._tick = Tick(0.0, 1.0, {})

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        self._settle(conditions)
        if self.tripped:
            self._run(0.0, 0.0)
        return {
            "heat_mw": self.heat_mw,
            INJECTION: self._injection_mw,
            "electricity_mw": self.electricity_mw,
            GROUND: self._ground_mwh,
            "ground_c": self._ground_c,
        }

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self._settle(tick.conditions)
        self._tick, self.breach = tick, None
        self.running_eur_mwh = float(self.asset.levies_eur_mwh(tick.conditions))
        asked = (0.0, 0.0)
        if command is not None and not self.tripped:
            asked = (command.get("heat_mw", math.nan), command.get(INJECTION, 0.0))
            self.breach = self._breach_of(*asked)
        self._run(*(mw if math.isfinite(mw) else 0.0 for mw in asked))

    def local_rank(self) -> float:
        offer = self.asset.offer(self._tick.conditions)
        return local_cost_eur_mwh(offer, self._site, self.connection, self._tick)

    def trim(self, gap_mw: float, import_room_mw: float, *, overshoot: bool) -> None:
        least_mw, wanted_mw = self.asset.extraction_curve[0][1], self.heat_mw + gap_mw
        if self.tripped or (not self.heat_mw and gap_mw <= 0):
            return
        if self.heat_mw or overshoot:
            wanted_mw = max(wanted_mw, least_mw)  # trimming never stops it
        most_mw = self.asset.extracted_mw(self.electricity_mw + max(import_room_mw, 0.0), self._ground_c)
        if min(wanted_mw, most_mw) >= least_mw:
            self._run(min(wanted_mw, most_mw), 0.0)

    def curtail(self, excess_mw: float) -> None:
        if not self.tripped and excess_mw >= self.asset.injection_curve[0][0]:
            self._run(self.heat_mw, self._injection_mw + excess_mw)

    def finish(self) -> float:
        hours = self._tick.length_s / HOUR_S
        flow_mw = self.asset.into_ground_mw(self.heat_mw, self._injection_mw, self._ground_c)
        self._ground_mwh += flow_mw * hours
        self._near_k -= (_NEAR_K * flow_mw / self.asset.heat_mw - self._near_k) * math.expm1(-hours / _NEAR_H)
        self.counted = {
            "ground_extracted_mwh": max(-flow_mw, 0.0) * hours,
            "ground_injected_mwh": max(flow_mw, 0.0) * hours,
        }
        upkeep_eur_mwh = float(self.asset.offer(self._tick.conditions).upkeep_eur_mwh)
        return (self.electricity_mw * self.running_eur_mwh + self.heat_mw * upkeep_eur_mwh) * hours

    @property
    def stored_electricity_mwh(self) -> float:
        """Heat taken from the ground is owed to it, at what it takes to inject."""
        gained_mwh = self._ground_mwh - self._first_mwh
        return 0.0 if math.isnan(gained_mwh) else gained_mwh / self.asset.injection_efficiency

    @property
    def _ground_c(self) -> float:
        far_k = self._ground_mwh / (_FAR_H_PER_K * self.asset.heat_mw)
        return self.asset.rated_ground_c + min(max(self._near_k + far_k, -19.0), 40.0)

    def _settle(self, conditions: Mapping[str, float]) -> None:
        if math.isnan(self._ground_mwh):
            self._ground_mwh = self._first_mwh = self.asset.starting_mwh(conditions)

    def _breach_of(self, heat_mw: float, injection_mw: float) -> str | None:
        out, into = self.asset.extraction_curve, self.asset.injection_curve
        for mw, least_mw, most_mw in (
            (heat_mw, out[0][1], out[-1][1]),
            (injection_mw, into[0][0], into[-1][0]),
        ):
            if not -SLACK_MW <= mw <= most_mw + SLACK_MW:
                return "range"
            if 0 < mw < least_mw - SLACK_MW:
                return "minimum load"
        return "extraction and injection at once" if min(heat_mw, injection_mw) > SLACK_MW else None

    def _run(self, heat_mw: float, injection_mw: float) -> None:
        out, into = self.asset.extraction_curve, self.asset.injection_curve
        self.heat_mw = min(max(heat_mw, out[0][1]), out[-1][1]) if heat_mw > 0 else 0.0
        injects = injection_mw > 0 and not self.heat_mw
        self._injection_mw = min(max(injection_mw, into[0][0]), into[-1][0]) if injects else 0.0
        self.electricity_mw = (
            self.asset.extraction_input_mw(self.heat_mw, self._ground_c) + self._injection_mw
        )
