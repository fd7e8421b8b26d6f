"""Writes the SYNTHETIC data of docs/tutorials/trader.md. Usage: python write_market_data.py FOLDER

The numbers are made up: three weeks of a town's heat load, and of day-ahead, regulation and capacity prices.
"""

import math
import random
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2025, 2, 2, 23, tzinfo=UTC)  # a Monday begins in Denmark
HOURS = 23 * 24  # plans look two days beyond the third week
HEADING = "time,heat_load_mw,price_eur_mwh,price_up_eur_mwh,price_down_eur_mwh,mfrr_up_eur_mw_h"


def wave(position: float, period: float) -> float:
    return math.cos(2 * math.pi * position / period)


def row(hour: int, chance: random.Random) -> str:
    heat_mw = 18 + 3 * wave(hour, 130) + 2 * wave(hour - 7, 12) + chance.gauss(0, 0.3)
    price = (
        60 + 20 * wave(hour, 100) + 25 * wave(hour - 13, 24) + 20 * wave(hour - 7, 12) + chance.gauss(0, 6)
    )
    short = chance.gauss(0, 1)  # the system is regulated up in about one hour in six, and down in another
    up, down = price + 60 * max(short - 1, 0), price - 40 * max(-short - 1, 0)
    capacity = max(1.0, 0.25 * price + chance.gauss(0, 4))
    values = ",".join(f"{value:.2f}" for value in (heat_mw, price, up, down, capacity))
    return f"{START + timedelta(hours=hour):%Y-%m-%dT%H:%MZ},{values}"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder, chance = Path(sys.argv[1]), random.Random(1)
    folder.mkdir(parents=True, exist_ok=True)
    rows = [HEADING, *(row(hour, chance) for hour in range(HOURS))]
    (folder / "synthetic.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    print(f"Wrote synthetic.csv in {folder}")
