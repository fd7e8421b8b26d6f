import numpy as np
import pytest

from heatpilot.model.messages import SeriesIssue, Telemetry
from heatpilot.model.series import Series
from heatpilot.simulators.sensors import Flaws, Sensors


def heard(**flaws):
    """Each arrival's time and reading, of 100.3 MW sent every second for 2000 s."""
    sensors = Sensors(Flaws(**flaws))
    sent = (Telemetry("hp", now_s, {"heat_mw": 100.3, "running": 1.0}) for now_s in range(2000))
    return [(truth.time_s, got) for truth in sent for got in sensors.carry([truth], truth.time_s)]


def test_noise_is_a_share_of_the_value_and_spares_flags():
    values = [reading.values for _, reading in heard(noise=0.02)]
    heat_mw = [value["heat_mw"] for value in values]
    assert (np.mean(heat_mw), np.std(heat_mw)) == pytest.approx((100.3, 2.006), abs=0.15)
    assert {value["running"] for value in values} == {1}


def test_a_reading_is_rounded_to_the_nearest_step():
    assert heard(quantum=0.5)[0][1].values["heat_mw"] == 100.5


def test_readings_are_lost_and_delayed_but_keep_their_time():
    delays_s = [now_s - reading.time_s for now_s, reading in heard(loss=0.25, latency_s=5)]
    assert len(delays_s) == pytest.approx(1500, abs=60)
    assert set(delays_s) == {1, 2, 3, 4, 5}


def test_the_seed_decides():
    flaws = {"noise": 0.1, "loss": 0.1, "latency_s": 3}
    assert heard(**flaws, seed=1) == heard(**flaws, seed=1) != heard(**flaws, seed=2)


def test_prices_are_never_lost():
    prices = SeriesIssue("price_eur_mwh", 0, Series.regular(0, 3600, [30]))
    assert Sensors(Flaws(loss=1)).carry([prices, Telemetry("hp", 0, {})], 0) == [prices]
