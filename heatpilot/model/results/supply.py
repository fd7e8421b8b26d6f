"""What a run's supply temperature gained, beside the site's curve and the best fixed one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heatpilot.model.quantities import Floats
from heatpilot.model.site.curves import Points


@dataclass(frozen=True, slots=True)
class BestCurve:
    """The cheapest curve that serves the customers as well as the run did.

    The money is an estimate, from replays of the twin in open loop.
    """

    points: Points
    supply_c: Floats  # in each row of the run
    cold_h: float
    loss_mwh: float
    better_curve_eur: float  # from the site's curve to this one
    following_load_eur: float  # from there to the least supply that the run's plans allowed
    shifting_by_price_eur: float  # from there to the supply that they chose


@dataclass(frozen=True, slots=True)
class SupplyAccount:
    """Of one network."""

    site_curve_c: Floats
    best: BestCurve | None  # None if no curve serves

    def summary(self) -> dict[str, Any]:
        if (best := self.best) is None:
            return {"best_curve": None}
        return {
            "best_curve": best.points,
            "best_curve_cold_customer_h": best.cold_h,
            "best_curve_loss_mwh": best.loss_mwh,
            "best_curve_saving_eur": best.better_curve_eur,
        }


def supply_summary(
    accounts: Mapping[str, SupplyAccount], saving_eur: float, is_split: bool
) -> dict[str, Any]:
    """Nothing for a site without a pipe network."""
    if not accounts:
        return {}
    summary: dict[str, Any] = {"supply": {name: account.summary() for name, account in accounts.items()}}
    if is_split and all(account.best for account in accounts.values()):
        split = {
            key: sum(getattr(account.best, key) for account in accounts.values())
            for key in ("better_curve_eur", "following_load_eur", "shifting_by_price_eur")
        }
        summary["saving_split"] = split | {"planning_eur": saving_eur - sum(split.values())}
        summary["saving_against_best_curve_eur"] = (
            split["following_load_eur"] + split["shifting_by_price_eur"]
        )
    return summary
