"""Reads data files with regular steps."""

import csv
from collections.abc import Sequence
from pathlib import Path

from heatpilot.model.dataset import Dataset
from heatpilot.model.series import Series
from heatpilot.model.site import Site
from heatpilot.model.time import parse_time


def load_data(paths: Sequence[Path], site: Site) -> Dataset:
    series = {}
    for path in paths:
        header, *rows = csv.reader(path.read_text().splitlines())
        start_s = parse_time(rows[0][0])
        step_s = parse_time(rows[1][0]) - start_s
        for index, name in list(enumerate(header))[1:]:
            series[name] = Series.regular(start_s, step_s, [float(row[index] or "nan") for row in rows])
    return Dataset(series, ", ".join(path.name for path in paths))
