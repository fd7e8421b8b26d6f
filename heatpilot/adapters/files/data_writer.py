"""Writes series as a data file."""

import csv
import math
from collections.abc import Mapping
from typing import TextIO

import numpy as np

from heatpilot.model.series import Series
from heatpilot.model.time import format_time
from heatpilot.reports.files import spreadsheet_text


def write_data(series: Mapping[str, Series], out: TextIO) -> None:
    """A row for each time at which a step begins. A longer step repeats its value; a gap is an empty cell."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", *map(spreadsheet_text, series)])
    starts = [one.edges_s[:-1] for one in series.values()]
    times_s = np.unique(np.concatenate([np.zeros(0), *starts]))
    columns = [one.sample(times_s).tolist() for one in series.values()]
    for time_s, *values in zip(times_s.tolist(), *columns, strict=True):
        writer.writerow(
            [format_time(time_s), *(f"{v + 0.0:.12g}" if math.isfinite(v) else "" for v in values)]
        )
