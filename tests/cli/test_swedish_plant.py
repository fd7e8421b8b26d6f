# ruff: noqa: F811
"""A made-up plant in kronor with every kind of price, curve and outage, through the daemon on Mosquitto."""

import json
import socket

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.processes import result, started

SITE = """
name = "mora"
timezone = "Europe/Stockholm"
currency = "SEK"
eur_rate = 10
control = { mode = "auto", step = "1h", horizon = "4h", gap = 0 }
electricity = { fee_sek_mwh = 100, export_fee_sek_mwh = 20, netting = false }

[fuels.chips]
price_sek_mwh = [{ from = 2025-01-01, value = 200 }, { from = 2026-01-06, value = 240 }]
quota = [{ from = 2026-01-05, to = 2026-01-06, mwh = 1000 }]

[fuels.pellets]
price_sek_mwh = 400

[assets.chp]
kind = "chp"
heat_mw = 6
min_load_mw = 2
heat_efficiency = 0.6
power_efficiency = 0.2
fuel = "chips"
upkeep_sek_mwh = 50
start_cost_sek = [["0h", 100], ["8h", 300]]
outages = [{ from = 2026-01-06T01:00:00, to = 2026-01-06T03:00:00 }]

[assets.boiler]
kind = "fuel_boiler"
heat_mw = 20
min_load_mw = 2
efficiency = [[0.1, 0.5], [1, 0.8]]
fuel = "pellets"
start_cost_sek = 500
min_up = "7d"

[assets.hp]
kind = "heat_pump"
heat_mw = 4
cop = [[-10, 2], [10, 4]]
capacity_mw = [[-10, 2], [10, 4]]
availability = "hp_share"

[assets.sewage]
kind = "heat_pump"
heat_mw = 2
cop = "sewage_cop"
capacity_mw = "sewage_mw"
commissioned = 2026-01-06

[assets.electric]
kind = "electric_boiler"
heat_mw = 1
efficiency = 1
closed = 2026-01-06

[assets.sun]
kind = "solar_thermal"
area_m2 = 5000
eta0 = 0.8
a1_w_m2_k = 2
a2_w_m2_k2 = 0
mean_c = 50

[assets.mill]
kind = "heat_source"
heat_mw = 2
price_sek_mwh = 100
must_take = true

[assets.cooler]
kind = "cooler"
heat_mw = 5
cost_sek_mwh = 10
"""
PERIOD = ["--data", "data.csv", "--start", "2026-01-05T22:00Z", "--end", "2026-01-06T02:00Z"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    head = "time,price_sek_mwh,heat_load_mw,outdoor_c,irradiance_w_m2,hp_share,sewage_cop,sewage_mw\n"
    rows = (f"2026-01-{5 + hour // 24:02}T{hour % 24:02}:00Z,200,20,0,375,0.5,4,1\n" for hour in range(48))
    (tmp_path / "data.csv").write_text(head + "".join(rows))


def run(*words, status=0):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stderr if status else done.stdout


def cost_by_hand_sek():
    """All but the boiler give what they can. That burns 4 MW for its first 2 MW, and 21 for the other 18."""

    def boiler(heat_mw):
        return 400 * (4 + (heat_mw - 2) * 21 / 18)

    def chp(chips_sek_mwh):
        return 10 * chips_sek_mwh + 6 * 50 - 2 * (200 - 20)

    # The sun gives 1 MW, the mill 2, and the heat pump half of 3 at a COP of 3.
    always, sewage, electric, left_mw = 2 * 100 + 0.5 * 300, 0.25 * 300, 300, 20 - 4.5 - 1
    hours = [electric + chp(200) + boiler(left_mw - 6), sewage + chp(240) + boiler(left_mw - 6)]
    return 300 + 500 + 4 * always + sum(hours) + 2 * (sewage + boiler(left_mw))


@pytest.mark.slow
def test_the_daemon_costs_what_the_backtest_does_and_a_plan_from_it_sees_the_outage_end(mosquitto):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    on_bus = "site.toml", "--broker", mosquitto.url
    with started("run", *on_bus, "--clock", "bus", "--state", "state", "--http", address):
        simulated = result("simulate", *on_bus, *PERIOD)
        planned = json.loads(run("plan", "site.toml", "--from", f"http://{address}", "--json"))
    backtest = json.loads(run("backtest", "site.toml", *PERIOD, "--json"))
    assert simulated["cost_eur"] == approx(backtest["cost_eur"]) == cost_by_hand_sek() / 10
    assert simulated["limit_violations"] == simulated["unmet_mwh"] == 0

    assert "tripped" not in str(planned["state"])
    assert planned["assets"]["chp"]["heat_mw"] == approx([0, 6, 6, 6])
    assert planned["assets"]["electric"]["heat_mw"] == approx([0] * 4)

    explained = " ".join(run("explain", "--state", "state").split())
    assert "costs 467 SEK/MWh" in explained and "its cost for the last MW" in explained
    assert "eur" not in explained.lower()


def test_a_sized_cooler_shows_the_heat_that_it_takes(tmp_path):
    data = tmp_path / "data.csv"
    data.write_text(data.read_text().replace(",200,20,", ",200,1,"))
    words = ["--assets", "cooler", "--investment", "cooler=1000", "--no-replay", "--workers", "1", "--json"]
    cooler = json.loads(run("size", "site.toml", *PERIOD, *words))["assets"]["cooler"]
    # The sun and the mill give 2 MW more than the load.
    assert (cooler["size"], cooler["output_mwh"]) == approx((2, 2 * 8760), rel=0.005)


def test_check_names_the_series_as_the_site_does():
    assert "  price_sek_mwh: 2026" in run("check", "site.toml", "--data", "data.csv")


@pytest.mark.parametrize(
    "command",
    [
        "invest --assets hp --investment hp=1",
        "size --assets hp --investment hp=1",
        "sweep --vary assets.hp.heat_mw=3,4",
    ],
)
def test_the_flag_for_a_currency_is_not_taken_for_the_discount_rate(command, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text(data.read_text().replace("price_sek", "price_dkk"))
    words = [*command.split(), "site.toml", "--data", "data.csv"]
    assert "as in --eur-rate DKK=" in run(*words, status=2)
    assert "--eur-rate DKK=7.46" in run(*words, "--rate", "DKK=7.46", status=2)
    assert "error: --eur-rate: cannot read" in run(*words, "--eur-rate", "7.46", status=2)
