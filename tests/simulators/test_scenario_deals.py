"""Reserves and trades as events of the bench."""

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.model.errors import InputError
from heatpilot.model.market.reserves import Activation
from heatpilot.simulators.scenarios.bench import COMMISSIONING, prepare, run_case
from heatpilot.simulators.scenarios.trace import under_control
from tests.support.needs import ROOT

SITE = ROOT / "examples" / "trading.toml"


class Deaf(Controller):
    def handle(self, event, now_s):
        return [] if isinstance(event, Activation) else super().handle(event, now_s)


def case_of(folder, text, head='duration = "2h"'):
    (folder / "case.toml").write_text(f'{head}\n{text}\n[[expect]]\nthat = "reserves delivered"\n')
    return prepare([folder / "case.toml"], SITE)[0]


@pytest.mark.slow
def test_the_reserve_is_delivered_unless_the_order_is_ignored():
    (case,) = prepare([COMMISSIONING / "13-reserve.toml"], SITE)
    result = run_case(case)
    assert result.outcome == "passed", result.checks
    assert "0.000 of 7.500 MWh" in result.checks[0].measured  # 15 MW for half an hour
    assert not run_case(case, Deaf).checks[0].passed


def test_nothing_sold_is_not_delivered(tmp_path):
    assert run_case(case_of(tmp_path, "")).checks[0].measured == "nothing was sold"


@pytest.mark.slow
def test_a_trade_reaches_the_controller_and_the_settlement(tmp_path):
    trade = '[[event]]\nkind = "trade"\nvalue = -5\nprice = 200\nat = "14h"\nfor = "1h"'
    case = case_of(tmp_path, trade, 'start = "2025-03-12T10:00Z"\nduration = "15h"')
    trace = under_control(case, Controller)
    assert [(t.buy_mw, t.price_eur_mwh) for t in trace.host.controller.deals.trades] == [(-5, 200)]
    day_ahead = case.dataset.series["price_eur_mwh"].at(case.start_s + 14 * 3600)
    assert trace.record.totals["intraday_eur"].sum() == approx(-5 * (200 - day_ahead))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('value = 31\nat = "0s"', "offers 30 MW up"),
        ('value = 3\nat = "10min"', "clock's hours"),
        ('value = 3\nat = "0s"\nreserve = "mfr"', "mfrr"),
    ],
)
def test_a_mistaken_sale_is_named(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        case_of(tmp_path, f'[[event]]\nkind = "reserve sold"\nfor = "1h"\n{keys}')


@pytest.mark.slow
def test_a_scheduled_activation_is_at_half_power_as_its_quarter_begins(tmp_path):
    events = "".join(
        f'[[event]]\nkind = "{kind}"\nvalue = 6\nat = "{at}"\nfor = "{lasts}"\n'
        for kind, at, lasts in (("reserve sold", "0s", "2h"), ("scheduled activation", "30min", "15min"))
    )
    case = case_of(tmp_path, events)
    trace = under_control(case, Controller)
    pump_mw = {tick.end_s - case.start_s: tick.heat_mw["hp"] for tick in trace.moments}
    before, half, full = (pump_mw[60 * minute] for minute in (25, 30, 35))
    assert before - full > 5 and half == approx((before + full) / 2, rel=0.01)
    assert run_case(case).checks[0].passed
