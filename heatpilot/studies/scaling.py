"""Scales recorded series to a paper's published totals."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.wind import Wind
from heatpilot.model.errors import InputError
from heatpilot.model.series_names import WIND_SPEED
from heatpilot.studies.hourly import Hourly


def require_means(hourly: Hourly, *names: str) -> None:
    for name in names:
        if not hourly.series[name].mean() > 0:
            raise InputError(
                f"{hourly.source}: {name} has no mean above zero; give a year of recorded values"
            )


def with_mean(shape: Floats, mean: float) -> Floats:
    scaled: Floats = shape * mean / (shape.mean() or 1.0)
    return scaled


def wind_share(speed_m_s: Floats, capacity_factor: float) -> Floats:
    """The `wind` kind's curve, with the speeds scaled until it has this capacity factor."""
    turbine = Wind.model_validate({"kind": "wind", "capacity_mw": 1.0})
    # The search stops short of storms, where more wind gives less.
    low, high = 0.0, 7.0 / float(speed_m_s.mean())
    for _ in range(40):
        scale = (low + high) / 2
        share = np.asarray(turbine.potential_mw({WIND_SPEED: scale * speed_m_s}))
        low, high = (scale, high) if share.mean() < capacity_factor else (low, scale)
    return share


def without_daily_cycle(speed_m_s: Floats) -> Floats:
    days_m_s = speed_m_s.reshape(-1, 24)
    evened: Floats = (days_m_s / np.maximum(days_m_s.mean(axis=0), 0.1)).ravel()
    return evened
