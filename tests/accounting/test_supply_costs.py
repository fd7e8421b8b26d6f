import numpy as np
import pytest

from heatpilot.accounting.supply_costs import Production
from heatpilot.model.series import TimeGrid
from tests.support.sites import T0, curve, gas, make_site, pump


def test_a_cooler_course_by_hand():
    site = make_site(
        electricity={"fee_eur_mwh": 10},
        tables=curve(80),
        hp=pump(
            cop=[[0, 60, 4], [0, 80, 2], [20, 60, 4], [20, 80, 2]],
            capacity_mw=[[0, 60, 10], [0, 80, 8], [20, 60, 10], [20, 80, 8]],
            source_c=10,
        ),
        gas=gas(),
        pipes={"kind": "network", "volume_m3": 100, "ramp_k_per_h": 5},
    )
    series = {"price_eur_mwh": np.full(2, 30.0), "heat_load_mw": np.array([4.0, 12.0])}
    grid = TimeGrid(T0 + 3600.0 * np.arange(3))
    made = Production.by_merit(site, "pipes", grid, series, series["heat_load_mw"])
    assert made.heat_mw["hp"].tolist() == [4, 8]
    assert made.marginal_eur_mwh.tolist() == [20, 50]

    supply_c, pump_mw = np.array([[80.0, 60.0]] * 2), np.array([[0.0, 0.1]] * 2)
    costs_eur = made.costs_eur(supply_c, np.full((2, 2), 35.0), np.array([[4, 4], [12, 11.0]]), pump_mw)
    # Heat from the pump costs 20 EUR/MWh at 80 °C and 10 at 60 °C. The pumping costs 4 EUR.
    assert costs_eur == pytest.approx(np.array([[4 * 20, 4 * 10 + 4], [8 * 20 + 4 * 50, 10 * 10 + 50 + 4]]))
