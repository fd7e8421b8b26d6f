# ruff: noqa: F811
"""Series of grid limits through the real daemon, on Mosquitto."""

import pytest
from pytest import approx

from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.processes import finished, result, started

SITE = """
name = "test"
control = { mode = "auto", step = "1h", horizon = "4h" }
electricity = { export_mw = 0, export_series = "export_limit_mw" }
[assets]
farm = { kind = "wind", capacity_mw = 20, series = "wind_mw" }
boiler = { kind = "electric_boiler", heat_mw = 6 }
gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 30 }
"""


@pytest.mark.slow
def test_the_boiler_takes_what_cannot_be_exported_and_explain_names_the_limit(mosquitto, tmp_path):
    site, data, state = tmp_path / "site.toml", tmp_path / "data.csv", ("--state", tmp_path / "state")
    site.write_text(SITE)
    rows = (f"2026-01-05T{hour:02}:00Z,100,10,20,{limit_mw}" for hour, limit_mw in enumerate([25, 16, 9]))
    data.write_text("\n".join(["time,price_eur_mwh,heat_load_mw,wind_mw,export_limit_mw", *rows]))
    on_bus = site, "--broker", mosquitto.url
    with started("run", *on_bus, "--clock", "bus", *state):
        summary = result("simulate", *on_bus, "--data", data)
    # The boiler takes 0, 4 and 6 MW, and in the last hour 5 MW are curtailed.
    assert summary["cost_eur"] == approx(30 * (10 + 6 + 4) - 100 * (20 + 16 + 9))
    assert summary["curtailed_mwh"] == approx(5) and summary["limit_violations"] == 0
    assert "export limit of 9" in finished("explain", *state, "--at", "2026-01-05T02:00Z")[0]
