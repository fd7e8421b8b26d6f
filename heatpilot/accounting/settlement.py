"""What positions, trades and reserves add to electricity that is valued at the day-ahead price."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.dealings import Dealings, summed
from heatpilot.model.imbalance import error_cost_eur
from heatpilot.model.market import delivery_day
from heatpilot.model.reserves import DIRECTIONS, price_series, sold_series
from heatpilot.model.run import RunRecord
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import POSITION, PRICE, PRICE_DOWN, PRICE_UP
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S

# Each is a cost, so what is earned is negative.
MONEY = ("imbalance_eur", "intraday_eur", "activation_eur", "capacity_eur")


def settlement(
    site: Site, edges_s: Floats, net_mw: Floats, series: Mapping[str, Series], dealings: Dealings
) -> dict[str, Floats]:
    """For each row of metered net consumption: `MONEY`, as far as it applies, the position and the imbalance.

    `series` holds the prices, the day-ahead position and the reserves that were sold. A row without a
    position has no imbalance, and a regulation price that is missing is taken to be the day-ahead price.
    """

    def means(name: str) -> Floats:
        return series.get(name, EMPTY).means(edges_s)

    hours, price = np.diff(edges_s) / HOUR_S, means(PRICE)
    up, down = (np.where(np.isnan(p), price, p) for p in (means(PRICE_UP), means(PRICE_DOWN)))
    rows: dict[str, Floats] = {}
    if site.market.imbalance != "none":
        position_mw = means(POSITION) + dealings.traded_mw(edges_s) - dealings.activated_mw(edges_s)
        rows[POSITION] = position_mw = np.where(np.isnan(position_mw), net_mw, position_mw)
        short_mwh = _netted_mw(site, edges_s, net_mw - position_mw) * hours
        rows["imbalance_mw"] = short_mwh / hours
        rows["imbalance_eur"] = error_cost_eur(short_mwh, price, up, down, site.market.imbalance)
    if dealings.trades:
        paid = summed(((t.start_s, t.end_s, t.buy_mw * t.price_eur_mwh) for t in dealings.trades), edges_s)
        rows["intraday_eur"] = (paid - dealings.traded_mw(edges_s) * price) * hours
    if site.reserves or dealings.activations:
        rows["activation_eur"], rows["capacity_eur"] = np.zeros((2, len(hours)))
    for order in dealings.activations:
        within = slice(
            max(int(edges_s.searchsorted(order.start_s, "right")) - 1, 0), edges_s.searchsorted(order.end_s)
        )
        up_mwh = summed([(order.start_s, order.end_s, order.up_mw)], edges_s)[within] * hours[within]
        regulated = (up if order.up_mw > 0 else down)[within]
        paid = np.where(np.isnan(order.price_eur_mwh), regulated, order.price_eur_mwh)
        rows["activation_eur"][within] -= up_mwh * (paid - price[within])
    for name, reserve in site.reserves.items():
        for direction in DIRECTIONS[: 1 if reserve.product == "fcr_n" else 2]:  # one price buys both ways
            paid = np.nan_to_num(means(price_series(name, direction)), nan=reserve.price_eur_mw_h)
            rows["capacity_eur"] -= np.nan_to_num(means(sold_series(name, direction))) * paid * hours
    return rows


def settle(run: RunRecord, series: Mapping[str, Series], dealings: Dealings) -> RunRecord:
    """The run, whose meter has valued all electricity at the day-ahead price, with its settlement."""
    if not len(run.grid) or not (run.site.market.has_position or run.site.reserves):
        return run
    totals = dict(run.totals)
    rows = settlement(run.site, run.grid.edges_s, totals["import_mw"] - totals["export_mw"], series, dealings)
    added_eur = sum(rows[name] for name in MONEY if name in rows)
    totals["cost_eur"] = totals["cost_eur"] + added_eur
    if "cash_flow_eur" in totals:
        totals["cash_flow_eur"] = totals["cash_flow_eur"] - added_eur
    return replace(run, totals=totals | rows)


def _netted_mw(site: Site, edges_s: Floats, short_mw: Floats) -> Floats:
    """Rows within one settlement period share its mean."""
    starts_s, lengths_s = edges_s[:-1], np.diff(edges_s)
    # By the CEST day: in winter a change of the rules takes effect an hour early.
    blocks, block_of = np.unique((starts_s + 2 * HOUR_S) // DAY_S, return_inverse=True)
    days = (delivery_day(block * DAY_S + 12 * HOUR_S) for block in blocks.tolist())
    period_s = np.array([site.market.rules_on(day).settlement_period_s for day in days])[block_of]
    _, period_of = np.unique(starts_s // period_s * period_s, return_inverse=True)
    netted: Floats = (np.bincount(period_of, short_mw * lengths_s) / np.bincount(period_of, lengths_s))[
        period_of
    ]
    return netted
