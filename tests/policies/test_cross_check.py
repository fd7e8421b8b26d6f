"""`plan` against the same plant in PyPSA, on recorded prices and loads."""

import pytest

from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.model.time import parse_time
from heatpilot.simulators.week.planning import plan_week
from tests.support.needs import recorded
from tests.support.sites import chp, make_site, reference_site


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2016-01-20", 72),  # a cold spell
        ("2016-07-04", 48),
        ("2023-05-15", 168),
        ("2023-11-24", 48),  # ten hours at -500 EUR/MWh
    ],
)
def test_cost_agrees_with_pypsa(start, hours):
    from tests.support.pypsa_plant import reference_cost_eur  # PyPSA takes seconds to import

    path, site, start_s = recorded(f"helsinki-{start[:4]}.csv"), reference_site(), parse_time(start)
    plan = plan_week(site, load_data([path], site), start_s, hours).plan
    expected_eur = reference_cost_eur(path, start, hours)
    print(f"{start} {hours} h: {plan.cost_eur:.2f} {expected_eur:.2f} {plan.cost_eur / expected_eur - 1:.0e}")
    assert plan.status == "optimal"
    assert plan.cost_eur == pytest.approx(expected_eur, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("start", ["2016-01-20", "2016-06-06", "2023-11-23"])
def test_chp_with_commitment_agrees_with_pypsa(start):
    from tests.support.pypsa_plant import chp_cost_eur

    coal = chp(420, 220, 22, efficiency=0.8, co2_t_mwh=0.34, co2_eur_t=10, min_load=0.4)
    combined = chp(580, 630, 45, efficiency=0.88, condensing_power_mw=696, min_load=0.4)
    site = make_site(
        electricity={"fee_eur_mwh": 15},
        **reference_site().assets,
        coal={**coal, "start_cost_eur": 4000, "min_up": "6h", "min_down": "4h"},
        combined={**combined, "start_cost_eur": 9000, "min_up": "3h", "min_down": "2h"},
    )
    path, start_s = recorded(f"helsinki-{start[:4]}.csv"), parse_time(start)
    plan = plan_week(site, load_data([path], site), start_s, 72).plan
    expected_eur, starts = chp_cost_eur(path, start, 72)
    print(f"{start}: {plan.cost_eur:.2f} {expected_eur:.2f}, {starts} starts")
    assert starts >= 2
    assert plan.cost_eur == pytest.approx(expected_eur, rel=1e-3)
