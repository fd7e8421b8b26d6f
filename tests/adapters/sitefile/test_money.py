"""Keys in the site's currency, settings laid over a file, and a site as a dict."""

from datetime import date, datetime

import numpy as np
import pytest

from heatpilot.adapters.sitefile.reader import parse_site, site_from_tables
from heatpilot.adapters.sitefile.scenario_file import load_scenarios
from heatpilot.model.errors import InputError
from heatpilot.model.site.changes import site_changes

SITE = """\
name = "a"
currency = "DKK"
eur_rate = 7.5
[electricity]
fee_dkk_mwh = 75
fees = [
  { dkk_mwh = 150, from_h = 17, to_h = 21 },
  { dkk_mwh = 0, months = [7] },
]
[fuels.gas_dkk_mwh]
price_dkk_mwh = "gas_dkk_mwh"
[assets.old_dkk]
kind = "fuel_boiler"
heat_mw = 3
fuel = "gas_dkk_mwh"
start_cost_dkk = 7500
[assets.hp]
kind = "heat_pump"
heat_mw = 3
cop = 3
tax_dkk_mwh = [{ from = 2025-01-01, value = 7.5 }]
upkeep_eur_mwh = 4
[data.gas_dkk_mwh]
column = "Gas"
"""


def refusal(text=SITE, settings=None):
    with pytest.raises(InputError) as error:
        parse_site(text, "s", settings=settings)
    return str(error.value)


def test_every_shape_of_value_becomes_euros_and_names_stay():
    site = parse_site(SITE, "s")
    assert (site.electricity.fee_eur_mwh, site.electricity.fees[0].eur_mwh) == (10, 20)
    assert site.electricity.fees[0].from_h == 17
    assert site.assets["old_dkk"].start_cost_eur == 1000
    assert site.fuels["gas_dkk_mwh"].price_eur_mwh == "gas_eur_mwh"
    assert (site.assets["hp"].tax_eur_mwh[0].value, site.assets["hp"].upkeep_eur_mwh) == (1, 4)
    assert site.data["gas_eur_mwh"].currency == "DKK"
    # As the journal stores it: a second reading must not convert again.
    assert site_from_tables(site.model_dump(mode="json")).model_dump() == site.model_dump()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("dkk_mwh = 150", "dkk_mwh = 15001", "line 7: electricity.fees[1].dkk_mwh: 15001 is out of range"),
        ("dkk_mwh = 150", "dkk_mwh = 15001", "at most 15 000"),
        ("dkk_mwh = 0, ", "", "line 8: electricity.fees[2].dkk_mwh: is missing; add dkk_mwh ="),
        ('= "gas_dkk_mwh"\n[', "= 1e6\n[", "line 11: fuels.gas_dkk_mwh.price_dkk_mwh: write a number"),
        ('= "gas_dkk_mwh"\n[', "= 1e6\n[", "-7500 to 30000, or the name of a series that ends in _dkk_mwh"),
        ("= 7500", "= -1", "at least 0 and at most 750000000"),
        ("upkeep_eur_mwh = 4", "upkeep_eur_mwh = 1e6", "-1000 to 4000"),
        ("cop = 3", "cop = 3\nupkeep_dkk_mwh = 1", "line 21: assets.hp.upkeep_dkk_mwh: upkeep_eur_mwh says"),
        ("fee_dkk", "fee_sek", "line 5: electricity.fee_sek_mwh: unknown key; the site's currency is DKK"),
        ('"gas_dkk_mwh"\n[', '"gas_sek_mwh"\n[', "line 11: fuels.gas_dkk_mwh.price_dkk_mwh: the site's"),
        ("eur_rate = 7.5\n", "", "line 2: currency: DKK needs a rate"),
        ('currency = "DKK"\n', "", "line 2: eur_rate: a euro is always 1 EUR; name the currency"),
        ('currency = "DKK"\neur_rate = 7.5\n', "", 'for fee_dkk_mwh, write currency = "DKK"'),
        ("= 7.5\n", "= 0.134\n", "line 3: eur_rate: 0.134 is upside down"),
        ("= 7.5\n", "= 746\n", "line 3: eur_rate: 746 is far from any real rate"),
        ('"DKK"', '"dkk"', 'line 2: currency: write the code of three capital letters, such as "DKK"'),
        ('fuel = "gas_dkk_mwh"', 'fuel = "gas_dkk_mw"', "did you mean 'gas_dkk_mwh'"),
    ],
)
def test_an_error_speaks_of_what_was_written(old, new, words):
    assert old in SITE and words in refusal(SITE.replace(old, new, 1))


def test_a_setting_in_either_currency_replaces_the_files():
    settings = {
        "electricity.fee_eur_mwh": 3,
        "assets.hp.upkeep_dkk_mwh": 15,
        "electricity.fees[2].eur_mwh": 1,
        "data.gas_eur_mwh.column": "Naturgas",
        "assets.old_dkk.start_cost_eur": None,
    }
    site = parse_site(SITE, "s", settings=settings)
    assert (site.electricity.fee_eur_mwh, site.electricity.fees[1].eur_mwh) == (3, 1)
    assert (site.assets["hp"].upkeep_eur_mwh, site.assets["old_dkk"].start_cost_eur) == (2, 0)
    assert (site.data["gas_eur_mwh"].column, site.data["gas_eur_mwh"].currency) == ("Naturgas", "DKK")
    assert list(parse_site(SITE, "s", settings={"assets.hp": None}).assets) == ["old_dkk"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"assets.hp.heat_mw": -1}, "s, setting: assets.hp.heat_mw: -1 is out of range"),
        ({"control.horizn": "2h"}, "s, setting: control.horizn: unknown key; did you mean 'horizon'?"),
        ({"assets.hpp.cop": 2}, "there is no asset 'hpp'; did you mean 'hp'?"),
        ({"assets.hpp": None}, "there is no 'hpp' to remove"),
        ({"assets.hp.cop.x": 2}, "cop is no table"),
        ({"electricity.fees[3].dkk_mwh": 2}, "there is no entry [3]"),
        ({"a..b": 2}, "is no key"),
    ],
)
def test_an_error_names_the_setting(settings, words):
    assert words in refusal(settings=settings)


def test_a_site_as_a_dict():
    rates = ({"from": np.datetime64("2025-01-01T00:00:00.000000000"), "value": np.float32(15)},)
    pump = {"kind": "heat_pump", "heat_mw": np.int64(3), "cop": np.array([[0, 2], [10, 3]]), "mode": None}
    pump |= {"tax_dkk_mwh": rates, "closed": datetime.fromisoformat("2026-06-30")}
    tables = {"name": "a", "currency": "DKK", "eur_rate": np.float64(7.5), "assets": {"hp": pump}}
    asset = site_from_tables(tables, settings={"assets.hp.heat_mw": 4}).assets["hp"]
    assert (asset.heat_mw, pump["heat_mw"]) == (4, 3)
    assert (asset.tax_eur_mwh[0].first_day, asset.tax_eur_mwh[0].value) == (date(2025, 1, 1), 2)
    with pytest.raises(InputError, match=r"^the site: name: 3 does not fit"):
        site_from_tables(tables | {"name": 3})


def test_a_scenario_states_its_own_currency(tmp_path):
    (path := tmp_path / "spike.toml").write_text(
        'duration = "1h"\ncurrency = "DKK"\neur_rate = 7.5\n'
        'event = [{ kind = "price spike", at = "0s", for = "1h", size = 30000 },\n'
        '  { kind = "cold snap", at = "0s", for = "1h", size = 0.5 }]\n'
        'expect = [{ that = "cost", max = 750 }, { that = "unmet heat", max = 3 }]\n'
    )
    (file,) = load_scenarios([path])
    assert [event.size for event in file.scenario.events] == [4000, 0.5]
    assert [wanted.max for wanted in file.scenario.expectations] == [100, 3]


def test_a_change_is_told_in_kroner():
    starts = [["0h", 750], ["8h", 8000]]
    new = parse_site(
        SITE, "s", settings={"electricity.fee_dkk_mwh": 84, "assets.old_dkk.start_cost_dkk": starts}
    )
    assert new.assets["old_dkk"].start_cost_eur[0][1] == 100
    fee, start = map(str, site_changes(parse_site(SITE, "s"), new))
    assert fee == "electricity.fee_dkk_mwh: 75 -> 84"
    assert start.startswith("assets.old_dkk.start_cost_dkk: 7500 -> [[") and start.endswith('["8h", 8000]]')
