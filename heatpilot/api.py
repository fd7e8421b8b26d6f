"""The public functions. They take what the commands take, and return what `--json` prints."""

# Imports are late so that `import heatpilot`, and with it every command, starts quickly.

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from heatpilot.model.errors import InputError
from heatpilot.model.time import format_duration, parse_day, parse_duration

if TYPE_CHECKING:
    import pandas as pd

    from heatpilot.model.series import Dataset
    from heatpilot.model.site.site import Site

File: TypeAlias = str | os.PathLike[str]
SiteInput: TypeAlias = File | Mapping[str, Any]
DataInput: TypeAlias = "File | pd.DataFrame | Sequence[File | pd.DataFrame]"
Settings: TypeAlias = Mapping[str, object] | None
Rates: TypeAlias = Mapping[str, float] | None
Time: TypeAlias = str | date | None


class Result(dict[str, Any]):
    """What the command prints with `--json`, as a dict that also has the time series and the report."""

    def __init__(
        self,
        summary: Mapping[str, Any],
        frames: Callable[[], dict[str, pd.DataFrame]],
        write: Callable[[Path], Path],
    ) -> None:
        super().__init__(summary)
        self._frames, self._write = frames, write

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        """DataFrames by name. A row is named by its start, in the site's zone. Money is in euros."""
        return self._frames()

    def write(self, folder: File) -> Path:
        """Writes the files of the command's `--out`, and returns the one to open first."""
        return self._write(Path(folder))


def plan(
    site: SiteInput,
    data: DataInput | None,
    *,
    start: Time = None,
    hours: float | None = None,
    state: File | Mapping[str, Any] | None = None,
    replay: Literal["history", "weather"] | None = None,
    area: str | None = None,
    shift: Sequence[str] = (),
    rates: Rates = None,
    settings: Settings = None,
) -> Result:
    """One plan from the data, and from own forecasts where they end. See `heatpilot plan`.

    `state` is a state file, a dict with its keys, or the URL of a running daemon. With a URL, `data` may be
    None. The frames are `assets`, `totals`, `networks`, `fuel_mw` and `switches`.
    """
    from heatpilot.adapters.state.reading import read_state, start_time_s
    from heatpilot.reports.frames import week_frames
    from heatpilot.reports.week.files import write_week
    from heatpilot.simulators.week.planning import plan_week

    _check_choice("replay", replay, None, "history", "weather")
    loaded = _site(site, settings)
    told = read_state(loaded, state)
    start_s = start_time_s(start, told) if isinstance(start, str) else _time_s(start, loaded)
    dataset = None if data is None else _reader(data, area, shift, rates)(loaded)
    week = plan_week(loaded, dataset, start_s, hours, told, replay)
    return Result(week.to_json(), partial(week_frames, week), partial(write_week, week))


def backtest(
    site: SiteInput,
    data: DataInput,
    *,
    start: Time = None,
    end: Time = None,
    policy: Literal["milp", "rules"] = "milp",
    foresight: Literal["forecast", "perfect"] = "forecast",
    tick: str | timedelta | None = None,
    area: str | None = None,
    shift: Sequence[str] = (),
    plant: Literal["ideal", "rough"] = "ideal",
    seed: int = 0,
    baseline: Literal["rules", "log"] = "rules",
    rates: Rates = None,
    settings: Settings = None,
) -> Result:
    """The closed loop on a simulated plant, compared with `rules` or a log. See `heatpilot backtest`.

    The frames are `assets`, `totals`, `baseline_assets` and `baseline_totals`.
    """
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.reports.backtest.run_report import write_run_report
    from heatpilot.reports.frames import run_frames
    from heatpilot.simulators.backtest import backtest as run
    from heatpilot.simulators.logged.baseline import logged_period
    from heatpilot.simulators.rough import flaws_of
    from heatpilot.simulators.simulation import Simulation

    _check_choice("policy", policy, "milp", "rules")
    _check_choice("foresight", foresight, "forecast", "perfect")
    _check_choice("plant", plant, "ideal", "rough")
    _check_choice("baseline", baseline, "rules", "log")
    if not isinstance(seed, int) or seed < 0:
        raise InputError("seed is a whole number, 0 or more")
    loaded = _site(site, settings)
    dataset = _reader(data, area, shift, rates)(loaded, log=baseline == "log")
    span_s = _time_s(start, loaded), _time_s(end, loaded)
    if baseline == "log":
        span_s = logged_period(loaded, dataset, *span_s)
    period = select_period(dataset, loaded, *span_s)
    flaws = flaws_of(loaded, plant, seed)
    simulation = Simulation(loaded, *period, _duration_s(tick), foresight == "perfect", flaws=flaws)
    done = run(simulation, policy, baseline=baseline)
    frames = partial(run_frames, {"": done.run, "baseline_": done.baseline})
    return Result(done.summary(), frames, partial(write_run_report, done))


def invest(
    site: SiteInput,
    data: DataInput,
    *,
    against: SiteInput | None = None,
    assets: Sequence[str] | None = None,
    start: Time = None,
    end: Time = None,
    rate: float = 0.08,
    years: int | None = None,
    investment: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    horizon: str | timedelta | None = None,
    policy: Literal["milp", "rules"] = "milp",
    foresight: Literal["forecast", "perfect"] = "forecast",
    vary: Sequence[str] = ("price", "spread", "fuel"),
    swing: float = 0.2,
    workers: int = 1,
    area: str | None = None,
    shift: Sequence[str] = (),
    rates: Rates = None,
    settings: Settings = None,
) -> Result:
    """What a site is worth beside `against`, or beside itself without `settings` or `assets`.

    `investment` and `fixed` are by asset, in the site's currency. See `heatpilot invest`. The frames are
    `assets`, `totals`, `against_assets` and `against_totals`. With `workers` above 1 it starts processes, so
    a script needs `if __name__ == "__main__":`.
    """
    from heatpilot.reports.frames import case_frames
    from heatpilot.reports.invest.report import write_invest_report
    from heatpilot.studies.cases import local_cores
    from heatpilot.studies.invest.case import business_case

    _check_choice("policy", policy, "milp", "rules")
    _check_choice("foresight", foresight, "forecast", "perfect")
    loaded = _site(site, settings)
    other = site if against is None and settings and not assets else against
    with local_cores(workers) as map_cases:
        case = business_case(
            loaded,
            _reader(data, area, shift, rates),
            against=None if other is None else _site(other),
            assets=None if assets is None else _several(assets),
            start_s=_time_s(start, loaded),
            end_s=_time_s(end, loaded),
            rate=rate,
            lifetime_years=years,
            investment=investment,
            fixed=fixed,
            policy=policy,
            perfect_foresight=foresight == "perfect",
            horizon_s="auto" if horizon == "auto" else _duration_s(horizon),
            vary=_several(vary),
            swing=swing,
            map_cases=map_cases,
        )
    summary = case.summary()
    return Result(summary, partial(case_frames, case.runs), partial(write_invest_report, summary))


def bid(
    site: SiteInput,
    data: DataInput,
    *,
    day: str | date,
    outages: Sequence[tuple[str, Time, Time]] = (),
    area: str | None = None,
    shift: Sequence[str] = (),
    rates: Rates = None,
    settings: Settings = None,
) -> Result:
    """A delivery day's bid curves and reserve offers. See `heatpilot bid`.

    An outage is `(asset, start, end)`. The frames are `curves`, `blocks`, `reserves`, and the plan's
    `assets`, `totals` and `networks`.
    """
    from heatpilot.reports.frames import bid_frames
    from heatpilot.reports.trading.bid import write_bid
    from heatpilot.simulators.look_ahead import bid_from_data, planned_outage

    loaded, delivery = _site(site, settings), parse_day(f"{day:%F}" if isinstance(day, date) else str(day))
    planned = tuple(planned_outage(a, _time_s(s, loaded), _time_s(e, loaded)) for a, s, e in outages)
    made = bid_from_data(loaded, _reader(data, area, shift, rates)(loaded), delivery, planned)
    if made.problem is not None:
        raise InputError(f"the bid does not pass its check: {made.problem}")
    frames = partial(bid_frames, made.bid, made.offers, made.plan, loaded.zone)
    write = partial(write_bid, made.bid, made.offers, made.plan, made.summary(), loaded.zone)
    return Result(made.summary(), frames, write)


def forecast(
    site: SiteInput,
    data: DataInput,
    *,
    series: str = "heat_load_mw",
    start: Time = None,
    end: Time = None,
    area: str | None = None,
    shift: Sequence[str] = (),
    rates: Rates = None,
    settings: Settings = None,
) -> Result:
    """The controller's own day-ahead forecasts of one series, and their errors. See `heatpilot forecast`.

    The one frame is `forecast`.
    """
    from heatpilot.model.site.money.currency import respelt
    from heatpilot.reports.frames import score_frames
    from heatpilot.reports.studies.forecast import write_score_report
    from heatpilot.studies.forecast_score import score

    loaded = _site(site, settings)
    series = respelt(series, loaded.currency, "EUR")
    dataset = _reader(data, area, shift, rates)(loaded, needed=[series] * (series in loaded.series_learnt))
    scored = score(loaded, dataset, series, _time_s(start, loaded), _time_s(end, loaded))
    frames = partial(score_frames, scored, loaded.zone)
    return Result(scored.summary(), frames, partial(write_score_report, scored, loaded.zone))


def _site(site: SiteInput, settings: Settings = None) -> Site:
    from heatpilot.adapters.sitefile.reader import load_site, site_from_tables

    if isinstance(site, Mapping):
        return site_from_tables(site, settings=settings)
    if not isinstance(site, str | os.PathLike):
        raise InputError(
            f"the site is a {type(site).__name__}; give a path, or a dict with a site file's keys"
        )
    return load_site(Path(site), settings)


def _reader(data: DataInput, area: str | None, shift: Sequence[str], rates: Rates) -> Callable[..., Dataset]:
    """Which series are read depends on the site."""
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.sources import sources_of
    from heatpilot.model.site.money.currency import rate_problem

    per_euro = {code.upper(): rate for code, rate in (rates or {}).items()}
    for code, rate in per_euro.items():
        if problem := rate_problem(code, rate) if rate > 0 else "give the units to one euro, such as 7.46":
            raise InputError(f"rates[{code!r}]: {problem}")
    return partial(load_data, sources_of(data), area=area, shifts=_several(shift), rates=per_euro)


def _several(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_choice(name: str, value: object, *choices: str | None) -> None:
    if value not in choices:
        raise InputError(f"{name} is {' or '.join(map(repr, choices))}, not {value!r}")


def _time_s(time: Time, site: Site) -> float | None:
    """A time without a zone is in the site's, as it is in the data."""
    from heatpilot.adapters.state.reading import site_time_s

    if isinstance(time, datetime) and time.tzinfo is None:  # its `fold` settles an hour that comes twice
        time = datetime.combine(time.date(), time.time(), site.zone)
    return None if time is None else site_time_s(time, site.zone)


def _duration_s(duration: str | timedelta | None) -> float | None:
    if isinstance(duration, timedelta):
        duration = format_duration(duration.total_seconds())
    return None if duration is None else parse_duration(str(duration))
