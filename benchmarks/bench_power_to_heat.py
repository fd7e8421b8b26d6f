"""A year of the power-to-heat study's daily windows, with all its options and the precedence rule."""

import sys

from benchmarks.common import timed, verdict
from heatpilot.papers.power_to_heat import study
from heatpilot.papers.power_to_heat.economics import MarketCase, run_market
from heatpilot.papers.power_to_heat.inputs import ALL_LOADS, PV_MW, WIND_MW, Scheme, Tariff, city_series
from heatpilot.papers.power_to_heat.matching import MatchCase, run_matching
from heatpilot.studies.hourly import load_hourly
from tests.support.needs import DATA_DIR

EVERYTHING = Scheme(
    PV_MW, WIND_MW, heat_pump=True, boiler=True, tanks=4, accumulation=True, shifted=ALL_LOADS
)


def main():
    import cvxpy  # noqa: F401  Compiling is timed, importing is not.

    city = city_series(load_hourly([DATA_DIR / "helsinki-2016.csv"], study.SERIES, study.TIMEZONE))
    runs = {
        "matching": lambda: (
            f"surplus {run_matching(MatchCase(city, EVERYTHING, True)).surplus_percent:.3f} %"
        ),
        "cash flow": lambda: f"{run_market(MarketCase(city, EVERYTHING, Tariff())).cash_meur_a:.3f} M EUR",
    }
    missed = 0
    for name, run in runs.items():
        with timed() as took:
            result = run()
        print(
            f"{name}: {city.hours // 24} windows in {took.wall_s:.1f} s ({took.cpu_s:.1f} s of CPU), {result}"
        )
        missed += verdict(f"{name} in under 10 s", took.wall_s < 10)
    return missed


if __name__ == "__main__":
    sys.exit(main())
