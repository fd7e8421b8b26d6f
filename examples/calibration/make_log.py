"""Prints a noisy plant log from a backtest of a site with one heat network.

python make_log.py BACKTEST_DIR ASSET DATA_FILE > log.csv
"""

import csv
import random
import sys
from itertools import pairwise
from pathlib import Path


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row.get("case", "run") == "run"]


def main(folder: str, asset: str, data_file: str) -> None:
    noise = random.Random(0).gauss
    totals = {row["time"]: row for row in rows_of(Path(folder, "totals.csv"))}
    weather = {row["time"]: row["outdoor_c"] for row in rows_of(Path(data_file))}
    pipes = [row for row in rows_of(Path(folder, "assets.csv")) if row["asset"] == asset]
    print("time,supply_c,far_supply_c,heat_load_mw,produced_mw,outdoor_c")
    for before, row in pairwise(pipes):
        load_mw = float(totals[row["time"]]["heat_load_mw"])
        # A backtest reads the far end as each step ends, and a log holds means.
        far_c = (float(before["far_supply_c"]) + float(row["far_supply_c"])) / 2
        values = (
            noise(float(row["supply_c"]), 0.1),
            noise(far_c + 0.7, 0.1),  # this thermometer is off
            load_mw * noise(1, 0.01),
            (load_mw - float(row["heat_mw"])) * noise(1, 0.01),
        )
        print(row["time"], *(f"{value:.2f}" for value in values), weather[row["time"]], sep=",")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
