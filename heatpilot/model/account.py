"""What a real plant did and what that cost, from its telemetry."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from heatpilot.model.snapshot import AssetState


@dataclass(frozen=True, slots=True)
class Account:
    """One control step, or the part of it that the daemon saw."""

    start_s: float
    end_s: float
    series: Mapping[str, float]  # means of the prices and of the site's measurements
    # Of each asset that was heard throughout: mean heat_mw and electricity_mw, and its last other readings.
    assets: Mapping[str, Mapping[str, float]]
    planned: Mapping[str, Mapping[str, float]]  # the step as the first plan for it had it
    electricity_eur: float  # at the day-ahead price, with fees
    running_eur: float  # fuel, levies and starts, less premiums and sales
    co2_t: float
    states: Mapping[str, AssetState]  # as it began
    out_of_service: tuple[str, ...] = ()  # tripped or in an outage at any time
    controlled: bool = False  # setpoints were written throughout
    fees_eur: float = 0.0  # part of electricity_eur
    peak_eur: float = 0.0  # part of electricity_eur: the charge for raising the month's peak
    taxes_eur: float = 0.0  # part of running_eur, with the converters' distribution charges
    starts_eur: float = 0.0  # part of running_eur
    import_mw: float = math.nan  # the whole site's mean net consumption, from its meter where it has one
    # Of each asset: electricity_eur at the day-ahead price, fuel_eur, taxes_eur, starts_eur and co2_t.
    asset_costs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def cost_eur(self) -> float:
        return self.electricity_eur + self.running_eur


@dataclass(frozen=True, slots=True)
class Saving:
    """An estimate: the settled cost beside `rules` on the same load, weather and outages."""

    start_s: float
    end_s: float
    cost_eur: float
    baseline_cost_eur: float
    stored_correction_eur: float
    items: Mapping[str, float] = field(default_factory=dict)  # the COST_ITEMS of cost_eur
    baseline_items: Mapping[str, float] = field(default_factory=dict)

    @property
    def saving_eur(self) -> float:
        return self.baseline_cost_eur - self.cost_eur + self.stored_correction_eur
