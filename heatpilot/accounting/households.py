"""What each household of a fleet has paid and saved, month by month."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heatpilot.accounting.stored_energy import electricity_value_eur_mwh
from heatpilot.model.quantities import Floats
from heatpilot.model.results.households import Households
from heatpilot.model.series import TimeGrid
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S


def with_stored_eur(
    households: Households, site: Site, grid: TimeGrid, series: Mapping[str, Floats], name: str
) -> Households:
    """Adds what each month did to the worth of the heat in each tank, valued as the site's stores are."""
    eur_mwh = electricity_value_eur_mwh(site, grid, series, name)
    end_s, months = float(grid.edges_s[0]), {}
    stored_kwh = worth_eur = np.zeros(len(households.ids))
    for month, totals in households.months.items():
        end_s += totals["hours"][0] * HOUR_S
        stored_kwh, before_eur = stored_kwh + totals["stored_kwh"], worth_eur
        worth_eur = stored_kwh * eur_mwh[grid.ends_s.searchsorted(end_s - 0.5)] / 1000
        months[month] = {**totals, "stored_eur": worth_eur - before_eur}
    return replace(households, months=months)
