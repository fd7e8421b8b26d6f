"""examples/zagreb.toml through 2016 with causal forecasts: no flexibility, the price signal and direct
optimisation on one twin. With the argument `faults`, a fault campaign of 10 days under each instead.
With `weeks`, every fourth week of the year, each as a run of its own."""

import sys

import numpy as np

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.conditions import derive
from heatpilot.model.time import DAY_S
from heatpilot.policies.merit import heat_cost_eur_mwh, marginal_cost_eur_mwh
from heatpilot.simulators.backtest import compare
from heatpilot.simulators.campaign.faults import draw_faults
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.needs import ROOT

SITE = load_site(ROOT / "examples" / "zagreb.toml")
WAYS = {
    "none": {"max_raise_k": 0.0, "max_lower_k": 0.0},
    "direct": {"policy": "direct"},
    "price signal": {"policy": "price_signal"},
}


def pipes_of(site):
    return {name: asset for name, asset in site.assets.items() if asset.kind == "network"}


def with_pipes(site, keys):
    changed = {name: asset.model_copy(update=keys) for name, asset in pipes_of(site).items()}
    given = {key: getattr(site, key) for key in site.model_fields_set}
    return type(site).model_validate(given | {"assets": site.assets | changed})


def temperatures(simulation, run):
    """From the twins' readings: the mean offset, what that alone is worth, and the extremes."""
    site, grid = run.site, run.grid
    recorded = {name: simulation.dataset.series[name].means(grid.edges_s) for name in site.series_needed}
    series = derive(site, recorded, grid.starts_s)
    offsets_k, curve_eur, ramps, supplies_c, far_c = [], 0.0, [], [], []
    for name, asset in pipes_of(site).items():
        supply_c, network = run.assets[name]["supply_c"], asset.network
        # What a kelvin less would save in each hour: losses at the marginal cost, and the heat pumps' COP.
        eur_per_k = asset.loss_mw_per_k * marginal_cost_eur_mwh(site, network, series, site.assets)
        cooler = {**series, f"{network}/supply_c": series[f"{network}/curve_c"] - 1}
        for other, unit in site.assets.items():
            if unit.network == network and unit.kind == "heat_pump":
                now, cool = (heat_cost_eur_mwh(site, unit, unit.offer(c), series) for c in (series, cooler))
                eur_per_k += (now - cool) * run.assets[other]["heat_mw"]
        offset_k = supply_c - series[f"{network}/curve_c"]
        for month in np.array_split(np.arange(len(grid)), max(len(grid) // 730, 1)):
            curve_eur -= offset_k[month].mean() * eur_per_k[month].sum()
        offsets_k.append(offset_k.mean())
        ramps.append(np.abs(np.diff(supply_c)).max())
        supplies_c.append(supply_c)
        far_c.append(run.assets[name]["far_supply_c"])
    return np.mean(offsets_k), curve_eur, max(ramps), np.max(supplies_c), np.min(far_c), np.max(far_c)


def year():
    period, baseline, missed = recorded_year(SITE, 2016), None, 0
    limits = next(iter(pipes_of(SITE).values()))
    for way, keys in WAYS.items():
        simulation = Simulation(with_pipes(SITE, keys), *period)
        with timed() as took:
            counts = run_closed_loop(simulation, "milp")
        baseline = baseline or simulation.record()
        result = compare(simulation, counts, baseline=baseline)
        run = result.summary()
        offset_k, curve_eur, ramp, supply_c, coldest_c, hottest_c = temperatures(simulation, result.run)
        print(
            f"{way}: cost {run['cost_eur'] - result.stored_correction_eur:,.0f} EUR, "
            f"saving {result.saving_eur:,.0f} EUR, of which {curve_eur:,.0f} EUR from monthly mean offsets "
            f"({offset_k:+.2f} K over the year), extra losses {run['pipe_loss_mwh']:,.0f} MWh, "
            f"unmet {run['unmet_mwh']:.1f} MWh, dumped {run['dumped_mwh']:.1f} MWh, ramp {ramp:.2f} K/h, "
            f"farthest customer {coldest_c:.1f} to {hottest_c:.1f} °C, supply up to {supply_c:.1f} °C, "
            f"{run['limit_violations']} violations, {counts.fallbacks} fallbacks, {took.cpu_s:.0f} s of CPU",
            *result.run.violation_examples[:3],
            flush=True,
        )
        within = ramp <= limits.ramp_k_per_h + 1e-6 and not run["limit_violations"]
        within &= coldest_c >= limits.min_customer_c and supply_c <= limits.max_supply_c
        missed += verdict(f"{way}: ramps and temperatures within their limits", within)
        if way == "direct":
            missed += verdict("direct saves, its mean offset aside", result.saving_eur >= max(curve_eur, 0))
    return missed


def weeks():
    dataset, start_s, _ = recorded_year(SITE, 2016)
    rows = {way: [] for way in WAYS}
    for week_s in (start_s + 7 * DAY_S * week for week in range(1, 52, 4)):
        baseline = None
        for way, keys in WAYS.items():
            simulation = Simulation(with_pipes(SITE, keys), dataset, week_s, week_s + 7 * DAY_S)
            counts = run_closed_loop(simulation, "milp")
            baseline = baseline or simulation.record()
            result = compare(simulation, counts, baseline=baseline)
            run, (offset_k, curve_eur, *_) = result.summary(), temperatures(simulation, result.run)
            cost_eur = run["cost_eur"] - result.stored_correction_eur
            faults = run["unmet_mwh"], run["dumped_mwh"], run["limit_violations"]
            rows[way].append((cost_eur, result.saving_eur, curve_eur, offset_k, *faults))
    missed = 0
    for way, table in rows.items():
        cost_eur, saving_eur, curve_eur, offset_k, unmet_mwh, dumped_mwh, violations = np.array(table).T
        print(
            f"{way}: cost {cost_eur.sum():,.0f} EUR, saving {saving_eur.sum():,.0f} EUR, of which "
            f"{curve_eur.sum():,.0f} EUR from weekly mean offsets ({offset_k.mean():+.2f} K), "
            f"worst week {saving_eur.min():,.0f} EUR, unmet {unmet_mwh.sum():.1f} MWh, "
            f"dumped {dumped_mwh.sum():.1f} MWh"
        )
        missed += verdict(f"{way}: no limit is broken", not violations.any())
    return missed


def faults():
    dataset, start_s, _ = recorded_year(SITE, 2016)
    start_s, end_s, missed = start_s + 40 * DAY_S, start_s + 50 * DAY_S, 0
    for way, keys in WAYS.items():
        site = with_pipes(SITE, keys)
        result = run_campaign(site, dataset, start_s, end_s, draw_faults(site, start_s, end_s, 1), 1)
        print(result, flush=True)
        missed += verdict(f"{way}: the fault campaign", result.passed)
    return missed


if __name__ == "__main__":
    sys.exit({"faults": faults, "weeks": weeks, "": year}["".join(sys.argv[1:])]())
