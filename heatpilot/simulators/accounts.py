"""What a tick adds to the totals that a site counts or aims for besides its cost."""

from collections import Counter

from heatpilot.model.emissions import emissions_t_per_h
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.model.varying import value_of
from heatpilot.simulators.plant import Outcome, Plant
from heatpilot.simulators.twins.base import Tick


def accounts_of(site: Site) -> list[str]:
    kept = {
        "co2_t": site.emits,
        "sales_eur": any(table.sales_eur_mwh for table in site.heat_networks.values()),
        "cash_flow_eur": site.objective.kind == "cash_flow",
        "mismatch_mwh": site.objective.kind == "matching",
    }
    kept |= {name: True for asset in site.assets.values() for name in asset.counts}
    return [name for name, is_kept in kept.items() if is_kept]


def account_tick(plant: Plant, tick: Tick, outcome: Outcome, paid_eur: float) -> dict[str, float]:
    """`paid_eur` is all that the tick cost before heat sales."""
    site, hours = plant.site, tick.length_s / HOUR_S
    sales_eur_mwh = {n: value_of(t.sales_eur_mwh, tick.conditions) for n, t in site.heat_networks.items()}
    sold_mw = {name: load_mw - max(outcome.gap_mw[name], 0.0) for name, load_mw in outcome.load_mw.items()}
    sales_eur = sum(sales_eur_mwh[name] * mw for name, mw in sold_mw.items()) * hours
    cash_flow_eur, residual_mw = sales_eur - paid_eur, site.objective.other_load_mw(tick.conditions)
    for name, twin in plant.twins.items():
        if site.assets[name].burns_fuel:  # its costs and its earnings are somebody else's
            earned_eur_h = (
                sales_eur_mwh[twin.network] * twin.heat_mw - tick.conditions[PRICE] * twin.electricity_mw
            )
            cash_flow_eur += outcome.running_cost_eur[name] - earned_eur_h * hours
        else:
            residual_mw += twin.electricity_mw - twin.unused_mw
    flows = {n: {"electricity_mw": t.electricity_mw, "fuel_mw": t.fuel_mw} for n, t in plant.twins.items()}
    counted: Counter[str] = Counter()
    for twin in plant.twins.values():
        counted.update(twin.counted)
    return {
        **counted,
        "co2_t": float(emissions_t_per_h(site, flows)) * hours,
        "sales_eur": sales_eur,
        "cash_flow_eur": cash_flow_eur,
        "mismatch_mwh": abs(residual_mw) * hours,
    }
