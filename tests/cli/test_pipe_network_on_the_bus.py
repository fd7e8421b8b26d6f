# ruff: noqa: F811
"""A pipe network through the real daemon, on Mosquitto."""

import csv

import pytest

from heatpilot.adapters.journal.reader import JournalReader
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.pipe_room import PIPE_SITE
from tests.support.processes import finished, result, started
from tests.support.sites import T0


@pytest.mark.slow
def test_the_supply_is_lowered_and_the_journal_explains_and_replays_it(mosquitto, tmp_path):
    site, data, state = tmp_path / "site.toml", tmp_path / "data.csv", ("--state", tmp_path / "state")
    site.write_text(PIPE_SITE)
    rows = (f"2026-01-05T{hour:02}:00Z,30,15" for hour in range(18))
    data.write_text("\n".join(["time,price_eur_mwh,heat_load_mw", *rows]))
    on_bus = site, "--broker", mosquitto.url
    with started("run", *on_bus, "--clock", "bus", *state):
        summary = result("simulate", *on_bus, "--data", data, "--tick", "30min")
    assert [summary[key] for key in ("limit_violations", "unmet_mwh", "cold_customer_h")] == [0, 0, 0]

    with JournalReader(tmp_path / "state") as journal:
        values = journal.cycle_at(T0 + 17 * 3600).inputs.states["pipes"].values
    assert values["supply_c"] < 72 and 0 < values["west_margin_k"] < 5
    at = "--at", "2026-01-05T17:00Z"
    told = " ".join(finished("explain", *state, *at, "--asset", "pipes")[0].split())
    assert "pipe_" not in told
    assert "is the lowest that keeps" in told and "West margin: calculated" in told
    assert result("replay", *state, *at)["differences"] == []

    finished("plan", site, "--data", data, "--hours", 6, "--out", tmp_path / "plan")
    last = list(
        csv.DictReader((tmp_path / "plan" / "plan.csv").read_text(encoding="utf-8-sig").splitlines())
    )[-1]
    assert 62 < float(last["pipes supply (°C)"]) < 72 < float(last["pipes curve (°C)"])
