"""Settles a period's accounts, and sets them beside another way to have run the plant."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from heatpilot.markets.settlement import settlement
from heatpilot.model.account import Account
from heatpilot.model.arrays import Floats
from heatpilot.model.reserves import DIRECTIONS, price_series, sold_series
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import POSITION, PRICE, PRICE_DOWN, PRICE_UP
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.statement import COST_ITEMS, Books, Case, Statement, Stretch
from heatpilot.model.time import HOUR_S
from heatpilot.model.varying import value_of
from heatpilot.policies import hindsight
from heatpilot.policies.peaks import other_import_mw, starting_peak
from heatpilot.policies.rules import plan_by_rules

Rival = Callable[[Window], Case]
_METERS_AGREE = 0.02


def draw_up(
    books: Books, period: str, start_s: float, end_s: float, shadow: Rival | None = None
) -> Statement:
    """Steps in control are compared with `rules`; or, given `shadow`, the other steps with that."""
    stretches = []
    doubts_h: dict[str, float] = defaultdict(float, standby=books.standby_s / HOUR_S)
    for site, recorded, compared in _stretches(books, controlled=shadow is None):
        edges_s = np.array([recorded[0].start_s, *(step.end_s for step in recorded)])
        published = books.series.get(PRICE, EMPTY).means(edges_s)
        steps = [_repriced(site, *pair) for pair in zip(recorded, published.tolist(), strict=True)]
        rows = _rows(site, steps, edges_s, books)
        for key, doubted in _doubts(site, recorded, edges_s, books):
            doubts_h[key] += float(np.diff(edges_s) @ np.array(doubted)) / HOUR_S
        stretch = Stretch(edges_s, rows, _metered(site, steps, rows))
        if compared:
            window = hindsight.window_of(site, steps)
            other, ours = (shadow or by_rules)(window), stretch.metered.stored_mwh
            more_mwh = {name: ours[name] - mwh for name, mwh in other.stored_mwh.items() if name in ours}
            more_eur = sum(mwh * hindsight.worth_eur_mwh(window, name) for name, mwh in more_mwh.items())
            stretch = Stretch(edges_s, rows, stretch.metered, other, sum(more_mwh.values()), more_eur)
        stretches.append(stretch)
    doubts_h = {key: hours for key, hours in doubts_h.items() if hours}
    site = books.steps[-1].site
    return Statement(site, period, start_s, end_s, shadow is not None, stretches, doubts_h, books.damaged)


def by_rules(window: Window) -> Case:
    """It buys just what it uses at the day-ahead price, so it has no imbalances, and sells no reserves."""
    site, hours, plan = window.snapshot.site, window.grid.hours, plan_by_rules("baseline", window)
    totals = {"energy_eur": float(plan.total("electricity_mw") * hours @ window.series[PRICE])}
    totals |= _grid_charges(window, plan.assets)
    totals["sales_eur"] = -sum(
        float(
            value_of(site.heat_networks[name].sales_eur_mwh, window.series) * (n.load_mw - n.unmet_mw) @ hours
        )
        for name, n in plan.networks.items()
    )
    totals["running_eur"] = plan.cost_eur - sum(totals.values())
    totals |= {"co2_t": plan.co2_t, "unmet_mwh": float(plan.unmet_mw @ hours)}
    stored_mwh = hindsight.stored_change_mwh(site, window.snapshot.states, hindsight.last_values(plan.assets))
    return Case(totals, energies_mwh(plan.assets, hours), stored_mwh)


def energies_mwh(assets: Mapping[str, Mapping[str, Floats]], hours: Floats) -> dict[str, dict[str, float]]:
    return {
        name: {f"{key}h": float(columns[key] @ hours) for key in ("heat_mw", "electricity_mw")}
        for name, columns in assets.items()
    }


def _grid_charges(window: Window, assets: Mapping[str, Mapping[str, Floats]]) -> dict[str, float]:
    site, fees_eur, peak_eur = window.snapshot.site, 0.0, 0.0
    for key in site.grid_connections:
        behind = (c["electricity_mw"] for n, c in assets.items() if site.assets[n].connection == key)
        drawn_mw = sum(behind, np.zeros(len(window.grid)))
        fees_eur += float(
            np.maximum(drawn_mw, 0.0) * site.fee_eur_mwh(key, window.series) @ window.grid.hours
        )
        if key in site.peak_connections:
            peak = starting_peak(window, key)
            for import_mw, end_s in zip(
                drawn_mw + other_import_mw(window, key), window.grid.ends_s, strict=True
            ):
                peak = peak.after(site, key, float(import_mw), float(end_s))
            peak_eur += peak.charged_eur
    return {"fees_eur": fees_eur, "peak_eur": peak_eur}


def _stretches(books: Books, controlled: bool) -> list[tuple[Site, list[Account], bool]]:
    """Each with whether it is to be compared."""
    found: list[tuple[Site, list[Account], bool]] = []
    for account, site in books.steps:
        compared = account.controlled == controlled and hindsight.is_whole(site, account)
        last = found[-1] if found else None
        if last and last[0] is site and last[2] == compared and last[1][-1].end_s == account.start_s:
            last[1].append(account)
        else:
            found.append((site, [account], compared))
    return found


def _hours(step: Account) -> float:
    return (step.end_s - step.start_s) / HOUR_S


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


def _rows(site: Site, steps: Sequence[Account], edges_s: Floats, books: Books) -> dict[str, Floats]:
    def row(step: Account) -> dict[str, float]:
        sold_eur = _hours(step) * sum(
            value_of(table.sales_eur_mwh, step.series) * step.series[table.load_series] * table.load_share
            for table in site.heat_networks.values()
        )
        return {
            PRICE: step.series[PRICE],
            "net_mw": step.import_mw,
            "energy_eur": step.electricity_eur - step.fees_eur - step.peak_eur,
            "fees_eur": step.fees_eur,
            "peak_eur": step.peak_eur,
            "running_eur": step.running_eur + float(sold_eur),
            "sales_eur": -float(sold_eur),
            "co2_t": step.co2_t,
        }

    listed = [row(step) for step in steps]
    rows = {key: np.array([each[key] for each in listed]) for key in listed[0]}
    series = {**books.series, PRICE: Series(edges_s, rows[PRICE])}
    rows |= settlement(site, edges_s, rows["net_mw"], series, books.dealings)
    return rows | {"cost_eur": np.sum([rows[key] for key in COST_ITEMS if key in rows], axis=0)}


def _metered(site: Site, steps: Sequence[Account], rows: Mapping[str, Floats]) -> Case:
    assets: dict[str, Counter[str]] = {name: Counter() for name in site.assets}
    for step in steps:
        for name, values in step.assets.items():
            assets[name].update(
                {f"{key}h": values[key] * _hours(step) for key in ("heat_mw", "electricity_mw")}
            )
        for name, costs in step.asset_costs.items():
            assets[name].update(costs)
    totals = {key: float(rows[key].sum()) for key in (*COST_ITEMS, "co2_t") if key in rows}
    return Case(totals, assets, hindsight.stored_change_mwh(site, steps[0].states, steps[-1].assets))


def _doubts(
    site: Site, steps: Sequence[Account], edges_s: Floats, books: Books
) -> Iterator[tuple[str, Sequence[bool]]]:
    """For each thing that may be missing, the steps in which it is."""

    def lacks(name: str) -> np.ndarray:
        return np.isnan(books.series.get(name, EMPTY).sample((edges_s[:-1] + edges_s[1:]) / 2))

    yield "day_ahead_price", lacks(PRICE).tolist()
    yield "asset_unheard", [step.assets.keys() != site.assets.keys() for step in steps]
    yield "co2_factors", [not site.emits] * len(steps)
    yield "asset_costs", [not step.asset_costs for step in steps]
    yield (
        "other_load",
        [abs(s.import_mw - _assets_mw(s)) > _METERS_AGREE * abs(s.import_mw) + 1e-3 for s in steps],
    )
    regulated = books.dealings.activated_mw(edges_s) != 0
    if site.market.imbalance != "none":
        yield "position", lacks(POSITION).tolist()
        regulated |= ~lacks(POSITION)
    yield "regulation_price", (regulated & (lacks(PRICE_UP) | lacks(PRICE_DOWN))).tolist()
    asked = np.zeros(len(steps), dtype=bool)
    for name, reserve in site.reserves.items():
        for direction in DIRECTIONS[: 1 if reserve.product == "fcr_n" else 2]:
            sold_mw = books.series.get(sold_series(name, direction), EMPTY).means(edges_s)
            asked |= (sold_mw > 0) & lacks(price_series(name, direction))
    yield "capacity_price", asked.tolist()
