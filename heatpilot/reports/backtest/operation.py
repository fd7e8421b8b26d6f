"""What a run did at which prices, in a few sentences. All of it is counted from the twins, not from plans."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.results.run import Comparison, RunRecord
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.model.time import HOUR_S
from heatpilot.reports.backtest.opening import heat_moved, joined
from heatpilot.reports.charts import is_visible
from heatpilot.reports.explain.course import TRICKLE
from heatpilot.reports.findings import NEGLIGIBLE_MWH
from heatpilot.reports.formats import amount, money_amount, span_text

_DEAR_SHARE = 0.1  # of the rows
_NAMED_UNITS = 3


def main_store(run: RunRecord) -> str | None:
    """The heat store that moved most heat."""
    moved_mwh = {
        name: float(abs(columns["heat_mw"]) @ run.grid.hours)
        for name, columns in run.assets.items()
        if "level_mwh" in columns
        and any(a.role is Role.STORE and a.heat_per_unit for a in run.site.rated[name])
    }
    return max(moved_mwh, key=moved_mwh.__getitem__, default=None)


def paragraphs(comparison: Comparison) -> dict[str, str]:
    """By topic; none on a topic of which there is nothing to say."""
    parts = {
        "Storage": _store(comparison.run),
        "Production": _units(comparison.run),
        "Electricity": _purchases(comparison),
        "Against the baseline": _largest_day(comparison),
    }
    return {topic: text for topic, part in parts.items() if (text := " ".join(part))}


def _price_matters(run: RunRecord) -> bool:
    is_electric = any(is_visible(c["electricity_mw"]) for c in run.assets.values())
    return is_electric and bool(np.ptp(run.totals[PRICE]) >= 0.005)


def _mean_price(run: RunRecord, weights: Floats) -> str:
    return money_amount(float(np.average(run.totals[PRICE], weights=weights)), run.site.money, "/MWh")


def _at_price(run: RunRecord, mwh: Floats, words: str) -> str:
    return f" {words} {_mean_price(run, mwh)}" if _price_matters(run) else ""


def _store(run: RunRecord) -> Iterator[str]:
    if (name := main_store(run)) is None:
        return
    label, heat_mw, hours = run.site.label(name), run.assets[name]["heat_mw"], run.grid.hours
    in_mwh, out_mwh = np.maximum(-heat_mw, 0) * hours, np.maximum(heat_mw, 0) * hours
    gave = f", and gave out {amount(out_mwh.sum(), 'MWh')}" if out_mwh.sum() > NEGLIGIBLE_MWH else ""
    if in_mwh.sum() <= NEGLIGIBLE_MWH:
        yield f"{label} was never charged{gave}."
        return
    took = amount(in_mwh.sum(), "MWh") + _at_price(run, in_mwh, "when power averaged")
    yield f"{label} took in {took}{gave and gave + _at_price(run, out_mwh, 'when it averaged')}."
    charging = heat_mw < -max(TRICKLE * -heat_mw.min(), NEGLIGIBLE_MW)
    spells = np.flatnonzero(np.diff(charging, prepend=False, append=False)).reshape(-1, 2).tolist()
    if len(spells) > 1:
        first, end = max(spells, key=lambda spell: in_mwh[slice(*spell)].sum())
        mwh = np.zeros_like(in_mwh)
        mwh[first:end] = in_mwh[first:end]
        start_s, end_s = run.grid.edges_s[[first, end]].tolist()
        yield (
            f"The largest charge, {amount(mwh.sum(), 'MWh')} in {span_text(end_s - start_s)}"
            f"{_at_price(run, mwh, 'at')}, began on {_local(run, start_s):%a %Y-%m-%d at %H:%M}."
        )


def _units(run: RunRecord) -> Iterator[str]:
    made_mwh, label = run.heat_made_mwh(), run.site.label
    ran = sorted((n for n in made_mwh if made_mwh[n] > NEGLIGIBLE_MWH), key=lambda name: -made_mwh[name])
    for name in ran[:_NAMED_UNITS]:
        text = f"{label(name)} made {amount(made_mwh[name], 'MWh')}"
        power_mwh = run.assets[name]["electricity_mw"] * run.grid.hours
        if abs(power_mwh.sum()) > NEGLIGIBLE_MWH:
            verb = "used" if power_mwh.sum() > 0 else "generated"
            text += _at_price(run, abs(power_mwh), f"and {verb} power at")
        yield f"{text}."
    if rest := ran[_NAMED_UNITS:]:
        who = label(rest[0]) if len(rest) == 1 else f"Another {len(rest)} units"
        yield f"{who} made {amount(sum(made_mwh[name] for name in rest), 'MWh')}."
    if idle := [label(name) for name in made_mwh if not is_visible(run.assets[name]["heat_mw"])]:
        yield f"{joined(idle) if len(idle) <= _NAMED_UNITS else f'{len(idle)} units'} stayed off."


def _purchases(comparison: Comparison) -> Iterator[str]:
    run, baseline = comparison.run, comparison.baseline
    price, hours = run.totals[PRICE], run.grid.hours
    bought_mwh, usual_mwh = (record.totals["import_mw"] * hours for record in (run, baseline))
    if not _price_matters(run) or min(bought_mwh.sum(), usual_mwh.sum()) <= NEGLIGIBLE_MWH:
        return
    yield (
        f"The power price averaged {_mean_price(run, hours)}. Before fees, the plant bought at "
        f"{_mean_price(run, bought_mwh)} and the baseline at {_mean_price(baseline, usual_mwh)}."
    )
    dear = price >= np.quantile(price, 1 - _DEAR_SHARE)
    if not dear.all():
        ours, usual = (amount(mwh[dear].sum(), "MWh") for mwh in (bought_mwh, usual_mwh))
        least = money_amount(float(price[dear].min()), run.site.money, "/MWh")
        bought = f"both bought {ours}" if ours == usual else f"it bought {ours} and the baseline {usual}"
        yield f"In the dearest {span_text(hours[dear].sum() * HOUR_S)}, from {least} up, {bought}."


def _largest_day(comparison: Comparison) -> Iterator[str]:
    """Gain or loss alike. The other days follow, since what one day gains another may have paid for."""
    run, days_eur = comparison.run, comparison.daily_saving_eur()
    day = max(days_eur, key=lambda day: abs(days_eur[day]))
    if len(days_eur) < 2 or abs(days_eur[day]) < 0.005:
        return
    rows: Bools = np.array([f"{_local(run, s):%Y-%m-%d}" == day for s in run.grid.starts_s.tolist()])
    hours = run.grid.hours * rows
    more_mwh = {
        name: float((run.assets[name]["heat_mw"] - comparison.baseline.assets[name]["heat_mw"]) @ hours)
        for name in run.heat_made_mwh()
    }
    labels = {name: run.site.label(name) for name in more_mwh}
    moved = heat_moved(more_mwh, labels, float(run.totals[HEAT_LOAD] @ hours))

    def result(eur: float) -> str:
        return f"{'gained' if eur >= 0 else 'lost'} {money_amount(abs(eur), run.site.money)}"

    weekday = f"{datetime.fromisoformat(day):%a}"
    stored_eur = (run.totals["stored_eur"] - comparison.baseline.totals["stored_eur"])[rows].sum()
    counted = ", counting the worth of stored energy" * bool(abs(stored_eur) > abs(days_eur[day]) / 2)
    yield f"The two differed most on {weekday} {day}, when the run {result(days_eur[day])}{counted}."
    causes = [f"took {moved}"] * bool(moved)
    if (store := main_store(run)) is not None and (before := int(rows.argmax()) - 1) >= 0:
        ours, usual = (record.assets[store]["level_mwh"][before] for record in (run, comparison.baseline))
        if abs(ours - usual) > max(TRICKLE * max(ours, usual), NEGLIGIBLE_MWH):
            lead = f"{amount(abs(ours - usual), 'MWh')} {'more' if ours > usual else 'less'}"
            causes.insert(0, f"began that day with {lead} in {run.site.label(store)}")
    if causes:
        yield f"It {', and '.join(causes)}."
    yield f"In the rest of the period it {result(comparison.saving_eur - days_eur[day])}."


def _local(run: RunRecord, time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, run.site.zone)
