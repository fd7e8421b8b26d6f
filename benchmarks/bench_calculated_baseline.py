"""How far the baseline of the page and of settlements, which is calculated afterwards, is from a closed loop.

The difference is the error of the saving that they show. A positive one is a saving that was not made.
"""

import numpy as np

from heatpilot.accounting.calculated import by_rules
from heatpilot.accounting.stored_energy import level_value_eur_mwh
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.series import TimeGrid
from heatpilot.model.snapshot import Snapshot, Window, initial_states
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import danish_town_year
from tests.support.needs import DATA_DIR
from tests.support.sites import REFERENCE_SITE

STARTS_S = parse_time("2025-03-24") + 14 * DAY_S * np.arange(19)


def net_costs_eur(site, year, start_s, days):
    """Of `rules` in closed loop and as calculated, less the worth of the heat added to the tank."""
    dataset, *period = select_period(year, site, start_s, start_s + days * DAY_S)
    simulation = Simulation(site, dataset, *period)
    run_closed_loop(simulation, "rules")
    looped = simulation.record().summary()
    grid = TimeGrid(start_s + HOUR_S * np.arange(24 * days + 1))
    series = {name: dataset.series[name].means(grid.edges_s) for name in site.series_needed}
    window = Window(Snapshot(site, start_s, {}, initial_states(site, start_s)), grid, series, {})
    calculated, eur_mwh = by_rules(window), level_value_eur_mwh(window, "tank")
    paid_eur = sum(eur for item, eur in calculated.totals.items() if item.endswith("_eur"))
    return (
        looped["cost_eur"] - eur_mwh * looped["stored_change_mwh"],
        paid_eur - eur_mwh * calculated.stored_mwh["tank"],
    )


def main():
    site = load_site(REFERENCE_SITE.with_name("billund.toml"))
    years = {
        "Billund's, recorded": load_data([DATA_DIR / "billund-2025.csv", DATA_DIR / "dk1-2025.csv"], site),
        "The demo's, synthetic": danish_town_year(),
    }
    print("| Data | Days | Mean error, % of the cost | Mean absolute error |")
    for name, year in years.items():
        for days in (1, 3, 7):
            looped, calculated = np.transpose([net_costs_eur(site, year, at_s, days) for at_s in STARTS_S])
            errors = 100 * (calculated - looped) / looped.mean()
            print(f"| {name} | {days} | {errors.mean():+.1f} | {np.abs(errors).mean():.1f} |", flush=True)


if __name__ == "__main__":
    main()
