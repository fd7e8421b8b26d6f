# ruff: noqa: F811
"""A mixed fleet through `run` and `simulate` on Mosquitto."""

from contextlib import closing

import pytest

from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.store import Journal
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.needs import recorded
from tests.support.processes import finished, result, started

SITE = """name = "test"
[control]
mode = "auto"
step = "1h"
horizon = "24h"
[assets.homes]
kind = "water_heaters"
tanks = "fleet.csv"
"""


@pytest.mark.slow
def test_a_week_costs_the_same_as_its_backtest_and_replays_without_the_csv(mosquitto, tmp_path):
    site, tanks, state = tmp_path / "site.toml", tmp_path / "fleet.csv", tmp_path / "state"
    site.write_text(SITE)
    tanks.write_text("id,gateway,count,volume_l,power_kw\nsmall,a,12,200,2\nlarge,b,8,500,6\n")
    week = ("--data", recorded("helsinki-2016.csv"), "--start", "2016-05-10", "--end", "2016-05-17")
    with (
        (tmp_path / "daemon.log").open("w") as log,
        started("run", site, "--broker", mosquitto.url, "--clock", "bus", "--state", state, stderr=log),
    ):
        on_bus = result("simulate", site, *week, "--broker", mosquitto.url)
    assert on_bus["cost_eur"] == pytest.approx(result("backtest", site, *week)["cost_eur"], rel=0.001)
    assert on_bus["local_control_share"] == 0

    tanks.unlink()
    assert "homes" in finished("explain", "--state", state)[0]
    assert result("replay", "--state", state)["agrees"]
    with JournalReader(state) as journal:
        # A daemon that is slow to start gets the first tick twice, and names a tank as it refuses that.
        assert "small-1" not in str([e for e in journal.events(0, 2e9) if e.data.get("fault") != "duplicate"])
    with closing(Journal(state)) as store:
        assert len(store.load_checkpoint().fleets["homes"].ids) == 20
