"""The trader's tutorial as printed, and the examples in the pages on markets and water heaters."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.messages.fleet_payloads import CommandPayload, ReportPayload
from heatpilot.model.messages.meter_payloads import AnswerPayload, EnergyPayload, RequestPayload
from heatpilot.model.messages.payloads import ActivationPayload
from heatpilot.policies.fleet.tank_values import classify
from tests.support.manual import blocks, follow
from tests.support.mosquitto import free_port
from tests.support.needs import program

GAS_HEAT_EUR_MWH = 54 / 0.9


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def curves(folder):
    """Each period's prices and volumes."""
    return [
        np.array(period["points"]).T for period in json.loads((folder / "bid.json").read_text())["periods"]
    ]


@pytest.mark.slow
def test_a_bid_becomes_a_position_and_a_settlement(tmp_path):
    own = {"mosquitto -p": f"{program('mosquitto')} -p", "1884": free_port(), "8080": free_port()}
    follow("tutorials/trader.md", tmp_path, own, timeout_s=600)
    folder = tmp_path / "trading"
    tuesday = rows(folder / "synthetic.csv")[15 * 24 : 16 * 24]
    assert tuesday[0]["time"] == "2025-02-17T23:00Z"

    plain = curves(folder / "bid")
    assert len(plain) == 24 and all(mw[0] > 0 and mw[-1] == 0 for _, mw in plain)
    assert np.median([prices[mw == 0][0] for prices, mw in plain]) == approx(GAS_HEAT_EUR_MWH, abs=10)

    offer = json.loads((folder / "offer" / "bid.json").read_text())["reserves"]["mfrr"]
    assert [hour["up_price"] for hour in offer[:4]] == [0] * 4
    assert offer[18]["up_price"] == approx(76 - GAS_HEAT_EUR_MWH, abs=2)
    assert curves(folder / "offer")[18][1][-1] == 5
    page = (folder / "offer" / "bid.html").read_text("utf-8")
    assert "Reserve offers" in page and ">76." in page

    # One price settles every imbalance, and in these data at most one regulation price differs from the spot.
    steps, cost_eur = rows(folder / "day" / "settlement-steps.csv"), 0
    for step, hour in zip(steps, tuesday, strict=True):
        spot, up, down = (float(hour[f"price{way}_eur_mwh"]) for way in ("", "_up", "_down"))
        position_mw, used_mw = float(step["position_mw"]), float(step["net_mw"])
        cost_eur += position_mw * spot + (used_mw - position_mw) * (up + down - spot)
    day = json.loads((folder / "day" / "settlement.json").read_text())["metered"]
    assert day["energy_eur"] + day["imbalance_eur"] == approx(cost_eur, abs=0.1)
    assert float(steps[0]["position_mw"]) == approx(30, abs=1) and day["capacity_eur"] < 0

    week = json.loads((folder / "week" / "summary.json").read_text())
    assert week["saving_eur"] / (week["capacity_income_eur"] + week["activation_income_eur"]) == approx(
        0.5, abs=0.15
    )
    assert week["unmet_mwh"] == week["undelivered_mwh"] == 0


def fleet_of(table, folder):
    (folder / "site.toml").write_text(f'name = "homes"\n{table.text}')
    return load_site(folder / "site.toml").assets["homes"]


def test_the_default_tank_is_as_worked_by_hand(tmp_path):
    fleet = fleet_of(*blocks("concepts/assets/water-heaters.md", "toml"), tmp_path)
    ratings = (np.array([value]) for value in (fleet.volume_l, fleet.power_kw, fleet.loss_w_per_k))
    drawn_kwh = fleet.mean_draw_mw * 1000 * 24 / fleet.count
    tank, _ = classify(fleet, *ratings, fleet.hot_c, np.array([drawn_kwh]))
    lost_kwh = 24 * tank.full_loss_kw[0]
    heating_h = (drawn_kwh + lost_kwh) / tank.power_kw[0]
    assert (tank.capacity_kwh[0], drawn_kwh, lost_kwh, heating_h) == approx((21.1, 11.7, 1.2, 4.3), abs=0.05)


def test_the_printed_fleets_load(tmp_path):
    (tmp_path / "fleet.csv").write_text(blocks("how-to/connect-a-fleet.md", "csv")[0].text)
    listed, relays = (fleet_of(table, tmp_path) for table in blocks("how-to/connect-a-fleet.md", "toml"))
    assert list(listed.roster.ids[-2:]) == ["house-400", "sauna-7"]
    assert relays.hygiene_rules == {"cycle": 1}
    split = fleet_of(*blocks("how-to/split-a-fleet.md", "toml"), tmp_path)
    assert split.tanks_by_worker() == {"north": 1_500_000, "south": 1_500_000}


def test_the_printed_messages_are_valid():
    printed = [*blocks("how-to/connect-a-fleet.md", "json"), *blocks("how-to/offer-reserves.md", "json")]
    for payload, block in zip((ReportPayload, CommandPayload, ActivationPayload), printed, strict=True):
        assert payload.model_validate_json(block.text).model_fields_set == json.loads(block.text).keys()
    for payload in (RequestPayload, AnswerPayload, EnergyPayload):
        (example,) = (part for part in payload.__doc__.split("\n\n") if part.lstrip().startswith("{"))
        assert payload.model_validate_json(example).model_fields_set == json.loads(example).keys()
