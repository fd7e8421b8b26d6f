"""What a run's supply temperature gained, beside the site's curve and the best fixed one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heatpilot.model.quantities import Floats
from heatpilot.model.site.curves import Points


@dataclass(frozen=True, slots=True)
class SupplyAccount:
    """Of one network. The money is an estimate, from replays of its twin in open loop."""

    site_curve_c: Floats  # in each row of the run
    # The cheapest curve that serves the customers as well as the run did; the site's, if none was found.
    curve: Points
    is_found: bool
    curve_c: Floats
    curve_cold_h: float
    curve_loss_mwh: float
    better_curve_eur: float  # from the site's curve to that one
    following_load_eur: float  # from there to the run's supply, if heat cost the same throughout a day
    shifting_by_price_eur: float  # what the marginal cost's swings within a day add to that

    def summary(self) -> dict[str, Any]:
        return {
            "best_curve": self.curve if self.is_found else None,
            "best_curve_cold_customer_h": self.curve_cold_h if self.is_found else None,
            "best_curve_loss_mwh": self.curve_loss_mwh if self.is_found else None,
            "best_curve_saving_eur": self.better_curve_eur if self.is_found else None,
        }


def supply_summary(
    accounts: Mapping[str, SupplyAccount], saving_eur: float, is_split: bool
) -> dict[str, Any]:
    """Nothing for a site without a pipe network."""
    if not accounts:
        return {}
    summary: dict[str, Any] = {"supply": {name: account.summary() for name, account in accounts.items()}}
    if is_split:
        split = {
            key: sum(getattr(account, key) for account in accounts.values())
            for key in ("better_curve_eur", "following_load_eur", "shifting_by_price_eur")
        }
        summary["saving_split"] = split | {"planning_eur": saving_eur - sum(split.values())}
        if all(account.is_found for account in accounts.values()):
            summary["saving_against_best_curve_eur"] = (
                split["following_load_eur"] + split["shifting_by_price_eur"]
            )
    return summary
