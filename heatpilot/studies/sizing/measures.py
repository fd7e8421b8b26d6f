"""The same amounts of a plan and of a simulated run, so that the two can be set side by side."""

from collections.abc import Mapping

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.plan import Plan
from heatpilot.model.run import RunRecord
from heatpilot.model.site import Site

Columns = Mapping[str, Mapping[str, Floats]]


def of_plan(site: Site, plan: Plan) -> dict[str, float]:
    hours = plan.grid.hours
    return {
        "operating_eur": plan.cost_eur,
        "unmet_mwh": float(plan.unmet_mw @ hours),
        "dumped_mwh": float(sum(network.dumped_mw @ hours for network in plan.networks.values())),
        **_of_assets(site, plan.assets, hours),
    }


def of_run(run: RunRecord, stored_heat_eur_mwh: float) -> dict[str, float]:
    """A run need not end as it began, so what it took from its stores is paid for."""
    stored_eur = run.stored_change_mwh * stored_heat_eur_mwh
    stored_eur += run.stored_electricity.get("stored_electricity_eur", 0.0)
    return {
        "operating_eur": run.cost_eur - stored_eur,
        "unmet_mwh": run.energy_mwh("unmet_mw"),
        "dumped_mwh": run.energy_mwh("dumped_mw"),
        **_of_assets(run.site, run.assets, run.grid.hours),
    }


def _of_assets(site: Site, columns: Columns, hours: Floats) -> dict[str, float]:
    curtailed_mwh = 0.0
    for name, asset in site.assets.items():
        if isinstance(asset, Renewable):
            own = columns[name]
            curtailed_mwh += float((own["potential_mw"] + own["electricity_mw"]).clip(0.0) @ hours)
    return {"curtailed_mwh": curtailed_mwh}
