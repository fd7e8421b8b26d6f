"""The house of Bashir et al.: 180 m², no gains, 21 °C. The figures are recomputed from their Table 1."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.linalg import expm

from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.physics.house import HouseNodes
from tests.support.houses import houses, village

ONE = Buildings.model_validate(houses(1))
HOUSE, COLD = ONE.house, ONE.sources({"outdoor_c": -10.0})


def test_steady_heat_and_time_constants():
    assert 1e6 * ONE.usual_mw({"outdoor_c": np.array([-10, 0])}) == approx([3707, 2627], abs=0.5)
    assert HOUSE.settled(21, COLD).mass == approx(19.137, abs=5e-4)
    assert HOUSE.time_constants_h() == approx((0.556, 32.66), rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "steps_h", "air_c"),
    [
        ("exact", [6], 15.52),
        ("exact", [1] * 6, 15.52),
        ("exact", [0.001, 3.7, 0.299, 2], 15.52),
        ("printed", [1] * 6, 16.52),
        ("printed", [6], 17.87),
    ],
)
def test_six_hours_unheated(scheme, steps_h, air_c):
    state = HOUSE.settled(21, COLD)
    for hours in steps_h:
        state = HOUSE.step(hours, scheme).after(state, COLD)
    assert state.air == approx(air_c, abs=0.005)


@pytest.mark.parametrize("hours", [1 / 360, 0.25, 7, 500])
def test_a_step_is_the_matrix_exponential(hours):
    air = np.array([-5.98, 5.16, 0.29 * -10 + 0.05 * 10 + 0.48 * 18 + 25]) / 3.616
    mass = np.array([5.16, -5.49, 0.33 * -10]) / 31.14
    expected = expm(hours * np.array([air, mass, [0, 0, 0]])) @ [20, 18, 1]
    assert HOUSE.step(hours).after(HouseNodes(20, 18), COLD, 25) == approx(expected[:2], rel=1e-10)


def test_the_estimate_finds_the_mass_and_the_gains_that_the_model_lacks():
    """From a settled start, though the mass is 3 K colder, and with 2 W/m² that the site file omits."""
    state, known, step = HouseNodes(21.0, 16.137), {}, HOUSE.step(0.25)
    for index in range(4 * 60):
        heat_w_m2 = 25 if index % 24 < 12 else 16
        state = step.after(state, COLD, heat_w_m2 + 2)
        reading = {"offset_k": 0.0, "indoor_c": state.air, "heating_mw": heat_w_m2 * 180e-6}
        known = ONE.estimate(reading, known, {"outdoor_c": -10.0}, 900.0 * index)
    assert known["mass_c"] == approx(state.mass, abs=0.01)
    assert known["unexplained_w_m2"] == approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"floor_m2": 18000}, "heater_kw: 7 kW cannot keep 18000 m² warm"),
        ({"in_load": True}, "in_load: the load_share of main is 0"),
        ({"in_load": True, "supply": "electricity"}, "in_load: electrically heated"),
        ({"tax_eur_mwh": 5}, "tax_eur_mwh: these houses use no electricity"),
    ],
)
def test_keys_that_contradict_each_other(keys, message):
    with pytest.raises(ValidationError, match=message):
        village(**keys)
