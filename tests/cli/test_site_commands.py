import json
import re

import pytest
from typer.testing import CliRunner

from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.main import app
from heatpilot.cli.site import TEMPLATE
from heatpilot.model.assets.base import KINDS
from tests.support.needs import ROOT


def invoke(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_init_writes_a_shadow_site_that_passes_check(tmp_path):
    assert "heatpilot check" in invoke("init", tmp_path / "new").stdout
    result = invoke("check", tmp_path / "new" / "site.toml")
    assert result.exit_code == 0
    for words in ("shadow", "price_eur_mwh, heat_load_mw", "capacity_mwh = 5000"):
        assert words in result.stdout


def test_check_names_what_reaches_beyond_the_plant():
    said = invoke("check", ROOT / "examples" / "trading.toml").stdout
    assert "Reserves: mfrr, fcr" in said and "single_price" in said and "Feeds" not in said


def test_init_never_overwrites(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert invoke("init", tmp_path).exit_code == 2
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_the_keys_that_the_template_comments_out_are_valid():
    site = parse_site(re.sub(r"(?m)^# (?=\w+ = |\[)", "", TEMPLATE), "template")
    assert site.assets["heat_pump"].min_up_s == 7200
    assert "wind_speed_m_s" in site.series_needed


@pytest.mark.slow
def test_the_schema_selects_by_kind():
    definitions = json.loads(invoke("schema").stdout)["$defs"]
    mapping = definitions["Asset"]["discriminator"]["mapping"]
    assert set(mapping) == set(KINDS.all())
    pump = definitions[mapping["heat_pump"].rpartition("/")[2]]
    assert pump["properties"]["kind"]["const"] == "heat_pump"
    assert set(pump["required"]) == {"kind", "heat_mw", "cop"}
    assert definitions["Control"]["properties"]["step"]["default"] == "15min"


def test_check_warns_of_a_site_that_is_too_large_for_its_time_limit(tmp_path):
    unit = 'kind = "fuel_boiler"\nheat_mw = 5\nfuel_eur_mwh = 40\nmin_load = 0.4\nmin_up = "6h"\n'
    path = tmp_path / "site.toml"
    path.write_text('name = "large"\n' + "".join(f"[assets.unit{n}]\n{unit}" for n in range(400)))
    assert "Warning: with 400 assets over 192 steps" in invoke("check", path).stdout
    assert "solve_limit" in json.loads(invoke("check", path, "--json").stdout)["solver_warnings"][0]
