"""Turns a day of the journal into a scenario, with its site and its data."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from heatpilot.adapters.journal.codec import encode_site
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.controller.inputs.series_book import KEPT_S
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.cycle import Cycle
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import FORECAST_OF, SUPPLY
from heatpilot.model.site.scenario import MAX_ENTRIES, TICK_S
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S, floor_time, format_duration, format_time

COST_TOLERANCE = 0.02
_LONGEST_ROW_S = 900

# An event's keys, without its times.
State = tuple[tuple[str, str | float], ...]


class Incident(NamedTuple):
    scenario: dict[str, Any]  # the tables of its file, without `site` and `data`
    site: dict[str, Any]
    times_s: Floats
    columns: dict[str, Floats]
    notes: list[str]


def incident_of(journal: JournalReader, day: date) -> Incident:
    """The day is the site's own. Only whole steps that the journal saw are taken."""
    span = journal.span()
    if span is None or (latest := journal.cycle_at(span[1])) is None:
        raise InputError("the journal holds no cycle yet; let `heatpilot run --state` run first")
    zone, control = latest.inputs.site.zone, latest.inputs.site.control
    from_s, to_s = (datetime.combine(day + timedelta(n), time(), zone).timestamp() for n in (0, 1))
    cycles = list(journal.cycles(from_s, to_s + control.stale_after_s))
    start_s = end_s = 0.0
    if cycles:
        first, last = cycles[0].inputs, cycles[-1].inputs
        step_s = first.site.control.step_s
        start_s = -floor_time(-max(first.now_s - first.site.control.stale_after_s, from_s), step_s)
        end_s = floor_time(min(last.now_s, to_s), step_s)
    if start_s >= end_s:
        raise InputError(
            f"--day: the journal has no whole step on {day}; it runs from {format_time(span[0] // 1)} "
            f"to {format_time(span[1] // 1)}, so choose a day within that"
        )
    cycles = [cycle for cycle in cycles if start_s <= cycle.inputs.now_s < end_s]
    if not cycles:
        raise InputError(f"--day: the journal has no whole step on {day}; choose another day")
    site, notes = cycles[0].inputs.site, list[str]()
    if len({encode_site(s) for s in {id(c.inputs.site): c.inputs.site for c in cycles}.values()}) > 1:
        notes.append("the site file changed during the day; this is the first version")
    if end_s - start_s < to_s - from_s:
        notes.append(f"only {format_time(start_s)} to {format_time(end_s)} is in the journal")
    events = _events(site, cycles, start_s, end_s)
    if len(events) > (most := MAX_ENTRIES - 3):
        notes.append(f"of {len(events)} events only the first {most} are kept")
        events = events[:most]
    activations = _activations(site, cycles, start_s)
    if len(activations) > (most := most - len(events)):
        notes.append(f"of {len(activations)} overrides for activations only the first {most} are kept")
    events += activations[:most]
    times_s, columns = _data(journal, site, cycles, start_s, end_s, notes)
    cost = []
    if journal.cycle_at(start_s - DAY_S + site.control.stale_after_s) is None:
        notes.append(
            "the journal lacks the day before, so the forecasts will differ, and no cost is expected"
        )
    else:
        cost = _cost(journal, start_s, end_s, notes)
    scenario = {
        "name": f"incident of {day}",
        "about": "Exported from the journal.",
        "start": format_time(start_s),
        "duration": format_duration(end_s - start_s),
        "event": events,
        "expect": [
            {"that": "no limit violated"},
            {"that": "unmet heat"},
            *_trip_alarms(events),
            *cost,
        ],
    }
    return Incident(scenario, _site_tables(site, cycles), times_s, columns, notes)


def _site_tables(site: Site, cycles: list[Cycle]) -> dict[str, Any]:
    """Stores begin at their first level. Modes travel as events."""
    tables: dict[str, Any] = json.loads(encode_site(site))
    for name, asset in site.assets.items():
        table = tables["assets"][name]
        table["kind"] = asset.kind
        table.pop("mode", None)
        if isinstance(asset, TankFleet):  # the journal has its mean tank, and not its file
            table.pop("tanks", None)
            table["count"] = asset.count
        reservoir = asset.actuators({})[0].reservoir
        state = next((c.inputs.states[name] for c in cycles if name in c.inputs.states), None)
        if "initial_mwh" in type(asset).model_fields and reservoir and state:
            level_mwh = state.values[reservoir.point]
            table["initial_mwh"] = min(max(level_mwh, reservoir.min_mwh), reservoir.max_mwh)
    return tables


def _events(site: Site, cycles: list[Cycle], start_s: float, end_s: float) -> list[dict[str, Any]]:
    spans: list[tuple[float, float, State]] = []
    since_s: dict[State, float] = {}
    heard_s: dict[str, float] = {}
    due_s = next_s = start_s
    for cycle in cycles:
        inputs = cycle.inputs
        if inputs.now_s > max(due_s, start_s + site.control.stale_after_s):
            spans.append((next_s, inputs.now_s, (("kind", "restart"),)))
        due_s, next_s = inputs.now_s + inputs.timing.stale_s, inputs.now_s + inputs.timing.cycle_s
        states = set(_states(site, cycle, heard_s))
        spans += [(since_s.pop(state), inputs.now_s, state) for state in since_s.keys() - states]
        for state in states - since_s.keys():
            keys = dict(state)  # a silence is noticed only some time after it began
            is_silence = keys["kind"] == "silent sensor"
            began_s = heard_s.get(str(keys["asset"]), -math.inf) + TICK_S if is_silence else inputs.now_s
            since_s[state] = max(began_s, start_s)
        heard_s |= {name: state.time_s for name, state in inputs.states.items()}
        if inputs.measured:
            heard_s[SITE_SOURCE] = inputs.now_s - site.control.stale_after_s
    if due_s < end_s:
        spans.append((next_s, end_s, (("kind", "restart"),)))
    spans += [(began_s, end_s, state) for state, began_s in since_s.items()]
    events = []
    for began_s, ended_s, state in sorted(spans, key=lambda span: (span[0], str(span[2]))):
        at_s, until_s = (floor_time(time_s - start_s, TICK_S) for time_s in (began_s, ended_s))
        events.append(
            dict(state) | {"at": format_duration(at_s), "for": format_duration(max(until_s - at_s, TICK_S))}
        )
    return events


def _activations(site: Site, cycles: list[Cycle], start_s: float) -> list[dict[str, Any]]:
    """An override for each provider and quarter-hour, at its mean setpoint while it was activated."""
    told: dict[tuple[float, str], list[tuple[float, float, float]]] = {}
    for cycle in cycles:
        now_s = cycle.inputs.now_s
        for name in sorted(cycle.activated.keys() & cycle.guarded.keys() & site.assets.keys()):
            value = cycle.guarded[name][site.rated[name][0].point]
            span = now_s - start_s, now_s - start_s + cycle.inputs.timing.cycle_s, value
            told.setdefault((floor_time(now_s, QUARTER_S), name), []).append(span)
    events = []
    for (_, name), spans in told.items():
        at_s, until_s = floor_time(spans[0][0], TICK_S), floor_time(spans[-1][1], TICK_S)
        mean = sum(value for *_, value in spans) / len(spans)
        times = {"at": format_duration(at_s), "for": format_duration(max(until_s - at_s, TICK_S))}
        events.append({"kind": "override", "asset": name, "value": round(mean, 6), **times})
    return events


def _states(site: Site, cycle: Cycle, heard_s: dict[str, float]) -> Iterator[State]:
    inputs = cycle.inputs
    if SITE_SOURCE in heard_s and not inputs.measured:
        yield ("kind", "silent sensor"), ("asset", SITE_SOURCE)
    for name in site.assets.keys() & cycle.modes.keys():
        asset = ("asset", name)
        if name in cycle.directives and cycle.directives[name].is_planned:  # the twin is out by itself
            continue
        if name not in inputs.states:
            yield ("kind", "silent sensor"), asset
        elif not inputs.states[name].available:
            yield ("kind", "trip"), asset
        elif isinstance(pipes := site.assets[name], PipeNetwork):
            for point in pipes.point_faults(inputs.states[name].values):
                yield ("kind", "silent sensor"), asset, ("point", f"{point}_{SUPPLY}")
        if cycle.modes[name] != "auto":
            yield ("kind", "mode"), asset, ("mode", cycle.modes[name])
        if (directive := cycle.directives.get(name)) is not None:
            value = () if directive.held is None else (("value", directive.held),)
            yield ("kind", directive.kind), asset, *value


def _trip_alarms(events: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    off = {event["asset"] for event in events if event.get("mode") == "off"}  # these raise none
    for event in events:
        if event["kind"] == "trip" and event["asset"] not in off:
            yield {
                "that": "alarm",
                "alarm": "trip",
                "asset": event["asset"],
                "at": event["at"],
                "within": "0s",
            }


def _cost(journal: JournalReader, start_s: float, end_s: float, notes: list[str]) -> list[dict[str, Any]]:
    seen_s = cost_eur = 0.0
    for event in journal.events(start_s, end_s + HOUR_S, ["account"]):
        began_s, ended_s = (event.data["account"][key] for key in ("start_s", "end_s"))
        if start_s <= (began_s + ended_s) / 2 < end_s:
            seen_s, cost_eur = seen_s + ended_s - began_s, cost_eur + event.data["cost_eur"]
    if abs(seen_s / (end_s - start_s) - 1) > COST_TOLERANCE / 4:
        notes.append("the accounts do not cover the period, so no cost is expected")
        return []
    margin_eur = max(COST_TOLERANCE * abs(cost_eur), 1.0)
    return [{"that": "cost", "min": round(cost_eur - margin_eur, 2), "max": round(cost_eur + margin_eur, 2)}]


def _data(
    journal: JournalReader, site: Site, cycles: list[Cycle], start_s: float, end_s: float, notes: list[str]
) -> tuple[Floats, dict[str, Floats]]:
    """With the week before, for the forecasts, and the prices that were known of the days after."""
    row_s = math.gcd(int(site.control.step_s), _LONGEST_ROW_S)
    edges_s = np.arange(start_s - KEPT_S, end_s + 2 * DAY_S + row_s, row_s)
    forecasts = [FORECAST_OF[name] for name in site.series_needed if name in FORECAST_OF]
    names = [*site.series_needed, *site.series_settled, *site.series_of_reserves, *forecasts]
    columns = {name: np.full(len(edges_s) - 1, np.nan) for name in names}
    in_period = (start_s <= edges_s[:-1]) & (edges_s[:-1] < end_s)
    measured = _measured(cycles, edges_s)
    unmeasured = [name for name in site.series_needed if site.is_measured(name) and name not in measured]
    for at_s in (*np.arange(start_s, end_s, HOUR_S).tolist(), cycles[-1].inputs.now_s):
        if (record := journal.plan_record_at(at_s)) is None:
            continue
        for name, column in columns.items():
            published = not site.is_measured(name) or name in forecasts or name in unmeasured
            series = (record.snapshot.published if published else record.snapshot.history).get(name)
            if series is not None and len(series.values):
                values = series.means(edges_s)
                np.copyto(column, values, where=~np.isnan(values))
    for name in measured.keys() & columns.keys():
        np.copyto(columns[name], measured[name], where=~np.isnan(measured[name]))
    notes += [f"{name} was not measured, so its forecast stands in" for name in unmeasured]
    given = [name for name, column in columns.items() if not np.isnan(column[in_period]).all()]
    for name in (*site.series_needed, *site.settled_from(given)):
        known = np.flatnonzero(~np.isnan(column := columns[name]) & in_period)
        if not len(known):
            raise InputError(f"--day: the journal has no {name} on that day; choose another day")
        if gaps := int(in_period.sum()) - len(known):
            for row in np.flatnonzero(np.isnan(column) & in_period):
                column[row] = column[known[max(int(known.searchsorted(row)) - 1, 0)]]
            notes.append(f"{name}: {format_duration(gaps * row_s)} unknown, filled with the last known value")
    filled = np.flatnonzero(~np.isnan(list(columns.values())).all(axis=0))
    rows = slice(filled[0], filled[-1] + 1)
    return edges_s[:-1][rows], {n: c[rows] for n, c in columns.items() if not np.isnan(c).all()}


def _measured(cycles: list[Cycle], edges_s: Floats) -> dict[str, Floats]:
    """Each reading holds until the next cycle, if that came in time."""
    times_s = np.array([*(cycle.inputs.now_s for cycle in cycles), math.inf])
    ends_s = np.minimum(times_s[1:], [c.inputs.now_s + c.inputs.timing.stale_s for c in cycles])
    readings: dict[str, Floats] = defaultdict(lambda: np.full(2 * len(cycles), np.nan))
    for index, cycle in enumerate(cycles):
        for name, value in cycle.inputs.measured.items():
            readings[name][2 * index] = value
    cuts_s = np.column_stack([times_s[:-1], ends_s]).ravel()
    return {name: Series(cuts_s, values[:-1]).means(edges_s) for name, values in readings.items()}
