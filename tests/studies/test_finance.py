import numpy as np
import pytest
from pytest import approx

from heatpilot.studies import appraisal as finance
from heatpilot.studies.appraisal import Appraisal, Costs


def test_the_annuity_factor():
    assert finance.annuity_factor(0.08, 20) == approx(9.8181, abs=5e-5)
    assert finance.annuity_factor(0, 20) == 20


def test_the_first_cash_flow_is_a_year_away():
    assert finance.npv(0.1, 150, [110, 121]) == approx(50)


def test_recorded_years_repeat_in_turn():
    assert finance.repeated([1, 2, 3], 5) == [1, 2, 3, 1, 2]


@pytest.mark.parametrize("seed", range(20))
def test_the_irr_is_the_highest_root_of_the_polynomial(seed):
    random = np.random.default_rng(seed)
    investment, flows = random.uniform(50, 2000), random.uniform(-30, 100, 20)
    growth = max(root.real for root in np.roots([-investment, *flows]) if abs(root.imag) < 1e-9)
    assert finance.irr(investment, list(flows)) == approx(growth - 1, abs=1e-9)


@pytest.mark.parametrize(("investment", "flows"), [(100, [-1, -1]), (100, [0, 0]), (0, [5, 5]), (0, [0])])
def test_cash_flows_of_one_sign_have_no_irr(investment, flows):
    assert finance.irr(investment, flows) is None


def test_payback():
    assert finance.simple_payback(150, [110, 121]) == approx(1 + 40 / 121)
    assert finance.discounted_payback(0.1, 150, [110, 121]) == approx(1.5)
    assert finance.discounted_payback(0.1, 201, [110, 121]) is None


def test_a_payback_that_is_lost_again_does_not_count():
    assert finance.simple_payback(100, [120, -40, 40]) == approx(2.5)


def test_an_asset_that_outlasts_the_others_keeps_a_residual_value():
    appraisal = Appraisal([Costs(58, 11, 2), Costs(242, 0, 4)], [121, 132], rate=0.1)
    assert appraisal.cash_flows_eur == [110, 121 + 121]
    assert appraisal.npv_eur == approx(-300 + 100 + 200)
    assert appraisal.with_investment(3).break_even_investment_eur == approx(300)


def test_what_loses_money_every_year_has_no_break_even():
    assert Appraisal([Costs(10, 5, 2)], [4], rate=0.1).break_even_investment_eur is None
