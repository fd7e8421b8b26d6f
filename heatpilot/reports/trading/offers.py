"""A day's offers of reserve capacity, step by step."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from heatpilot.model.market.offers import ReserveOffer, Steps
from heatpilot.model.market.reserves import DIRECTIONS
from heatpilot.model.time import format_time
from heatpilot.reports.formats import local_time, number, write_csv
from heatpilot.reports.page import Row, Table


def offer_tables(offers: Sequence[ReserveOffer], zone: ZoneInfo) -> list[Table]:
    """One for each gate."""
    tables = []
    for time_s in sorted({offer.time_s for offer in offers}):
        sides = [
            (offer, direction)
            for offer in offers
            for direction in DIRECTIONS
            if offer.time_s == time_s and offer.capacity(direction).values.any()
        ]
        if sides:
            columns = [("From", zone.key), *((f"{o.reserve} {way}", "MW at EUR/MW/h") for o, way in sides)]
            rows = [
                Row(local_time(period.start_s, zone), [_cell(o.periods[at].steps(way)) for o, way in sides])
                for at, period in enumerate(sides[0][0].periods)
            ]
            tables.append(Table(f"Reserve offers, made at {local_time(time_s, zone)}", "", columns, rows))
    return tables


def _cell(steps: Steps) -> str:
    return " + ".join(f"{mw:g} at {number(price, 2)}" for mw, price in steps) or "none"


def write_steps(offers: Sequence[ReserveOffer], path: Path) -> None:
    rows = (
        [offer.reserve, format_time(period.start_s), direction, *step]
        for offer in offers
        for period in offer.periods
        for direction in DIRECTIONS
        for step in period.steps(direction)
    )
    write_csv(path, ["reserve", "start", "direction", "mw", "price_eur_mw_h"], rows)
