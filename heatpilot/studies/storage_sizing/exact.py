"""What follows from the published parameters alone."""

from heatpilot.model.aggregation import ward_distance
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.house import Scheme
from heatpilot.reports.study.outcome import Part, Result, near
from heatpilot.studies.sizing.weather import interval
from heatpilot.studies.storage_sizing.community import BAU, DR
from heatpilot.studies.storage_sizing.experiments import YEARS_MWH

_BOUNDS_MWH = {BAU: (25.72, 32.61), DR: (11.58, 16.40)}


def exact_results() -> Part:
    """Only the bounds are printed in the paper. The others were worked out from its equations and Table 1."""
    houses = Buildings.model_validate({"kind": "buildings", "count": 1})
    house, frost = houses.house, houses.house.sources(-10.0, 0.0)
    steady = house.settled(21.0, frost)

    def steady_w(outdoor_c: float) -> float:
        sources = house.sources(outdoor_c, 0.0)
        return houses.floor_m2 * float(house.holding_w_m2(house.settled(21.0, sources), sources))

    def cooled_c(steps: int, scheme: Scheme) -> float:
        state = steady
        for _ in range(steps):
            state = house.step(6 / steps, scheme).after(state, frost)
        return float(state.air)

    fast_h, slow_h = house.time_constants_h()
    rows = [
        ("A house's steady heat at -10 °C", "W", 3707, steady_w(-10), 0.5),
        ("A house's steady heat at 0 °C", "W", 2627, steady_w(0), 0.5),
        ("Its mass at -10 °C", "°C", 19.137, steady.mass, 0.0005),
        ("Its short time constant", "h", 0.556, fast_h, 0.0005),
        ("Its long time constant", "h", 32.66, slow_h, 0.005),
        ("Its air after 6 h unheated: exact", "°C", 15.52, cooled_c(1, "exact"), 0.005),
        ("The same as printed, in six steps", "°C", 16.52, cooled_c(6, "printed"), 0.005),
        ("The same as printed, in one step", "°C", 17.87, cooled_c(1, "printed"), 0.005),
        ("Ward distance of {0, 1} and {5, 6, 6}", "", 64.07, ward_distance(2, [0.5], 3, [17 / 3]), 0.005),
    ]
    for case, published in _BOUNDS_MWH.items():
        bounds = zip(("lower", "upper"), published, interval(*YEARS_MWH[case], 19, 1.96), strict=True)
        rows += [(f"Table 2, {case}: {side} bound", "MWh", given, mwh, 0.01) for side, given, mwh in bounds]
    return Part(
        [
            Result(name, unit, given, float(value), "exact", near(given, tolerance))
            for name, unit, given, value, tolerance in rows
        ]
    )
