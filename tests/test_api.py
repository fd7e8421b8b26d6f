import pytest
from pytest import approx

import heatpilot
from tests.support.sites import REFERENCE_SITE


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time,price_eur_mwh,heat_load_mw\n2026-01-05T00:00Z,135,100\n2026-01-05T01:00Z,135,200\n")
    return path


def test_plan_and_backtest_return_what_the_commands_print(data):
    # Pump and gas both cost 50 EUR/MWh at this price.
    assert heatpilot.plan(REFERENCE_SITE, data, start="2026-01-05", hours=2)["cost_eur"] == approx(15_000)
    result = heatpilot.backtest(str(REFERENCE_SITE), [data], end="2026-01-05T01:00Z", foresight="perfect")
    assert result["cost_eur"] == approx(5_000)
    assert result["foresight"] == "perfect"


def test_data_can_be_laid_over_another_week(data):
    assert heatpilot.plan(REFERENCE_SITE, data, start="2026-01-12", hours=2, shift=["7d"])[
        "cost_eur"
    ] == approx(15_000)


@pytest.mark.parametrize(
    ("call", "keys", "words"),
    [
        (heatpilot.plan, {"hours": 0.5}, "whole number"),
        (heatpilot.plan, {"hours": 48}, "2026-01-05T02:00"),
        (heatpilot.backtest, {"policy": "magic"}, "milp"),
        (heatpilot.backtest, {"tick": "7min"}, "--tick"),
        (heatpilot.backtest, {"start": "soon"}, "not a time"),
    ],
)
def test_bad_input_is_an_input_error(data, call, keys, words):
    with pytest.raises(heatpilot.InputError, match=words):
        call(REFERENCE_SITE, data, **keys)
