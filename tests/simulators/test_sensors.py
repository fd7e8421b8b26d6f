import numpy as np
import pytest

from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.series import Series
from heatpilot.model.site.flaws import Flaws, PlantFlaws
from heatpilot.model.time import DAY_S
from heatpilot.simulators.sensors import Sensors
from tests.support.sites import make_site, pump, store

SITE = make_site(hp=pump(200), tank=store(100))


def through(truths, seed=0, **flaws):
    """Each arrival's time and reading."""
    sensors = Sensors(SITE, PlantFlaws({truths[0].source: Flaws.model_validate(flaws)}, seed))
    return [(truth.time_s, got) for truth in truths for got in sensors.carry([truth], truth.time_s)]


def heard(**flaws):
    """Of 100.3 MW sent every second for 2000 s."""
    values = {"heat_mw": 100.3, "running": 1.0, "in_state_s": 7.0}
    return through([Telemetry("hp", now_s, values) for now_s in range(2000)], **flaws)


@pytest.mark.parametrize("key", ["noise", "meter_noise"])
def test_noise_is_a_share_of_the_value_and_spares_flags(key):
    values = [reading.values for _, reading in heard(**{key: 0.02})]
    heat_mw = [value["heat_mw"] for value in values]
    assert (np.mean(heat_mw), np.std(heat_mw)) == pytest.approx((100.3, 2.006), abs=0.15)
    assert {value["running"] for value in values} == {1}


def test_a_bias_is_in_the_load_meter_and_not_in_the_thermometer():
    [(_, got)] = through([Telemetry("site", 0, {"heat_load_mw": 50, "outdoor_c": 10})], meter_bias=-0.02)
    assert got.values == {"heat_load_mw": 49, "outdoor_c": 10}


def test_a_reading_is_rounded_to_the_nearest_step():
    assert heard(quantum=0.5)[0][1].values["heat_mw"] == 100.5


def test_a_level_moves_in_steps_and_its_drift_is_bounded():
    def levels(truths_mwh, **flaws):
        truths = [Telemetry("tank", n * DAY_S, {"level_mwh": mwh}) for n, mwh in enumerate(truths_mwh)]
        return [got.values["level_mwh"] for _, got in through(truths, **flaws)]

    assert levels([4, 6, 14, 97], level_step=0.1) == [0, 10, 10, 100]
    assert levels([50] * 400, level_drift=0.03) == pytest.approx([50, 53, 50, 47] * 100)


def test_slow_telemetry_comes_at_once_and_then_at_its_period():
    first_s, *times_s = (now_s for now_s, _ in heard(report_every="90s"))
    assert first_s == 0 and set(np.diff(times_s)) == {90}
    hourly = [Telemetry("hp", hour * 3600, {"heat_mw": 1}) for hour in range(5)]
    assert len(through(hourly, report_every="90s")) == 5


def test_on_change_reports_a_move_beyond_its_dead_band_and_a_trip():
    truths = [
        Telemetry("hp", now_s, {"heat_mw": mw, "in_state_s": now_s}, available=now_s < 5)
        for now_s, mw in enumerate([100, 100.6, 101.2, 101.2, 0, 0, 0])
    ]
    assert [now_s for now_s, _ in through(truths, on_change=0.01)] == [0, 2, 4, 5]
    assert len(heard(on_change=0.01, report_every="500s")) == 5


def test_a_device_stamps_with_its_own_clock_and_may_send_no_run_state():
    now_s, got = heard(clock_ahead_s=-45, sends_run_state=False)[100]
    assert (now_s, got.time_s, got.values) == (100, 55, {"heat_mw": 100.3})


def test_readings_are_lost_and_delayed_but_keep_their_time():
    delays_s = [now_s - reading.time_s for now_s, reading in heard(loss=0.25, latency="5s")]
    assert len(delays_s) == pytest.approx(1500, abs=60)
    assert set(delays_s) == {1, 2, 3, 4, 5}


def test_the_seed_decides():
    flaws = {"noise": 0.1, "loss": 0.1, "latency": "3s"}
    assert heard(**flaws, seed=1) == heard(**flaws, seed=1) != heard(**flaws, seed=2)


def test_prices_are_never_lost():
    prices = SeriesIssue("price_eur_mwh", 0, Series.regular(0, 3600, [30]))
    sensors = Sensors(SITE, PlantFlaws({"hp": Flaws(loss=1)}))
    assert sensors.carry([prices, Telemetry("hp", 0, {})], 0) == [prices]
