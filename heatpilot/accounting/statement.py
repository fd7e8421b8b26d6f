"""Settles a period's accounts, and sets them beside another way to have run the plant."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from heatpilot.accounting.breakdown import breakdown, itemised, less_stored
from heatpilot.accounting.calculated import by_rules
from heatpilot.accounting.costs import heat_sales_eur
from heatpilot.accounting.deals import settled_deals
from heatpilot.accounting.settlement import Settled, quarter_cuts_s, settled
from heatpilot.accounting.stored_energy import level_value_eur_mwh, stored_change_mwh
from heatpilot.model.cycle import METER_ERROR
from heatpilot.model.market.reserves import DIRECTIONS, price_series, sold_series
from heatpilot.model.quantities import Floats
from heatpilot.model.results.accounts import (
    COST_ITEMS,
    Account,
    JournalPeriod,
    Saving,
    SettledCase,
    Statement,
    Stretch,
)
from heatpilot.model.results.fuel import fuel_use, quota_standing
from heatpilot.model.results.saving import Costs
from heatpilot.model.series import EMPTY, Series, TimeGrid
from heatpilot.model.series_names import (
    POSITION,
    PRICE,
    PRICE_DOWN,
    PRICE_IMBALANCE,
    PRICE_UP,
    QUOTA_LEFT,
    SCARCITY,
    of_fuel,
)
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Hold, Snapshot, Window
from heatpilot.model.time import HOUR_S

Rival = Callable[[Window], SettledCase]
_METERS_AGREE = 0.02


def draw_up(
    journal_period: JournalPeriod, period: str, start_s: float, end_s: float, shadow: Rival | None = None
) -> Statement:
    """Steps in control are compared with `rules`; or, given `shadow`, the other steps with that."""
    stretches, priced = [], []
    doubts_h: dict[str, float] = defaultdict(float, standby=journal_period.standby_s / HOUR_S)
    for site, recorded, compared in _stretches(journal_period, controlled=shadow is None):
        stretch, series = _settled(site, recorded, journal_period, (shadow or by_rules) if compared else None)
        for key, doubted in _doubts(site, recorded, stretch.edges_s, journal_period):
            doubts_h[key] += float(np.diff(stretch.edges_s) @ np.array(doubted)) / HOUR_S
        stretches.append(stretch)
        priced.append((site, series))
    doubts_h = {key: hours for key, hours in doubts_h.items() if hours}
    site = journal_period.steps[-1].site
    return Statement(
        site,
        period,
        start_s,
        end_s,
        shadow is not None,
        stretches,
        doubts_h,
        journal_period.damaged,
        fuels=_fuels(journal_period),
        deals=settled_deals(priced, journal_period.deals),
    )


def estimate_saving(journal_period: JournalPeriod) -> Saving | None:
    """The settlement of the latest stretch, if the site was in control and every asset was heard."""
    site, recorded, compared = _stretches(journal_period, controlled=True)[-1]
    if not compared:
        return None
    stretch, _ = _settled(site, recorded, journal_period, by_rules)
    assert stretch.calculated is not None
    ours, baseline = (
        {item: case.totals.get(item, 0.0) for item in COST_ITEMS}
        for case in (stretch.metered, stretch.calculated)
    )
    span_s, costs_eur = (
        (recorded[0].start_s, recorded[-1].end_s),
        (sum(ours.values()), sum(baseline.values())),
    )
    return Saving(
        *span_s,
        *costs_eur,
        stretch.more_stored_eur,
        ours,
        baseline,
        stretch.breakdown,
        stretch.calculated.totals["unmet_mwh"],
        sum((rows.totals()["stand_in_income_eur"] for rows in stretch.reserves), 0.0),
        sum(_short_mwh(site, step) for step in recorded),
    )


def _short_mwh(site: Site, step: Account) -> float:
    """Where the units' meters lack more of the load than their errors explain."""
    short_mw = 0.0
    for network, table in site.heat_networks.items():
        load_mw = float(table.load_mw(step.series) or 0.0)
        shares = {name: site.assets[name].heat_shares.get(network, 0.0) for name in step.assets}
        gap_mw = load_mw - sum(share * step.assets[name]["heat_mw"] for name, share in shares.items())
        short_mw += gap_mw * (gap_mw > 2 * METER_ERROR * load_mw)
    return short_mw * _hours(step)


def metered_stretches(journal_period: JournalPeriod) -> list[Stretch]:
    """Every step as it is settled, and compared with nothing."""
    found = _stretches(journal_period, controlled=True)
    return [_settled(site, recorded, journal_period, None)[0] for site, recorded, _ in found]


def _settled(
    site: Site, recorded: Sequence[Account], journal_period: JournalPeriod, rival: Rival | None
) -> tuple[Stretch, dict[str, Series]]:
    """With the series that it was priced by."""
    edges_s = np.array([recorded[0].start_s, *(step.end_s for step in recorded)])
    published = journal_period.series.get(PRICE, EMPTY).means(edges_s)
    steps = [_repriced(site, *pair) for pair in zip(recorded, published.tolist(), strict=True)]
    series = _priced(journal_period, edges_s, np.array([step.series[PRICE] for step in steps]))
    (rows, reserves), shape_eur = _rows(site, steps, edges_s, series, journal_period)
    metered = _metered(site, steps, rows, shape_eur)
    if rival is None:
        return Stretch(edges_s, rows, metered, reserves=reserves), series
    other = rival(window := _window_of(site, steps, TimeGrid(edges_s)))
    more_mwh = {
        n: mwh - other.stored_mwh[n] for n, mwh in metered.stored_mwh.items() if n in other.stored_mwh
    }
    eur_mwh = {name: level_value_eur_mwh(window, name) for name in more_mwh}
    more_eur = sum(mwh * eur_mwh[name] for name, mwh in more_mwh.items())
    costs = (
        less_stored(case.costs, {name: case.stored_mwh[name] * worth for name, worth in eur_mwh.items()})
        for case in (metered, other)
    )
    return Stretch(
        edges_s, rows, metered, other, sum(more_mwh.values()), more_eur, reserves, breakdown(*costs)
    ), series


def _window_of(site: Site, steps: Sequence[Account], grid: TimeGrid) -> Window:
    """The load, weather, prices and outages of unbroken steps, from the state in which they began."""
    names = set.intersection(*(set(step.series) for step in steps))
    series = {
        name: np.array([step.series[name] for step in steps]) for name in names if not name.endswith(SCARCITY)
    }
    # What the plant sold binds no other way to run it.
    series |= {sold_series(name, way): np.zeros(len(steps)) for name in site.reserves for way in DIRECTIONS}
    holds = {
        name: tuple(Hold(step.start_s, step.end_s, None) for step in steps if name in step.out_of_service)
        for name in site.assets
    }
    states = {name: replace(state, available=True) for name, state in steps[0].states.items()}
    snapshot = Snapshot(
        site, steps[0].start_s, {}, states, holds=holds, quota_left_mwh=_left_mwh(site, steps[0])
    )
    return Window(snapshot, grid, series, {})


def _left_mwh(site: Site, step: Account) -> dict[str, float]:
    """Of each quota in force, as the step began."""
    return {
        fuel: step.series[key] for fuel in site.fuels if (key := of_fuel(fuel, QUOTA_LEFT)) in step.series
    }


def _fuels(journal_period: JournalPeriod) -> dict[str, dict[str, Any]]:
    """By name, with each quota as it stood after its last step. Older accounts have no fuel."""
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    quotas: dict[str, dict[date, dict[str, Any]]] = defaultdict(dict)
    for step, site in journal_period.steps:
        left_mwh = _left_mwh(site, step)
        for name, fuel in site.fuel_names.items():
            if "fuel_mwh" in (costs := step.asset_costs.get(name, {})):
                sums[fuel].update(costs)
                if fuel in left_mwh:
                    left_mwh[fuel] -= costs["fuel_mwh"]
        for span in site.quotas:
            if span.holds_at(step.start_s) and span.fuel in left_mwh:
                quotas[span.fuel][span.quota.first_day] = quota_standing(span, left_mwh[span.fuel])
    site = journal_period.steps[-1].site
    return {
        name: fuel_use(site, name, own["fuel_mwh"], own["fuel_eur"])._asdict()
        | {"quotas": [*quotas[name].values()]}
        for name, own in sums.items()
    }


def _stretches(journal_period: JournalPeriod, controlled: bool) -> list[tuple[Site, list[Account], bool]]:
    """Each with whether it is to be compared."""
    found: list[tuple[Site, list[Account], bool]] = []
    for account, site in journal_period.steps:
        whole = account.assets.keys() == site.assets.keys() and set(site.series_needed) <= set(account.series)
        compared = whole and account.controlled == controlled
        last = found[-1] if found else None
        if last and last[0] is site and last[2] == compared and last[1][-1].end_s == account.start_s:
            last[1].append(account)
        else:
            found.append((site, [account], compared))
    return found


def _hours(step: Account) -> float:
    return (step.end_s - step.start_s) / HOUR_S


def _energy_eur(step: Account) -> float:
    return step.electricity_eur - step.fees_eur - step.peak_eur


def _assets_mw(step: Account) -> float:
    return sum(values["electricity_mw"] for values in step.assets.values())


def _repriced(site: Site, step: Account, published: float) -> Account:
    """At the price as it was last published, and with what older releases did not record."""
    booked = step.series[PRICE]
    net_mw = _assets_mw(step)
    if math.isnan(step.import_mw):
        has_fees = any(connection.fee_eur_mwh for connection in site.grid_connections.values())
        fees_eur = step.electricity_eur - net_mw * _hours(step) * booked if has_fees else 0.0
        step = replace(step, import_mw=net_mw, fees_eur=fees_eur)
    if math.isnan(published):
        return step
    more_eur_mw = (published - booked) * _hours(step)
    costs = {name: dict(items) for name, items in step.asset_costs.items()}
    for name in costs.keys() & step.assets.keys():
        more_eur = step.assets[name]["electricity_mw"] * more_eur_mw
        costs[name]["electricity_eur"] = costs[name].get("electricity_eur", 0.0) + more_eur
    return replace(
        step,
        series={**step.series, PRICE: published},
        electricity_eur=step.electricity_eur + net_mw * more_eur_mw,
        asset_costs=costs,
    )


def _priced(journal_period: JournalPeriod, edges_s: Floats, booked: Floats) -> dict[str, Series]:
    """The series, with a day-ahead price for every quarter-hour: as published, or else as `booked`."""
    cuts_s = quarter_cuts_s(edges_s)
    published = journal_period.series.get(PRICE, EMPTY).means(cuts_s)
    prices = np.where(np.isnan(published), Series(edges_s, booked).sample(cuts_s[:-1]), published)
    return {**journal_period.series, PRICE: Series(cuts_s, prices)}


def _rows(
    site: Site,
    steps: Sequence[Account],
    edges_s: Floats,
    series: Mapping[str, Series],
    journal_period: JournalPeriod,
) -> tuple[Settled, float]:
    """With the part of `energy_eur` that only the site's meter shows, by the quarter-hour."""

    def row(step: Account) -> dict[str, float]:
        sold_eur = heat_sales_eur(site, step.series, _hours(step))
        return {
            PRICE: step.series[PRICE],
            "net_mw": step.import_mw,
            "energy_eur": _energy_eur(step),
            "fees_eur": step.fees_eur,
            "peak_eur": step.peak_eur,
            "running_eur": step.running_eur + sold_eur,
            "sales_eur": -sold_eur,
            "co2_t": step.co2_t,
        }

    listed = [row(step) for step in steps]
    rows = {key: np.array([each[key] for each in listed]) for key in listed[0]}
    cuts_s, prices = series[PRICE].edges_s, series[PRICE].values
    pieces = [piece for step in steps for piece in step.quarters or [(step.end_s, math.nan)]]
    ends_s, means_mw = np.array(pieces).T
    metered_mw = Series(np.append(edges_s[0], ends_s), means_mw)
    # A step was valued at its mean price, and the price and the consumption may both have moved within it.
    off_mw = metered_mw.means(cuts_s) - Series(edges_s, rows["net_mw"]).sample(cuts_s[:-1])
    shape_eur = np.nan_to_num(off_mw) * prices * np.diff(cuts_s) / HOUR_S
    rows["energy_eur"] = rows["energy_eur"] + np.add.reduceat(shape_eur, cuts_s.searchsorted(edges_s[:-1]))
    traded = settled(site, edges_s, rows["net_mw"], series, journal_period.deals, metered_mw)
    rows |= traded.rows
    rows["cost_eur"] = np.sum([rows[key] for key in COST_ITEMS if key in rows], axis=0)
    return Settled(rows, traded.reserves), float(shape_eur.sum())


def _metered(
    site: Site, steps: Sequence[Account], rows: Mapping[str, Floats], shape_eur: float
) -> SettledCase:
    assets: dict[str, Counter[str]] = {name: Counter() for name in site.assets}
    for step in steps:
        for name, values in step.assets.items():
            assets[name].update(
                {f"{key}h": values[key] * _hours(step) for key in ("heat_mw", "electricity_mw")}
            )
        for name, costs in step.asset_costs.items():
            assets[name].update(costs)
    totals = {key: float(rows[key].sum()) for key in (*COST_ITEMS, "co2_t") if key in rows}
    older = np.array([not step.asset_costs for step in steps])
    of_no_asset: Costs = {
        (None, "energy_eur"): shape_eur + sum(_energy_eur(step) for step in steps if not step.asset_costs),
        (None, "running_eur"): float(rows["running_eur"] @ older),
    }
    stored_mwh = stored_change_mwh(site, steps[0].states, steps[-1].assets)
    return SettledCase(totals, assets, stored_mwh, {**itemised(site, totals, assets), **of_no_asset})


def _doubts(
    site: Site, steps: Sequence[Account], edges_s: Floats, journal_period: JournalPeriod
) -> Iterator[tuple[str, Sequence[bool]]]:
    """For each thing that may be missing, the steps in which it is."""

    def lacks(name: str) -> np.ndarray:
        return np.isnan(journal_period.series.get(name, EMPTY).sample((edges_s[:-1] + edges_s[1:]) / 2))

    yield "day_ahead_price", lacks(PRICE).tolist()
    yield "asset_unheard", [step.assets.keys() != site.assets.keys() for step in steps]
    yield "co2_factors", [not site.emits] * len(steps)
    yield "asset_costs", [not step.asset_costs for step in steps]
    yield (
        "other_load",
        [abs(s.import_mw - _assets_mw(s)) > _METERS_AGREE * abs(s.import_mw) + 1e-3 for s in steps],
    )
    activated = np.zeros(len(steps), dtype=bool)
    for order in journal_period.deals.activations:
        if math.isnan(order.price_eur_mwh):
            activated |= (edges_s[:-1] < order.end_s) & (edges_s[1:] > order.start_s)
    unregulated = lacks(PRICE_UP) | lacks(PRICE_DOWN)
    unpriced = activated & unregulated
    if site.market.imbalance != "none":
        yield "position", lacks(POSITION).tolist()
        no_price = ~lacks(POSITION) & lacks(PRICE_IMBALANCE)
        if site.market.imbalance == "single_price":  # two prices were those of mFRR by definition
            yield "imbalance_price", (no_price & ~unregulated).tolist()
        unpriced |= no_price & unregulated
    yield "regulation_price", unpriced.tolist()
    asked = np.zeros(len(steps), dtype=bool)
    for name, reserve in site.reserves.items():
        for direction in DIRECTIONS[: 1 if reserve.product == "fcr_n" else 2]:
            sold_mw = journal_period.series.get(sold_series(name, direction), EMPTY).means(edges_s)
            recorded = reserve.capacity_prices(direction) or ""
            asked |= (sold_mw > 0) & lacks(price_series(name, direction)) & lacks(recorded)
    yield "capacity_price", asked.tolist()
