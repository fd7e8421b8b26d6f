"""What the benchmarks share."""

import csv
import time
from contextlib import contextmanager
from types import SimpleNamespace

from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from tests.support.needs import DATA_DIR


def recorded_year(site, year):
    """The dataset, start and end of one recorded year."""
    dataset = load_data([DATA_DIR / f"helsinki-{year}.csv"], site)
    return select_period(dataset, site, parse_time(f"{year}-01-01"), parse_time(f"{year + 1}-01-01"))


def quarter_hour_prices(start_s):
    """The 261 days of recorded quarter-hour prices, moved so that they begin on the eve of `start_s`."""
    with (DATA_DIR / "prices-quarter-hour.csv").open() as file:
        rows = list(csv.DictReader(file))
    first_s = start_s - DAY_S + parse_time(rows[0]["time"]) % DAY_S
    return Series.regular(first_s, HOUR_S / 4, [float(row["price_eur_mwh"]) for row in rows])


@contextmanager
def timed():
    """Yields an object that afterwards has `wall_s` and `cpu_s`."""
    took, wall_s, cpu_s = SimpleNamespace(), time.perf_counter(), time.process_time()
    yield took
    took.wall_s, took.cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s


def verdict(label, met):
    """Print whether a target is met. Returns 1 if it is not, for the exit status."""
    print(f"{'met   ' if met else 'MISSED'}  {label}")
    return int(not met)
