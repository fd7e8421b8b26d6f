"""A well, a battery and a wind farm with round numbers."""

from heatpilot.model.snapshot import AssetState
from tests.support.sites import T0

NO_END_VALUE = {"objective": {"value_stored_heat": False}}


def well(**keys):
    """A COP of 4 up to 4 MW, and 1 for the fifth. Half of what it injects arrives. The ground is free."""
    return {
        "kind": "deep_well",
        "extraction_curve": [[0, 0], [1, 4], [2, 5]],
        "injection_curve": [[0, 0], [4, 2]],
        "input_to_heat": 1,
        "seasonal_swing_mwh": 0,
        "ground_eur_mwh": 0,
        **keys,
    }


def ground(ground_mwh):
    return AssetState(T0, {"heat_mw": 0.0, "injection_mw": 0.0, "ground_mwh": ground_mwh})


def battery(**keys):
    """Empty, and 90 % efficient each way."""
    return {
        "kind": "battery",
        "capacity_mwh": 20,
        "power_mw": 10,
        "loss_per_hour": 0,
        "initial_mwh": 0,
        **keys,
    }


def wind(**keys):
    return {"kind": "wind", "capacity_mw": 10, "series": "wind_mw", **keys}
