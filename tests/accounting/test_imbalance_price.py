import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.accounting.settlement import settled
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.markets.experience import Experience
from heatpilot.model.errors import InputError
from heatpilot.model.market.trades import TradesAndActivations
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S
from tests.support.needs import ROOT
from tests.support.sites import T0, electric, make_data, make_site

SITE = make_site({"horizon": "48h"}, tables={"market": {"imbalance": "single_price"}}, eb=electric())
MFRR = {"price_up_eur_mwh": 80, "price_down_eur_mwh": 50}


def test_each_quarter_has_its_imbalance_price_and_the_mfrr_prices_fill_its_gaps():
    given = {"position_mw": 10, "price_imbalance_eur_mwh": [400, -20, np.nan, 50], **MFRR}
    series, metered = make_data([50] * 4, 0, 900, **given).series, Series.regular(T0, 900, [14, 6, 12, 8])
    hour_s = np.array([T0, T0 + HOUR_S])
    rows = settled(SITE, hour_s, np.array([10.0]), series, TradesAndActivations(), metered).rows
    assert rows["imbalance_eur"] == approx([1 * 350 - 1 * -70 + 0.5 * 30])


@pytest.mark.parametrize(
    ("given", "note"),
    [
        ({"price_imbalance_eur_mwh": 70}, None),
        ({"price_imbalance_eur_mwh": [70, np.nan, 70], **MFRR}, "1h rebuilt from"),
        (MFRR, "not in the data, so rebuilt from"),
    ],
)
def test_the_imbalance_price_suffices_and_a_rebuilt_one_is_noted(given, note):
    notes = select_period(make_data([50] * 3, 5, **given), SITE, None, None)[0].notes
    assert [note in text for text in notes] == [True] * bool(note)


def test_a_position_needs_a_price_to_settle_it():
    with pytest.raises(InputError, match="no values of price_imbalance_eur_mwh"):
        select_period(make_data([50] * 3, 5), SITE, None, None)


def test_the_outlook_learns_from_the_imbalance_price():
    series = make_data([50] * 96, 0, 900, price_imbalance_eur_mwh=[10, 10, 10, 90] * 24, **MFRR).series
    outlook = Experience().updated(series, T0 + 2 * DAY_S).outlook(SITE, T0)
    assert outlook.deficit_spread_eur_mwh == approx(np.full(24, 30 - 50))


def test_capacity_prices_are_read_in_the_sites_currency_and_their_gaps_are_kept(tmp_path):
    site, path = load_site(ROOT / "examples" / "billund-reserves.toml"), tmp_path / "data.csv"
    rows = [f"2026-01-05T0{hour}:00Z,50,9,0,{price},1" for hour, price in enumerate(("74.6", "", "14.92"))]
    head = "time,price_eur_mwh,heat_load_mw,outdoor_c,afrr_up_dkk_mw_h,mfrr_up_eur_mw_h"
    path.write_text("\n".join([head, *rows]))
    dataset, *_ = select_period(load_data([path], site), site, None, None)
    assert dataset.series["afrr_up_eur_mw_h"].values == approx([10, np.nan, 2], nan_ok=True)
    assert any("afrr_up_eur_mw_h: no values in 1h" in note for note in dataset.notes)
    assert any("no aFRR is activated" in note for note in dataset.notes)
    with pytest.raises(InputError, match=r"afrr_up_dkk_mw_h, which reserves\.afrr_hp\.up_price_series"):
        select_period(make_data([50] * 3, 5, outdoor_c=0), site, None, None)


def test_a_reserve_needs_a_series_or_a_price_for_each_direction():
    reserve = {"product": "mfrr", "assets": ["eb"], "up_mw": 1, "down_mw": 1, "up_price_series": "a_eur_mw_h"}
    with pytest.raises(ValidationError, match="name down_price_series, or give price_eur_mw_h"):
        make_site({"horizon": "48h"}, tables={"reserves": {"r": reserve}}, eb=electric())
