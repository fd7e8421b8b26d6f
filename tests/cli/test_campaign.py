"""`heatpilot campaign` as a user runs it."""

import json
import os
import time

import pytest

from tests.support.processes import finished, outcome, started
from tests.support.sites import REFERENCE_SITE


def flat_data(folder, days):
    hours = [f"2026-01-{day + 1:02}T{hour:02}:00Z,30,100\n" for day in range(days) for hour in range(24)]
    (folder / "data.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(hours))
    return folder / "data.csv"


@pytest.mark.slow
def test_a_short_period_without_a_saving_fails_with_a_hint(tmp_path):
    site = tmp_path / "site.toml"  # without a store, merit order is the best that can be done
    site.write_text(REFERENCE_SITE.read_text().partition("[assets.tank]")[0])
    out, err = finished("campaign", site, "--data", flat_data(tmp_path, 3), "--json", status=1)
    assert not json.loads(out)["checks"]["a saving against rules"]
    assert "so short a period" in err


@pytest.mark.slow
def test_a_stop_leaves_no_temporary_journal(tmp_path):
    data, temporary = flat_data(tmp_path, 31), tmp_path / "temporary"
    temporary.mkdir()
    env = {**os.environ, "TMPDIR": str(temporary)}
    with started("campaign", REFERENCE_SITE, "--data", data, env=env) as process:
        while not list(temporary.glob("*/journal.sqlite")):
            assert process.poll() is None
            time.sleep(0.02)
        process.terminate()
        assert "interrupted" in outcome(process, status=1)[1]
    assert not list(temporary.iterdir())
