"""What each household of a simulated fleet truly used, paid and put up with, month by month."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.model.quantities import Floats

HOURS_A_YEAR = 8760.0
# `spot_eur` is the energy at the day-ahead price, and `cost_eur` that with grid fees and tax.
FIGURES = (
    "energy_kwh",
    "spot_eur",
    "cost_eur",
    "cold_draws",
    "blocked_h",
    "lukewarm_h",
    "hygiene_breaches",
)


@dataclass(frozen=True, slots=True, eq=False)
class Households:
    ids: tuple[str, ...]
    equipment: NDArray[np.int8]
    # By local month, such as "2026-01": the `FIGURES`, `hours`, and the heat added as `stored_kwh`.
    # A run's record has the worth of that too, as `stored_eur`.
    months: Mapping[str, Mapping[str, Floats]]

    def total(self, figure: str) -> Floats:
        return sum((month[figure] for month in self.months.values()), np.zeros(len(self.ids)))

    def yearly(self, amounts: Floats) -> dict[str, float]:
        """For each equipment, the mean for a household and year. A shorter run is scaled up."""
        years = np.maximum(self.total("hours"), 1e-9) / HOURS_A_YEAR
        return {
            name: float((amounts / years)[own].mean())
            for code, name in enumerate(EQUIPMENT)
            if (own := self.equipment == code).any()
        }

    def summary(self, baseline: "Households | None" = None) -> dict[str, dict[str, float]]:
        """By equipment: its `tanks`, and each figure for a household and year."""
        amounts = {figure: self.total(figure) for figure in FIGURES}
        if baseline is not None:
            amounts |= {f"baseline_{figure}": baseline.total(figure) for figure in FIGURES}
            kept_eur = self.total("stored_eur") - baseline.total("stored_eur")
            amounts["saving_eur"] = amounts["baseline_cost_eur"] - amounts["cost_eur"] + kept_eur
        means = {figure: self.yearly(each) for figure, each in amounts.items()}
        return {
            name: {"tanks": int((self.equipment == EQUIPMENT.index(name)).sum())}
            | {figure: mean[name] for figure, mean in means.items()}
            for name in EQUIPMENT
            if name in means["cost_eur"]
        }
