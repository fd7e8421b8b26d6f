"""A business case: two sites run through the same recorded years, and what the difference is worth."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from statistics import fmean
from typing import Any, NamedTuple

from heatpilot.accounting.stored_energy import cost_and_stored_eur, owners_heat_value_eur_mwh
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.results.run import RunRecord, simulated_draws
from heatpilot.model.series import Dataset
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, format_time
from heatpilot.policies.portfolio import Policy
from heatpilot.reports.invest.findings import caveats, flat_tables
from heatpilot.simulators.feeds import Feeds
from heatpilot.simulators.optimum import has_optimum, optimum
from heatpilot.studies.appraisal import DEFAULT_LIFETIME_YEARS, Appraisal, Costs, costs_of
from heatpilot.studies.cases import MapCases, mapper
from heatpilot.studies.invest import sites
from heatpilot.studies.invest.variations import VARIATIONS
from heatpilot.studies.years import Totals, Year, YearRun, recorded_run, recorded_years, run_year

Row = dict[str, Any]
_SIDES = ("with", "without")
_RATE_STEP = 0.02
# Unmet heat and demand that differ by less than this are the same but for rounding.
_SAME_MWH = 0.005
# A search that ends with more doubt than this share of the gain tells less than the relaxed optimum.
_MOST_DOUBT = 0.25
_RECORDED = ("recorded", 0.0)


@dataclass(frozen=True, slots=True)
class BusinessCase:
    runs: Mapping[tuple[str, str], RunRecord]  # by the year's label, and `with` or `without`
    _summary: Row

    def summary(self) -> Row:
        """What `heatpilot invest --json` prints."""
        return deepcopy(self._summary)

    def tables(self) -> dict[str, list[Row]]:
        """The rows of `differences`, `years`, `runs`, `cash_flows` and `sensitivities`."""
        return flat_tables(self.summary())


def business_case(
    site: Site,
    data: Dataset | Callable[[Site], Dataset],
    *,
    against: Site | None = None,
    assets: Sequence[str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    rate: float = 0.08,
    lifetime_years: int | None = None,
    investment: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    policy: Policy = "milp",
    perfect_foresight: bool = False,
    horizon_s: float | str | None = None,
    vary: Sequence[str] = tuple(VARIATIONS),
    swing: float = 0.2,
    map_cases: MapCases | None = None,
) -> BusinessCase:
    """What `site` is worth beside `against`, or else beside itself without `assets`.

    `data` may be a function that reads it for a site, since the two can need different series.
    `investment` and `fixed` are in the site's currency. `horizon_s` is a length, or `auto`.
    """
    _check(rate, swing, vary)
    given = [{name: v / site.eur_rate for name, v in (one or {}).items()} for one in (investment, fixed)]
    if (against is None) == (assets is None):
        raise InputError(
            "say in one way what to compare the site with: --set KEY=VALUE for a change to it, "
            "--against OTHER for another site file, or --assets NAMES for the site without them"
        )
    if against is None:
        costs_of(site, assets or (), given[0], given[1])  # each must be there, and have a price
        against = sites.without(site, assets or ())
    if (site.objective.kind == "cash_flow") != (against.objective.kind == "cash_flow"):
        raise InputError("objective.kind: only one site counts its owner's cash flow; set it alike in both")
    costs = sites.added_costs(site, against, given[0], given[1], lifetime_years)

    pair, notes = sites.in_force((site, against))
    years, data_notes = _shared_years(pair, data, start_s, end_s)
    if any(year.share < 1 for year in years[0]):
        pair, level_notes = sites.equally_filled(pair)
        notes += level_notes
    if against.money != site.money:
        rates = " and ".join(f"{one.eur_rate:g} {one.currency}" for one in (site, against))
        notes.append(f"Each site's money is converted at its own rate to the euro: {rates}")
    if "fuel" in vary and not any(asset.burns_fuel for one in pair for asset in one.assets.values()):
        vary, notes = [name for name in vary if name != "fuel"], [*notes, "no asset burns fuel"]
    dated = sites.dated_assets(pair)
    pair, horizon = sites.with_horizon(pair, horizon_s)
    changes = [(name, change) for name in vary for change in (-swing, swing)]
    study = _Study(pair, years, policy, perfect_foresight, map_cases or mapper())
    runs, recorded, foreseen, varied = study.run(changes)

    # A change that costs nothing has no lifetime that could cut short those of the others.
    every = [part for parts in costs.values() for part in parts]
    paid = [part for part in every if part.investment_eur or part.fixed_eur_per_year]
    unpaid = every or [Costs(0.0, 0.0, lifetime_years or DEFAULT_LIFETIME_YEARS)]
    base = Appraisal(paid or unpaid, [row["gain_eur"] for row in recorded], rate)
    for row, gain_eur in zip(recorded, foreseen.gains_eur, strict=True):
        row["npv_if_every_year_eur"] = replace(base, gains_eur=[row["gain_eur"]]).npv_eur
        row["perfect_foresight_gain_eur"] = gain_eur
    alike = all(row["like_for_like"] for row in recorded)
    sensitivities = [row | {"like_for_like": alike} for row in _without_a_run(base, swing)]
    for (name, change), gains in varied.items():
        row = _sensitivity(name, 1 + change, replace(base, gains_eur=gains.gains_eur), gains.method)
        sensitivities.append(row | {"like_for_like": alike and gains.alike})
    dataset = years[0][0].dataset
    feeds = Feeds(site, dataset, perfect_foresight)
    summary = {
        "site": site.name,
        "against": against.name,
        "timezone": site.timezone,
        **site.money.stated(),
        "differences": [
            {"key": change.key, "without": change.old, "with": change.new}
            for change in sites.differences(site, against)
            if change.key not in sites.HORIZON_KEYS or pair[0].control != pair[1].control
        ],
        "assets": {name: _summed(parts) for name, parts in costs.items()},
        "whole_assets": list(assets or ()),
        "pipes_in_one_site": sorted(_pipe_networks(site) ^ _pipe_networks(against)),
        "unpriced": [
            name
            for name in sites.enlarged(site, against)
            if name in costs and name not in given[0] and not _summed(costs[name])["investment_eur"]
        ],
        "dated": dated,
        **base.summary(),
        "perfect_foresight": {
            "gain_eur_per_year": fmean(foreseen.gains_eur),
            "npv_eur": replace(base, gains_eur=foreseen.gains_eur).npv_eur,
            "method": foreseen.method,
            "like_for_like": foreseen.alike,
        },
        "start": recorded[0]["start"],
        "end": recorded[-1]["end"],
        "horizon": horizon,
        "like_for_like": alike,
        "recorded_years": recorded,
        "sensitivities": _ranked(sensitivities, base.npv_eur),
        "objective": site.objective.kind,
        "burners": [name for name in costs if (site.assets | against.assets)[name].burns_fuel],
        "policy": policy,
        "foresight": "perfect" if perfect_foresight else "forecast",
        "measured_weather": list(feeds.stand_ins),
        **feeds.archive_use(years[0][0].start_s, years[0][-1].end_s),
        "data": dataset.source,
        "synthetic": dataset.synthetic,
        **simulated_draws(site),
        "notes": list(dict.fromkeys([*notes, *data_notes])),
    }
    summary["warnings"] = [f"{caveat.label}: {caveat.text}" for caveat in caveats(summary)]
    return BusinessCase(runs, summary)


def _check(rate: float, swing: float, vary: Sequence[str]) -> None:
    if not 0 <= rate < 1:
        raise InputError(f"--rate: {rate:g} is not from 0 to below 1; write 8 % as 0.08")
    if not 0 < swing < 1:
        raise InputError(f"--swing: {swing:g} is not between 0 and 1; write 20 % as 0.2")
    for name in set(vary) - VARIATIONS.keys():
        raise InputError(
            f"--vary: {name!r} is no price to vary; {suggest(name, VARIATIONS)} (or none, alone)"
        )


def _shared_years(
    pair: sites.Pair, data: Dataset | Callable[[Site], Dataset], start_s: float | None, end_s: float | None
) -> tuple[list[list[Year]], list[str]]:
    """Each site's years, over the time for which both have data."""
    read: dict[str, Dataset] = {}
    datasets = []
    for site in pair:
        named = site.series_needed, site.series_of_reserves
        if (way := repr([named, site.timezone, site.data, site.money])) not in read:
            read[way] = data if isinstance(data, Dataset) else data(site)
        datasets.append(read[way])
    for _ in range(2):
        (one, notes), (other, more) = (
            recorded_years(dataset, site, start_s, end_s)
            for dataset, site in zip(datasets, pair, strict=True)
        )
        if [(y.start_s, y.end_s) for y in one] == [(y.start_s, y.end_s) for y in other]:
            return [one, other], notes + more
        start_s, end_s = max(one[0].start_s, other[0].start_s), min(one[-1].end_s, other[-1].end_s)
        if start_s >= end_s:
            break
    raise InputError("the two sites have data for different periods; choose one with --start and --end")


class _Gains(NamedTuple):
    gains_eur: list[float]  # of each recorded year, scaled to a whole one
    alike: bool
    method: str


_Change = tuple[str, float]


@dataclass(frozen=True, slots=True)
class _Study:
    pair: sites.Pair
    years: Sequence[Sequence[Year]]  # of each site
    policy: Policy
    perfect_foresight: bool
    map_cases: MapCases

    def run(
        self, changes: Sequence[_Change]
    ) -> tuple[dict[tuple[str, str], RunRecord], list[Row], _Gains, dict[_Change, _Gains]]:
        """The runs, the recorded years, the gains with perfect foresight, and those at other prices."""
        by_optimum = self.policy == "milp" and bool(changes)  # rules do not answer prices as an optimum does
        work: dict[Hashable, list[Callable[[], Any]]] = {
            "recorded": self._loops(recorded_run, _RECORDED, self.policy, self.perfect_foresight)
        }
        if all(map(has_optimum, self.pair)):
            work["optimum"] = self._optima(_RECORDED, relaxed=False)
            work |= {c: self._optima(c, relaxed=True) for c in [_RECORDED, *(changes if by_optimum else ())]}
        done = self._done(work)
        labels = [(year.label, side) for year in self.years[0] for side in _SIDES]
        runs = {label: record for label, (record, _) in zip(labels, done["recorded"], strict=True)}
        recorded = self._compared([totals for _, totals in done["recorded"]])

        relaxed = self._of_optima(done.get(_RECORDED), "relaxed_optimum")
        foreseen = self._of_optima(done.get("optimum"), "optimum") or relaxed
        varied = {}
        for change in changes:
            if relaxed and (moved := self._of_optima(done.get(change), "relaxed_optimum")):
                terms = zip(recorded, moved.gains_eur, relaxed.gains_eur, strict=True)
                varied[change] = moved._replace(
                    gains_eur=[r["gain_eur"] + new - old for r, new, old in terms]
                )

        # What no optimum tells takes a closed loop.
        work = {
            change: self._loops(run_year, change, self.policy, self.perfect_foresight)
            for change in changes
            if change not in varied
        }
        if foreseen is None and not (self.perfect_foresight and self.policy == "milp"):
            work["foreseen"] = self._loops(run_year, _RECORDED, "milp", True)
        looped = {key: _of_loops(self._compared(totals)) for key, totals in self._done(work).items()}
        foreseen = foreseen or looped.get("foreseen") or _of_loops(recorded)
        return runs, recorded, foreseen, {c: varied.get(c) or looped[c] for c in changes}

    def _cases(self, change: _Change) -> list[tuple[Site, Year]]:
        """Year by year, the site with the change and then the one without."""
        cases = [
            case for years in zip(*self.years, strict=True) for case in zip(self.pair, years, strict=True)
        ]
        return cases if change == _RECORDED else [VARIATIONS[change[0]](*case, change[1]) for case in cases]

    def _loops(
        self, run: Callable[[YearRun], Any], change: _Change, policy: Policy, perfect: bool
    ) -> list[Callable[[], Any]]:
        return [partial(run, YearRun(*case, policy, perfect)) for case in self._cases(change)]

    def _optima(self, change: _Change, relaxed: bool) -> list[Callable[[], Any]]:
        return [
            partial(optimum, site, y.dataset, y.start_s, y.end_s, relaxed) for site, y in self._cases(change)
        ]

    def _done(self, work: Mapping[Hashable, Sequence[Callable[[], Any]]]) -> dict[Hashable, list[Any]]:
        jobs = [job for group in work.values() for job in group]
        answers = iter(self.map_cases("Runs", call, jobs) if jobs else ())
        return {key: [next(answers) for _ in group] for key, group in work.items()}

    def _compared(self, totals: Sequence[Totals]) -> list[Row]:
        return list(map(_compared, self.years[0], totals[::2], totals[1::2]))

    def _of_optima(self, answers: Sequence[Totals | None] | None, method: str) -> _Gains | None:
        if not answers or len(found := [answer for answer in answers if answer]) < len(answers):
            return None
        gains_eur, alike = [], True
        for year, built, unbuilt in zip(self.years[0], found[::2], found[1::2], strict=True):
            gain_eur = unbuilt["cost_eur"] - built["cost_eur"]
            if max(built["doubt_eur"], unbuilt["doubt_eur"]) > _MOST_DOUBT * abs(gain_eur):
                return None
            gains_eur.append(gain_eur / year.share)
            alike &= abs(built["unmet_mwh"] - unbuilt["unmet_mwh"]) <= _SAME_MWH
        return _Gains(gains_eur, alike, method)


def _of_loops(rows: Sequence[Row]) -> _Gains:
    return _Gains([row["gain_eur"] for row in rows], all(row["like_for_like"] for row in rows), "closed_loop")


def _compared(year: Year, built: Totals, unbuilt: Totals) -> Row:
    """`gain_eur` and `co2_avoided_t` are for a whole year, and all else for the period that was run."""
    cash_flow = "cash_flow_eur" in built
    worth_eur_mwh = fmean(owners_heat_value_eur_mwh(one, cash_flow) for one in (built, unbuilt))
    cost_eur, stored_eur = cost_and_stored_eur(built, worth_eur_mwh, cash_flow)
    unbuilt_cost_eur, unbuilt_stored_eur = cost_and_stored_eur(unbuilt, worth_eur_mwh, cash_flow)
    earned_eur, correction_eur = unbuilt_cost_eur - cost_eur, stored_eur - unbuilt_stored_eur
    row = {
        "label": year.label,
        "start": format_time(year.start_s),
        "end": format_time(year.end_s),
        "days": (year.end_s - year.start_s) / DAY_S,
        "scale": 1 / year.share,
        "gain_eur": (earned_eur + correction_eur) / year.share,
        "period_gain_eur": earned_eur + correction_eur,
        "stored_correction_eur": correction_eur,
        "stored_heat_eur_mwh": worth_eur_mwh,
        "like_for_like": all(
            abs(built[k] - unbuilt[k]) <= _SAME_MWH for k in ("unmet_mwh", "heat_demand_mwh")
        ),
    }
    if "co2_t" in built or "co2_t" in unbuilt:
        row["co2_avoided_t"] = (unbuilt.get("co2_t", 0.0) - built.get("co2_t", 0.0)) / year.share
    for case, totals in zip(_SIDES, (built, unbuilt), strict=True):
        row[case] = {key: value for key, value in totals.items() if key != "stored_heat_eur_mwh"}
    return row


def _pipe_networks(site: Site) -> set[str]:
    return {name for name, asset in site.assets.items() if isinstance(asset, PipeNetwork)}


def _summed(parts: Sequence[Costs]) -> Row:
    return parts[0]._replace(investment_eur=sum(part.investment_eur for part in parts))._asdict()


def _without_a_run(base: Appraisal, swing: float) -> list[Row]:
    rates = max(base.rate - _RATE_STEP, 0.0), base.rate + _RATE_STEP
    factors = 1 - swing, 1 + swing
    return [
        *(_sensitivity("rate", rate, replace(base, rate=rate)) for rate in rates),
        *(_sensitivity("lifetime", varied.years, varied) for varied in map(base.with_lifetime, factors)),
        *(_sensitivity("investment", factor, base.with_investment(factor)) for factor in factors),
    ]


def _sensitivity(name: str, value: float, appraisal: Appraisal, method: str = "arithmetic") -> Row:
    summary = appraisal.summary()
    row = {"name": name, "value": round(value, 9), "method": method}
    return row | {key: summary[key] for key in ("npv_eur", "irr", "gain_eur_per_year")}


def _ranked(rows: Sequence[Row], npv_eur: float) -> list[Row]:
    """In pairs, by the span of NPV that each covers. Both of a pair can move the NPV the same way."""

    def span_eur(pair: tuple[Row, Row]) -> float:
        ends_eur = [npv_eur, *(row["npv_eur"] for row in pair)]
        return float(max(ends_eur) - min(ends_eur))

    pairs = sorted(zip(rows[::2], rows[1::2], strict=True), key=span_eur, reverse=True)
    return [row | {"npv_change_eur": row["npv_eur"] - npv_eur} for pair in pairs for row in pair]
