"""`plan` against the same plant in PyPSA, on recorded prices and loads."""

import pytest

from heatpilot.adapters.files.data_file import load_data
from heatpilot.model.time import HOUR_S, parse_time
from heatpilot.simulators.open_loop import plan_once
from tests.support.needs import recorded
from tests.support.sites import reference_site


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
    plan = plan_once(site, load_data([path], site), start_s, start_s + hours * HOUR_S)
    expected_eur = reference_cost_eur(path, start, hours)
    print(f"{start} {hours} h: {plan.cost_eur:.2f} {expected_eur:.2f} {plan.cost_eur / expected_eur - 1:.0e}")
    assert plan.status == "optimal"
    assert plan.cost_eur == pytest.approx(expected_eur, rel=1e-4)
