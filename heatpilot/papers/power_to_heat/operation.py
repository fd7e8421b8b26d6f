"""The scheme of Figure 8 under the controller, which must forecast the surplus."""

from dataclasses import replace

import numpy as np

from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S
from heatpilot.papers.closed_loop import Pair, Records, closed_loop
from heatpilot.papers.power_to_heat.inputs import PV_MW, WIND_MW, Scheme, matching_site
from heatpilot.reports.findings import Caveat
from heatpilot.reports.studies.study import Part
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly

_PLAIN = Scheme(PV_MW, WIND_MW)
_WITH_TANKS = replace(_PLAIN, heat_pump=True, boiler=True, tanks=8)


def in_operation(city: Hourly, map_cases: MapCases) -> tuple[Part, Caveat]:
    series = city.series
    spare_mw = PV_MW * series["pv_mw"] + WIND_MW * series["wind_mw"] - series["city_mw"]
    surplus = Series.regular(city.start_s, HOUR_S, spare_mw.clip(0.0))

    def energies_mwh(records: Records) -> tuple[float, float, float]:
        """The surplus, the electricity made into heat, and what is both."""
        sums = np.zeros(3)
        for run in records:
            surplus_mw = surplus.means(run.grid.edges_s)
            drawn_mw = run.assets["heat_pump"]["electricity_mw"] + run.assets["boiler"]["electricity_mw"]
            sums += np.array([surplus_mw, drawn_mw, np.minimum(surplus_mw, drawn_mw)]) @ run.grid.hours
        return sums[0] or np.nan, sums[1] or np.nan, sums[2]

    def taken_percent(pair: Pair) -> float:
        surplus_mwh, _, both_mwh = energies_mwh(pair.with_idea)
        return 100 * both_mwh / surplus_mwh

    def bought_percent(pair: Pair) -> float:
        _, drawn_mwh, both_mwh = energies_mwh(pair.with_idea)
        return 100 * (1 - both_mwh / drawn_mwh)

    loop = closed_loop(matching_site(_PLAIN, city), matching_site(_WITH_TANKS, city), city, map_cases)
    rows = [
        *loop.rows("surplus taken by P2H, 8 tanks", "%", taken_percent),
        *loop.rows("P2H's electricity that was no surplus", "%", bought_percent),
    ]
    compared = (
        "Helsinki has 650 MW of PV and 726 MW of wind, without and with P2H and eight tanks that start "
        "empty. The aim is to match the load. Wind and sun are forecast from their own past, with no weather "
        "service. They hold still within each hour and are measured as it begins, which flatters the match."
    )
    return Part(rows), loop.caveat(compared)
