"""Runs every variant through every year, except where the store has the result."""

from collections.abc import Callable, Sequence

from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.site import Site
from heatpilot.policies.portfolio import Policy
from heatpilot.studies.cases import MapCases, Say
from heatpilot.studies.sweep.grid import Variant, label_of
from heatpilot.studies.sweep.store import Store, data_digest, key_of
from heatpilot.studies.year_runs import Totals, YearRun, run_year
from heatpilot.studies.years import Year, recorded_years

MOST_RUNS = 10_000


def years_of(
    variants: Sequence[Variant], load: Callable[[Site], Dataset], start_s: float | None, end_s: float | None
) -> tuple[list[list[Year]], list[str]]:
    """Each variant's years, and notes on the data, which is read once for each way of reading it."""
    read: dict[str, list[Year]] = {}
    years, notes = [], []
    for variant in variants:
        site = variant.site
        way = repr([site.series_needed, site.series_settled, site.timezone, site.data])
        if way not in read:
            read[way], more = recorded_years(load(site), site, start_s, end_s)
            notes += more
        years.append(read[way])
        if (count := len(variants) * len(years[0])) > MOST_RUNS:
            raise InputError(
                f"the sweep has {count:,} runs, over the limit of {MOST_RUNS:,}; give fewer values or years"
            )
        if [(y.start_s, y.end_s) for y in years[-1]] != [(y.start_s, y.end_s) for y in years[0]]:
            raise InputError(
                f"the data covers another period for {label_of(variant.settings)} than for "
                f"{label_of(variants[0].settings)}; choose one that both have with --start and --end"
            )
    return years, list(dict.fromkeys(notes))


def run_all(
    variants: Sequence[Variant],
    years: Sequence[Sequence[Year]],
    policy: Policy,
    perfect_foresight: bool,
    store: Store,
    map_cases: MapCases,
    say: Say = lambda _: None,
) -> list[list[Totals]]:
    """The totals by variant and year. Each run is stored as soon as it ends."""
    distinct = {id(year): year for own in years for year in own}
    digests = {identity: data_digest(year) for identity, year in distinct.items()}
    runs: dict[str, YearRun] = {}
    keys: list[list[str]] = []
    for variant, own in zip(variants, years, strict=True):
        keys.append([])
        for year in own:
            run = YearRun(variant.site, year, policy, perfect_foresight)
            keys[-1].append(key := key_of(run, variant.text, digests[id(year)]))
            runs[key] = run
    done = {key: totals for key in runs if (totals := store.get(key)) is not None}
    if done:
        say(f"{len(done)} of {len(runs)} runs are stored already.")
    if missing := [key for key in runs if key not in done]:
        cases = [runs[key] for key in missing]
        fresh = map_cases("Runs", run_year, cases, lambda place, totals: store.put(missing[place], totals))
        done.update(zip(missing, fresh, strict=True))
    return [[done[key] for key in own] for own in keys]
