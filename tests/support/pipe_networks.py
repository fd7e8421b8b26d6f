"""Small pipe networks, and steady conditions for them."""

import numpy as np

from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.simulators.network.circuit import Steps


def pipe(start, to, length_m=1000, diameter_mm=100, **keys):
    return {"from": start, "to": to, "length_m": length_m, "diameter_mm": diameter_mm, **keys}


def layout_of(**keys):
    usual = {"kind": "pipe_network", "ramp_k_per_h": 6, "peak_mw": 10, "critical_points": {"end": 55}}
    return PipeNetwork.model_validate(usual | keys)


def steady(count, step_s, load_mw, curve_c, outdoor_c=None):
    one = np.ones(count)
    weather = None if outdoor_c is None else one * outdoor_c
    return Steps(np.arange(count) * float(step_s), one * step_s / 3600, one * load_mw, one * curve_c, weather)


def arrival_s(course_c, step_s):
    """When a rising course is half way from its first value to its last."""
    half_c = (course_c[0] + course_c[-1]) / 2
    after = np.argmax(course_c >= half_c)
    return step_s * np.interp(half_c, course_c[after - 1 : after + 1], [after - 1, after])
