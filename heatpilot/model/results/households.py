"""What each household of a fleet used, paid and put up with, month by month."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.tanks import EQUIPMENT, FleetCheckpoint
from heatpilot.model.quantities import Floats

HOURS_A_YEAR = 8760.0
_LEDGER = "/households"
# What a twin counts. `spot_eur` is the energy at the day-ahead price, and `cost_eur` adds grid fees and tax.
FIGURES = (
    "energy_kwh",
    "spot_eur",
    "cost_eur",
    "cold_draws",
    "blocked_h",
    "lukewarm_h",
    "hygiene_breaches",
)
# What a fleet's agent counts. `thermostat_eur` is its estimate of the cost without steering, for a tank
# that takes `thermostat_kwh`. Behind a meter that is a usual tank's energy, and otherwise the tank's own.
MEASURED = (
    "hours",
    "energy_kwh",
    "unpriced_kwh",
    "cost_eur",
    "thermostat_eur",
    "thermostat_kwh",
    "blocked_h",
)
STATED = ("hours", "energy_kwh", "unpriced_kwh", "cost_eur", "saving_eur", "blocked_h")


def ledger_key(fleet: str) -> str:
    """The name of a fleet's ledger among the checkpoints. No asset's name has a slash."""
    return fleet + _LEDGER


def ledger_fleet(key: str) -> str | None:
    """None if the checkpoint is no ledger."""
    return key.removesuffix(_LEDGER) if key.endswith(_LEDGER) else None


def months_in(ledger: FleetCheckpoint) -> dict[str, dict[str, Floats]]:
    months = sorted(key.split()[0] for key in ledger.arrays if key.endswith(" hours"))
    return {month: {figure: ledger.arrays[f"{month} {figure}"] for figure in MEASURED} for month in months}


@dataclass(frozen=True, slots=True, eq=False)
class Households:
    ids: tuple[str, ...]
    equipment: NDArray[np.int8]
    # By local month, such as "2026-01". A statement has what is `STATED`. A twin has the `FIGURES`, `hours`,
    # and the heat added as `stored_kwh`; a run's record has the worth of that too, as `stored_eur`.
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

    def against(self, baseline: "Households") -> "Households":
        """The statements of a run, whose saving is corrected for stored heat as the site's is."""
        months = {}
        for month, own in self.months.items():
            usual_eur, own_eur = (m["cost_eur"] - m["stored_eur"] for m in (baseline.months[month], own))
            months[month] = {
                **own,
                "saving_eur": usual_eur - own_eur,
                "unpriced_kwh": np.zeros(len(self.ids)),
            }
        return replace(self, months=months)

    def summary(self, baseline: "Households | None" = None) -> dict[str, dict[str, float]]:
        """By equipment: its `tanks`, and each figure for a household and year."""
        amounts = {figure: self.total(figure) for figure in FIGURES}
        if baseline is not None:
            amounts |= {f"baseline_{figure}": baseline.total(figure) for figure in FIGURES}
            amounts["saving_eur"] = self.against(baseline).total("saving_eur")
        means = {figure: self.yearly(each) for figure, each in amounts.items()}
        return {
            name: {"tanks": int((self.equipment == EQUIPMENT.index(name)).sum())}
            | {figure: mean[name] for figure, mean in means.items()}
            for name in EQUIPMENT
            if name in means["cost_eur"]
        }
