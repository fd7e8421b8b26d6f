"""Writes the SYNTHETIC exports of docs/tutorials/planner.md. Usage: python write_exports.py FOLDER

The numbers are made up. Only the formats are real: a meter export as a Finnish spreadsheet saves it, and
day-ahead prices as ENTSO-E sends them. They hold four weeks with the spring clock change, as a planner would
have them at six on Monday 7 April 2025: readings until then, and prices for the rest of that day.
"""

import math
import random
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

START = datetime(2025, 3, 10, tzinfo=UTC)
METERED_H, PRICED_H = 28 * 24 + 3, 28 * 24 + 22
HOUR = timedelta(hours=1)
LOCAL = ZoneInfo("Europe/Helsinki")


def wave(position: float, period: float) -> float:
    return math.cos(2 * math.pi * position / period)


def meter_export(chance: random.Random) -> str:
    """A town's heat in kWh per hour, under a title, in local time and with decimal commas."""
    lines = ["Synthetic example: made-up readings", "", "Time;Heat (kWh);Outdoor temperature (°C)"]
    for hour in range(METERED_H):
        time = (START + hour * HOUR).astimezone(LOCAL)
        outdoor_c = 1 + 4 * wave(hour, 130) + 3 * wave(time.hour - 15, 24)
        heat_mw = 6 + 1.4 * (17 - outdoor_c) + 1.5 * wave(time.hour - 7, 12) + chance.gauss(0, 0.4)
        lines.append(f"{time:%d.%m.%Y %H:%M};" + f"{1000 * heat_mw:.0f};{outdoor_c:.1f}".replace(".", ","))
    return "\r\n".join(lines) + "\r\n"


def price_export(chance: random.Random) -> str:
    """An A44 document of curve type A03, which omits a price that equals the one before."""
    points, previous = [], None
    for hour in range(PRICED_H):
        clock = (START + hour * HOUR).astimezone(LOCAL).hour
        shape = 25 * wave(clock - 13, 24) + 25 * wave(clock - 8, 12)
        price = max(0.0, round(50 + 35 * wave(hour, 100) + shape + chance.gauss(0, 6), 2))
        if price != previous:
            points.append(
                f"<Point><position>{hour + 1}</position><price.amount>{price}</price.amount></Point>"
            )
        previous = price
    body = "\n      ".join(points)
    return f"""<?xml version="1.0" encoding="utf-8"?>
<!-- Synthetic example: made-up prices -->
<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
  <type>A44</type>
  <TimeSeries>
    <in_Domain.mRID codingScheme="A01">10YFI-1--------U</in_Domain.mRID>
    <contract_MarketAgreement.type>A01</contract_MarketAgreement.type>
    <currency_Unit.name>EUR</currency_Unit.name>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
    <curveType>A03</curveType>
    <Period>
      <timeInterval>
        <start>{START:%Y-%m-%dT%H:%MZ}</start>
        <end>{START + PRICED_H * HOUR:%Y-%m-%dT%H:%MZ}</end>
      </timeInterval>
      <resolution>PT60M</resolution>
      {body}
    </Period>
  </TimeSeries>
</Publication_MarketDocument>
"""


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder, chance = Path(sys.argv[1]), random.Random(1)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "synthetic-meter.csv").write_bytes(meter_export(chance).encode("cp1252"))
    (folder / "synthetic-prices.xml").write_bytes(price_export(chance).encode())
    print(f"Wrote synthetic-meter.csv and synthetic-prices.xml in {folder}")
