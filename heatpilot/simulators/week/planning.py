"""Makes one plan from a state and data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from heatpilot.accounting.plan_costs import cost_items, fuel_burnt, traded_mw
from heatpilot.adapters.state.told import Told
from heatpilot.forecasts.continuation import known_span_s
from heatpilot.model.errors import InputError, NoPlan
from heatpilot.model.plan import Plan
from heatpilot.model.results.week import Week
from heatpilot.model.series import EMPTY, Dataset
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, format_duration, format_time
from heatpilot.policies.portfolio import Planner
from heatpilot.reports.backtest.fuel import uncounted
from heatpilot.reports.findings import archive_caveats
from heatpilot.reports.formats import amount, local_time, percent
from heatpilot.simulators.feeds import archive_use
from heatpilot.simulators.week.series import (
    as_known_at,
    completed,
    foresight_of,
    loads_of,
    refuse_short,
    warnings_on,
    with_archived_weather,
)

MAX_STEPS = 40_000
WEEK_H = 168.0
_LONGEST_SOLVE_S = 1800.0
# A plan that is longer than this, and in which a store could be emptied this often, ends as it began.
_LONG_S = 31 * DAY_S
_EMPTYINGS = 10

# What a replay knows of the time after its start, beyond the published prices.
Replay = Literal["history", "weather"]


def plan_week(
    site: Site,
    dataset: Dataset | None,
    start_s: float | None = None,
    hours: float | None = None,
    state: Told | None = None,
    replay: Replay | None = None,
) -> Week:
    """`state` comes from `adapters.state.reading.read_state`. Without `dataset`, a daemon's series serve."""
    told = state or Told(site)
    if (given := dataset or told.dataset) is None:
        raise InputError("no data file is given; add --data FILE, or --from ADDRESS of a running daemon")
    from_first_row = start_s is None and not told.is_given and told.time_s is None
    if start_s is None:
        start_s = _default_start_s(site, given, told, replay)
    end_s = start_s + _length_s(site, hours)
    if replay is not None:
        given = as_known_at(site, given, start_s, keep_weather=replay == "weather")
    given, archived = with_archived_weather(site, given, start_s, end_s)
    if dataset is not None:  # a daemon that has just begun plans from what it has, and so does this
        refuse_short(site, given, end_s)
    whole, origins = completed(site, given, start_s, end_s)
    series = {name: whole.series[name] for name in site.series_needed}
    snapshot, said, assumed = told.snapshot(start_s, series)
    planned, ending = _for_one_plan(site, snapshot.states, start_s, end_s)
    snapshot = replace(snapshot, site=planned)
    plan = solve(snapshot)
    own_from_s = {name: origin.own_spans_s[0][0] for name, origin in origins.items() if origin.own_spans_s}
    plan = replace(plan, estimated_from_s={**plan.estimated_from_s, **own_from_s})
    warnings = [*told.warnings, *warnings_on(site, given, origins, start_s, end_s), *_doubts(plan)]
    if told.time_s is not None and abs(told.time_s - start_s) > max(site.control.step_s, HOUR_S):
        then, start = (local_time(time_s, site.zone) for time_s in (told.time_s, start_s))
        warnings.append(f"The state is that of {then}, but is taken to hold at the start, {start}.")
    if from_first_row and (until_s := _readings_end_s(site, given)) > end_s:
        warnings.append(
            "The plan covers the first days of the data. To plan from where the load readings end, add "
            f"--start {format_time(until_s)}, or give the plant's state."
        )
    warnings += uncounted(site, start_s, snapshot.quota_left_mwh)
    if replay == "weather":
        warnings.append("The measured weather stands in for its forecast. A real forecast would be worse.")
    if use := archive_use(given, archived, start_s, start_s):
        warnings += [caveat.text for caveat in archive_caveats(use["archived_weather"])]
    bought_mw, sold_mw = np.sum(list(traded_mw(site, plan).values()), axis=0)
    return Week(
        plan,
        snapshot,
        given.source,
        origins,
        "forecast" if replay or dataset is None else foresight_of(site, origins, start_s),
        cost_items(snapshot, plan),
        fuel_burnt(site, plan),
        bought_mw,
        sold_mw,
        tuple(said),
        (*assumed, *ending),
        tuple(warnings),
        whole.notes,
    )


def solve(snapshot: Snapshot) -> Plan:
    """Falls back on `rules`, as the daemon does, if the solver has nothing in time."""
    try:
        return Planner().plan("1", snapshot)
    except NoPlan:
        return Planner("rules").plan("1", snapshot)


def _length_s(site: Site, hours: float | None) -> float:
    step_s = site.control.step_s
    length_s = site.control.horizon_s if hours is None else hours * HOUR_S
    if not 1 <= length_s / step_s <= MAX_STEPS or (hours is not None and length_s % step_s):
        raise InputError(
            f"--hours: {length_s / HOUR_S:g} does not fit; "
            f"give a whole number of the site's steps of {format_duration(step_s)}, from 1 to {MAX_STEPS}"
        )
    return length_s


def _default_start_s(site: Site, dataset: Dataset, told: Told, replay: Replay | None) -> float:
    if told.time_s is not None:
        return floor_time(told.time_s, site.control.step_s)
    if replay is not None:
        raise InputError("--replay needs the moment to go back to; add --start TIME")
    if not told.is_given:
        return max(dataset.series[name].start_s for name in site.series_needed)
    return _readings_end_s(site, dataset)


def _readings_end_s(site: Site, dataset: Dataset) -> float:
    until_s = min(known_span_s(dataset.series.get(name, EMPTY))[1] for name in loads_of(site))
    return floor_time(until_s, site.control.step_s)


def _for_one_plan(
    site: Site, states: Mapping[str, AssetState], start_s: float, end_s: float
) -> tuple[Site, list[str]]:
    """The site with the period as its horizon, and what is assumed of the stores' levels at the end.

    A long plan is read as the cost of its period, which a change in the stored heat would blur.
    """
    control, length_s = site.control, end_s - start_s
    assets, assumed = dict(site.assets), []
    for name, asset in site.assets.items():
        main = site.rated[name][0]
        if main.reservoir is None or "end_mwh" not in type(asset).model_fields or name not in states:
            continue
        emptied_s = HOUR_S * main.reservoir.max_mwh / max(main.high, -main.low)
        if (end_mwh := dict(asset)["end_mwh"]) is not None:
            assumed.append(f"{name} is to end with at least {amount(end_mwh, 'MWh')}, as end_mwh says.")
        elif site.objective.value_stored_heat and length_s > max(_LONG_S, _EMPTYINGS * emptied_s):
            level_mwh = min(states[name].values[main.reservoir.point], main.reservoir.max_mwh)
            assets[name] = asset.model_copy(update={"end_mwh": level_mwh})
            assumed.append(f"The plan is long, so {name} is to end as it began: {amount(level_mwh, 'MWh')}.")
    # `solve_limit` is meant for one horizon.
    limit_s = min(control.solve_limit_s * length_s / control.horizon_s, _LONGEST_SOLVE_S)
    keys: Any = {key: getattr(site, key) for key in Site.model_fields} | {"assets": assets}
    planned = Site.model_construct(**keys).with_control(
        fine_horizon_s=None,
        horizon_s=end_s - floor_time(start_s, control.step_s),
        solve_limit_s=max(control.solve_limit_s, limit_s),
    )
    return planned, assumed


def _doubts(plan: Plan) -> list[str]:
    if plan.status == "rules":
        return ["The solver had no plan within solve_limit, so rules made this one. Raise solve_limit."]
    if plan.status == "feasible":
        return [f"The solver ran out of time, at most {percent(plan.gap)} from the best. Raise solve_limit."]
    return []
