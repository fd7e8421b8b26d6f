"""The same amounts of a plan and of a simulated run, so that the two can be set side by side."""

from collections import Counter
from collections.abc import Mapping

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.buildings import INDOOR, Buildings
from heatpilot.model.assets.deep_well import DeepWell
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.plan import Plan
from heatpilot.model.run import RunRecord
from heatpilot.model.site import Site


def of_plan(site: Site, plan: Plan) -> dict[str, float]:
    hours = plan.grid.hours
    return {
        "operating_eur": plan.cost_eur,
        "drawn_down_eur": 0.0,
        "unmet_mwh": float(plan.unmet_mw @ hours),
        "dumped_mwh": float(sum(network.dumped_mw @ hours for network in plan.networks.values())),
        **_of_assets(site, plan.assets, hours, float(plan.total("loss_mw") @ hours), 0.0),
    }


def of_run(run: RunRecord) -> dict[str, float]:
    """A run need not end as it began, so what it took from its stores is valued too."""
    counted = Counter({name: float(values.sum()) for name, values in run.totals.items()})
    ground_mwh = counted["ground_extracted_mwh"] - counted["ground_injected_mwh"]
    return {
        "operating_eur": run.cost_eur,
        "drawn_down_eur": -float(run.totals["stored_eur"].sum()),
        "unmet_mwh": run.energy_mwh("unmet_mw"),
        "dumped_mwh": run.energy_mwh("dumped_mw"),
        **_of_assets(run.site, run.assets, run.grid.hours, counted["store_loss_mwh"], ground_mwh),
    }


def _of_assets(
    site: Site,
    columns: Mapping[str, Mapping[str, Floats]],
    hours: Floats,
    stores_lost_mwh: float,
    ground_mwh: float,
) -> dict[str, float]:
    """`ground_mwh` is what the wells took from the ground beyond what they put back."""
    curtailed_mwh = over_cap_mwh = cold_kh = 0.0
    losses_mwh = stores_lost_mwh + ground_mwh
    for name, asset in site.assets.items():
        own = columns[name]
        if isinstance(asset, Renewable):
            unused_mwh = float((own["potential_mw"] + own["electricity_mw"]).clip(0.0) @ hours)
            curtailed_mwh += unused_mwh
            if asset.max_curtailed_share is not None:
                over_cap_mwh += max(
                    unused_mwh - asset.max_curtailed_share * float(own["potential_mw"] @ hours), 0.0
                )
        elif isinstance(asset, DeepWell):
            losses_mwh += float((own["electricity_mw"] - own["heat_mw"]) @ hours)
        elif isinstance(asset, Buildings):
            cold_kh += float((asset.setpoint_c - asset.band_k - own[INDOOR]).clip(0.0) @ hours)
    return {
        "cold_kh": cold_kh,
        "curtailed_mwh": curtailed_mwh,
        "over_cap_mwh": over_cap_mwh,
        "losses_mwh": losses_mwh,
        "ground_mwh": ground_mwh,
    }
