import csv
import json
from datetime import date

import numpy as np
import pytest
from openpyxl import load_workbook
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.fleet.shard import ShardService
from heatpilot.adapters.fleet.storage import save_memories
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.cli.main import app
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.fleet.fleets import Fleets
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.tanks import TankReports
from heatpilot.model.series import Series
from heatpilot.model.time import format_time
from tests.support.sites import T0
from tests.support.workbooks import sheets_in

SITE = """name = "homes"
currency = "DKK"
eur_rate = 7.5
[control]
step = "1h"
horizon = "24h"
[electricity]
fee_eur_mwh = 30
[assets.homes]
kind = "water_heaters"
tanks = "fleet.csv"
tax_eur_mwh = 20
"""
IDS = ("=2*3", "064300000000000001")


def heatpilot(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def site(tmp_path):
    (tmp_path / "fleet.csv").write_text("id\n" + "\n".join(IDS))
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def after_five_minutes(fleets, start_s=T0):
    """At 2.4 kW that is 0.2 kWh for each tank, at 1 EUR a kWh."""
    paid = Series.regular(T0, 900, [1000.0] * 4)
    fleets.agents["homes"].prices = FleetPrices("homes", T0, paid, T0 + 3600, paid)
    for at_s in (start_s, start_s + 300):
        assert not fleets.take(TankReports("homes", "g0", at_s, IDS, np.full(2, 60.0), np.full(2, 2.4)), at_s)
    return fleets.checkpoints()


def fleets_of(site):
    fleets = Fleets({})
    fleets.configure(load_site(site))
    return fleets


def test_the_folders_of_a_daemon_and_a_worker_are_added_up_and_ids_stay_text(site, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    save_memories(tmp_path / "a/fleets.npz", after_five_minutes(fleets_of(site)))
    states = [word for name in "aba" for word in ("--state", tmp_path / name)]
    with Journal(tmp_path / "b") as running:
        running.store_checkpoint(Checkpoint(fleets=after_five_minutes(fleets_of(site), T0 + 600)))
        for name in ("out.csv", "out.xlsx"):
            assert heatpilot("households", site, "2026-01", *states, "--out", tmp_path / name).exit_code == 0
    rows = rows_of(tmp_path / "out.csv")
    assert [(row["id"], row["energy_kwh"], row["cost_dkk"]) for row in rows] == [
        ("'=2*3", "0.4", "3.0"),
        (IDS[1], "0.4", "3.0"),
    ]
    assert rows[0]["basis"] == "energy measured, saving estimated"
    cells = load_workbook(tmp_path / "out.xlsx")["Households"]["B"][1:-1]
    assert [(cell.value, cell.data_type) for cell in cells] == [(tank, "s") for tank in IDS]
    first, _, total = sheets_in(tmp_path / "out.xlsx")["Households"]
    assert (first["Month"], first["Cost (DKK)"], total["Cost (DKK)"]) == (date(2026, 1, 1), 3, 6)


def test_a_worker_goes_on_with_its_own_totals_and_adopts_nobody_else_s(site, tmp_path):
    site.write_text(SITE + 'workers = { north = ["g0"] }\n')
    former, own = tmp_path / "former.npz", tmp_path / "fleets.npz"
    for start_s in (T0, T0 + 1200):
        broker, adopted = Broker.parse("mqtt://127.0.0.1:1"), [former] * former.exists()
        worker = ShardService(load_site(site), "homes", "north", broker, own, adopted)  # it is never run
        save_memories(own, after_five_minutes(worker.shard.fleets, start_s))
        former.write_bytes(own.read_bytes())
    assert heatpilot("households", site, "--state", tmp_path, "--out", tmp_path / "out.csv").exit_code == 0
    assert [row["energy_kwh"] for row in rows_of(tmp_path / "out.csv")] == ["0.4", "0.4"]


@pytest.mark.parametrize(
    ("period", "folder", "out", "said"),
    [
        ("2026-13", "", "a.csv", "is no month or year"),
        ("2025", "", "a.csv", "figures of 2025; there are some from 2026-01 to 2026-01"),
        ("2026", "none", "a.csv", "holds no state"),
        ("2026", "", "a.pdf", "end its name with .csv or .xlsx"),
    ],
)
def test_bad_input_is_refused(site, tmp_path, period, folder, out, said):
    save_memories(tmp_path / "fleets.npz", after_five_minutes(fleets_of(site)))
    result = heatpilot("households", site, period, "--state", tmp_path / folder, "--out", tmp_path / out)
    assert result.exit_code == 2 and said in result.output and not (tmp_path / out).exists()


@pytest.mark.slow
def test_a_backtest_s_statements_add_up_to_its_cost_and_saving(site, tmp_path):
    (tmp_path / "fleet.csv").write_text("count,equipment\n3,smart\n2,relay\n")
    start_s = T0 + 26 * 86_400  # 31 January
    lines = (f"{format_time(start_s + 3600 * hour)},{20 + 200 * (hour % 24 > 6)}" for hour in range(48))
    (tmp_path / "data.csv").write_text("time,price_eur_mwh\n" + "\n".join(lines))
    result = heatpilot("backtest", site, "--data", tmp_path / "data.csv", "--out", tmp_path / "out")
    assert result.exit_code == 0 and "homes, relay" in result.output
    summary, rows = (
        json.loads((tmp_path / "out/summary.json").read_text()),
        rows_of(tmp_path / "out/households.csv"),
    )
    assert [row["month"] for row in rows] == ["2026-01"] * 5 + ["2026-02"] * 5
    for key in ("cost", "saving"):
        assert sum(float(row[f"{key}_dkk"]) for row in rows) == approx(7.5 * summary[f"{key}_eur"], abs=0.05)
        a_year = sum(own["tanks"] * own[f"{key}_eur"] for own in summary["household_year"]["homes"].values())
        assert a_year == approx(summary[f"{key}_eur"] * 365 / 2)
    relay = summary["household_year"]["homes"]["relay"]
    assert relay["cost_eur"] - relay["spot_eur"] == approx(relay["energy_kwh"] * 0.05)


def test_check_says_which_hygiene_rule_holds(site, tmp_path):
    (tmp_path / "fleet.csv").write_text("count,equipment\n3,smart\n2,meter\n")
    said = heatpilot("check", site).output
    assert (
        "3 kept at 55 °C at the top" in said
        and "2 heated through to 60 °C within every 7 days, for want" in said
    )
