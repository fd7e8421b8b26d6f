"""Fig. 1: the demand's answer to a block of higher penalty."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.flexibility import Flexibility, respond
from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.reports.study.outcome import Part, above, below, between, directions, near

_STEP_H = 0.02
_TIMES_H = np.arange(400) * _STEP_H
_RISE, _FALL = 50, 200  # in steps
_USUAL = 0.5


def _change(penalty: float = 1.0, share: float = 0.5, capacity_h: float = 0.4, phi: float = 5.0) -> Floats:
    """Y - B, with the figure's own defaults."""
    function = Flexibility(share=share, phi=phi, k=3.0, edge=10.0)
    block, ones = np.zeros(len(_TIMES_H)), np.ones(len(_TIMES_H))
    block[_RISE:_FALL] = penalty
    return respond(function, capacity_h, 0.5, block, _USUAL * ones, _STEP_H * ones)[1] - _USUAL


def step_responses() -> Part:
    panels = {
        "u": {value: _change(penalty=value) for value in (0.25, 0.5, 1.0)},
        "Δ": {value: _change(share=value) for value in (0.25, 0.5, 1.0)},
        "C": {value: _change(capacity_h=value) for value in (0.2, 0.4, 0.8)},
        "Φ": {value: _change(phi=value) for value in (2.5, 5.0, 10.0)},
    }

    def doubled(name: str, step: int) -> float:
        _, middle, high = panels[name].values()
        return float(high[step] / middle[step])

    later = _RISE + round(1 / _STEP_H)
    results = directions(
        "Fig. 1, factor on the ",
        ("first drop if u doubles to 1", "", "a little above 1", doubled("u", _RISE), between(1, 1.5)),
        ("rebound if u doubles to 1", "", "above 1", doubled("u", _FALL), above(1)),
        ("first drop if Δ doubles", "", 2, doubled("Δ", _RISE), near(2, 0.05)),
        ("first drop if C doubles", "", 1, doubled("C", _RISE), near(1, 0.05)),
        ("drop after 1 h if C doubles", "", "above 1", doubled("C", later), above(1)),
        ("drop after 1 h if Φ doubles", "", "below 1", doubled("Φ", later), below(1)),
        ("rebound if Φ doubles", "", "above 1", doubled("Φ", _FALL), above(1)),
    )
    plots = [
        Plot(
            f"Y - B at {name} = {', '.join(f'{value:g}' for value in curves)} (share of the peak)",
            "Hours",
            _TIMES_H.tolist(),
            {label: y.tolist() for label, y in zip(("Low", "Middle", "High"), curves.values(), strict=True)},
        )
        for name, curves in panels.items()
    ]
    caption = (
        "The penalty is up from hour 1 to 4. Unless varied, Δ = 0.5, C = 0.4, Φ = 5, λ = 10 and k = 3, "
        "as published. B = 0.5, u = 1, the block's length and the varied values are assumed."
    )
    return Part(results, [Chart("Step responses (Fig. 1)", caption, figure(plots, one_scale=True))])
