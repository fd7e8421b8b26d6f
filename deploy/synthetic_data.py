"""Prints a data file of made-up prices, load and weather for this year and the next."""

from datetime import UTC, datetime

from heatpilot.model.time import format_time
from heatpilot.simulators.synthetic import synthetic_year

if __name__ == "__main__":
    this_year = datetime.now(UTC).year
    for year in (this_year, this_year + 1):
        series = synthetic_year(year).series
        if year == this_year:
            print("time", *series, sep=",")
        times_s = series["price_eur_mwh"].edges_s[:-1]
        for time_s, *values in zip(times_s, *(one.sample(times_s) for one in series.values()), strict=True):
            print(format_time(time_s), *(f"{value:.2f}" for value in values), sep=",")
