"""A day's bid as text, as a page and as files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import OFFER_COLUMNS, ReserveOffer
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.money.currency import EURO, Currency
from heatpilot.model.time import format_time
from heatpilot.reports.findings import Finding, caveats
from heatpilot.reports.formats import local_time, money_amount, number, write_csv, write_text
from heatpilot.reports.page import Block, Cards, Chart, Notes, Row, Table, render_page
from heatpilot.reports.text import aligned, paragraphs
from heatpilot.reports.trading.bid_table import BidTable, bid_figure, bid_table, block_mwh
from heatpilot.reports.trading.offers import offer_tables, write_steps

BLOCK_COLUMNS = ("block", "price_eur_mwh", "buy_mw")


def bid_text(
    bid: Bid, offers: Sequence[ReserveOffer], plan: Plan, summary: dict[str, Any], zone: ZoneInfo
) -> str:
    head = [f"{caveat.label.upper()}: {caveat.text}" for caveat in caveats(summary)]
    head.append(f"Bid for {summary['day']}, made at {local_time(bid.time_s, zone)} from the initial state")
    table, money = _at_forecast(bid, plan), Currency.named_in(summary)
    tables = [_lines(each) for each in (_periods(table, zone, money), _blocks(bid, table, zone)) if each.rows]
    foot = _notes(bid, offers, money)
    foot += [line for each in offer_tables(offers, zone) for line in ("", each.title, *_lines(each))]
    return paragraphs(head, *tables, foot, [f"Note: {n}" for n in summary["notes"]])


def bid_page(
    bid: Bid, offers: Sequence[ReserveOffer], plan: Plan, summary: dict[str, Any], zone: ZoneInfo
) -> str:
    table, money = _at_forecast(bid, plan), Currency.named_in(summary)
    totals = table.totals()
    cards = [
        Finding("Buys", f"{number(totals['bought_mwh'], 1)} MWh", "at the forecast prices"),
        Finding("Sells", f"{number(totals['sold_mwh'], 1)} MWh", "at the forecast prices"),
        Finding("Expected cost", money_amount(totals["cost_eur"], money), "before fees and taxes"),
    ]
    blocks: list[Block] = [
        Cards(cards),
        Chart("The day", "", bid_figure(table, zone, "Forecast price", {})),
        Notes("Notes", [*_notes(bid, offers, money), *summary["notes"]]),
        *(each for each in (_blocks(bid, table, zone), _periods(table, zone, money)) if each.rows),
        *offer_tables(offers, zone),
    ]
    facts = [f"Made at {local_time(bid.time_s, zone)} from the initial state"]
    return render_page(f"Bid for {summary['day']}", facts, caveats(summary), blocks)


def _at_forecast(bid: Bid, plan: Plan) -> BidTable:
    return bid_table(bid, Series(plan.grid.edges_s, plan.series[PRICE]))


def _side(buy: float) -> str:
    return f"{'buy' if buy > 0 else 'sell'} {number(abs(buy), 1)}" if round(buy, 1) else "none"


def _periods(table: BidTable, zone: ZoneInfo, money: Currency) -> Table:
    columns = [("From", zone.key), ("Forecast", "EUR/MWh"), ("At the forecast", "MW"), ("At the floor", "MW")]
    columns += [("At the cap", "MW"), ("Energy", "MWh"), ("Expected cost", money.code)]
    volumes = np.array([table.buy_mw, table.most_mw, table.least_mw, table.buy_mwh]).T
    rows = [
        Row(local_time(start_s, zone), [number(price, 2), *map(_side, own), number(eur * money.eur_rate)])
        for start_s, price, own, eur in zip(
            table.edges_s, table.price_eur_mwh, volumes, table.cost_eur, strict=False
        )
    ]
    sums = [_side(table.buy_mwh.sum()), number(table.cost_eur.sum() * money.eur_rate)]
    return Table("By period", "", columns, rows, Row("Net", ["", "", "", "", *sums]))


def _blocks(bid: Bid, table: BidTable, zone: ZoneInfo) -> Table:
    columns = [("Block from", zone.key), ("Until", ""), ("Energy", "MWh"), ("Clears at a mean of", "")]
    rows = [
        Row(
            local_time(block.start_s, zone),
            [
                local_time(block.end_s, zone),
                _side(block_mwh(block)),
                f"{number(block.price_eur_mwh, 2)} EUR/MWh or {'less' if block_mwh(block) > 0 else 'more'}",
                "clears" if clears else "does not clear",
            ],
        )
        for block, clears in zip(bid.blocks, table.clears, strict=True)
    ]
    return Table("Block orders", "", [*columns, ("At the forecast", "")], rows)


def _lines(table: Table) -> list[str]:
    rows = [*table.rows, *filter(None, [table.total])]
    body = ([row.label, *row.cells] for row in rows)
    return aligned(list(zip(*zip(*table.columns, strict=True), *body, strict=True)))


def _notes(bid: Bid, offers: Sequence[ReserveOffer], money: Currency) -> list[str]:
    notes = ["The cost is before fees and taxes, and an income is negative."]
    if bid.blocks:
        notes.append("The volumes include blocks. Each clears whole, by the volume-weighted mean price.")
    if (exposure := bid.exposure) is not None:
        notes += [
            f"Expected imbalance: {number(exposure.expected_mwh, 1)} MWh, which costs "
            f"{money_amount(exposure.expected_eur, money)} at the expected spreads.",
            "If the whole day clears at the floor, the plant cannot follow "
            f"{number(exposure.at_floor_mwh, 1)} MWh of it; "
            f"at the cap, {number(exposure.at_cap_mwh, 1)} MWh.",
        ]
    if money != EURO:
        notes.append(
            f"Prices are in EUR, the exchange's currency. One EUR is {money.eur_rate:g} {money.code}."
        )
    for offer in offers:
        up, down = (sum(mw) for mw in zip(*((p.up_mw, p.down_mw) for p in offer.periods), strict=True))
        notes.append(f"{offer.reserve}: {up:g} MW·h up and {down:g} down are offered.")
    if offers:
        notes.append(
            "The bid keeps free what earlier gates have sold, or all they offer until results are in."
        )
    return notes


def block_rows(bid: Bid) -> list[tuple[float, int, float, float]]:
    """For each period of each block, its start and `BLOCK_COLUMNS`."""
    return [
        (start_s, place, block.price_eur_mwh, mw)
        for place, block in enumerate(bid.blocks, 1)
        for start_s, mw in zip(block.edges_s[:-1].tolist(), block.buy_mw, strict=True)
    ]


def write_bid(
    bid: Bid,
    offers: Sequence[ReserveOffer],
    plan: Plan,
    summary: dict[str, Any],
    zone: ZoneInfo,
    out_dir: Path,
) -> Path:
    write_text(out_dir / "bid.html", bid_page(bid, offers, plan, summary, zone))
    write_text(out_dir / "bid.json", json.dumps(summary, indent=2) + "\n")
    points = ([format_time(period.start_s), *point] for period in bid.periods for point in period.points)
    write_csv(out_dir / "bid.csv", ["start", "price_eur_mwh", "buy_mw"], points)
    # Written even if it is empty, or an earlier day's blocks would be left beside this day's curves.
    blocked = ([format_time(start_s), *rest] for start_s, *rest in block_rows(bid))
    write_csv(out_dir / "blocks.csv", ["start", *BLOCK_COLUMNS], blocked)
    if offers:
        rows = ([o.reserve, format_time(p.start_s), *p[2:6]] for o in offers for p in o.periods)
        write_csv(out_dir / "reserves.csv", ["reserve", "start", *OFFER_COLUMNS], rows)
        write_steps(offers, out_dir / "reserve-steps.csv")
    return out_dir / "bid.csv"
