"""Runs scenarios, and holds each expectation against what the twins did."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.sitefile.scenario_file import load_scenarios
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.controller.alarms.of_plans import Alarm
from heatpilot.controller.core import Controller
from heatpilot.model.results.findings import Check, Evidence, ScenarioResult
from heatpilot.model.results.run import Counts
from heatpilot.model.series import Dataset
from heatpilot.model.site.flaws import PlantKind
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.model.time import HOUR_S, MINUTE_S, format_duration, format_time
from heatpilot.simulators.backtest import compare
from heatpilot.simulators.campaign.trial import NewController
from heatpilot.simulators.scenarios.case import ScenarioCase, Wanted, cases_of, members
from heatpilot.simulators.scenarios.field_path import Over
from heatpilot.simulators.scenarios.trace import (
    TickRecord,
    Trace,
    on_local_control,
    under_control,
    under_rules,
)

_ROUNDING_MWH = 1e-3
_ROUNDING = 1e-6


class Judge:
    def __init__(self, case: ScenarioCase, trace: Trace) -> None:
        self._case, self._trace, self._moments = case, trace, trace.moments

    def check(self, wanted: Wanted) -> Check:
        return {
            "no limit violated": self._limits,
            "unmet heat": self._unmet,
            "alarm": self._alarm,
            "local control": self._local,
            "under control": self._controlled,
            "held": self._held,
            "value": self._value,
            "saving": self._saving,
            "cost": self._cost,
            "reserves delivered": self._reserves,
        }[wanted.that](wanted)

    @cached_property
    def _alone(self) -> list[TickRecord]:
        return on_local_control(self._case).moments

    def _limits(self, wanted: Wanted) -> Check:
        first = next((moment for moment in self._moments if moment.breaches), None)
        if first is None:
            return Check(wanted.that, True, f"none in {len(self._moments):,} ticks")
        count = self._trace.record.limit_violations
        measured = f"{count:,} violations, first {first.breaches[0]} at {format_time(first.start_s)}"
        return Check(wanted.that, False, measured, first.start_s)

    def _unmet(self, wanted: Wanted) -> Check:
        unmet_mwh = _unmet_mwh(self._moments, wanted.at_s)
        measured, lagged_mwh = f"{unmet_mwh:,.3f} MWh", 0.0
        if (most_mwh := wanted.high) is None:
            most_mwh = _unmet_mwh(self._alone, wanted.at_s)
            expected = "no more unmet heat than local control"
            measured += f" against {most_mwh:,.3f} MWh"
            judged = (m for m in self._moments if m.start_s >= wanted.at_s)
            if lagged_mwh := sum(m.unmet_by_lag_mw * (m.end_s - m.start_s) for m in judged) / HOUR_S:
                measured += f", of which {lagged_mwh:,.3f} by lag after a trip"
        else:
            expected = f"unmet heat at most {most_mwh:g} MWh"
        if wanted.at_s > self._case.start_s:  # what is not judged still shows
            expected += f" from {self._offset(wanted)} on"
            measured += f"; {_unmet_mwh(self._moments) - unmet_mwh:,.3f} MWh before"
            if wanted.high is None:
                measured += f", against {_unmet_mwh(self._alone) - most_mwh:,.3f} MWh"
        worst = max((m for m in self._moments if m.end_s > wanted.at_s), key=lambda m: m.unmet_mw)
        return Check(expected, unmet_mwh - lagged_mwh <= most_mwh + _ROUNDING_MWH, measured, worst.start_s)

    def _held(self, wanted: Wanted) -> Check:
        return self._all_come_to(wanted, "held", lambda name, moment: name in moment.held)

    def _alarm(self, wanted: Wanted) -> Check:
        def raised(moment: TickRecord) -> list[Alarm]:
            return [
                alarm
                for alarm in moment.alarms
                if wanted.alarm in (None, alarm.kind)
                and wanted.asset
                in (
                    None,
                    SITE_SOURCE if alarm.text.startswith(f"{SITE_SOURCE}:") else alarm.subject.split("/")[0],
                )
            ]

        before = self._before(wanted)
        standing = {alarm[:2] for alarm in raised(before)} if before else set()

        def news(moment: TickRecord) -> list[str]:
            return [alarm.text for alarm in raised(moment) if alarm[:2] not in standing]

        what = f"alarm {wanted.alarm!r}" if wanted.alarm else "an alarm"
        what += f" for {wanted.asset}" if wanted.asset else ""
        first = next((m for m in self._moments if m.start_s >= wanted.at_s and news(m)), None)
        check = self._in_time(
            what, wanted, first, (wanted.asset,) if wanted.asset in self._case.site.assets else ()
        )
        if first is None:
            return check._replace(measured="it stood before already") if standing else check
        return check._replace(measured=f"{check.measured}: {news(first)[0]}")

    def _local(self, wanted: Wanted) -> Check:
        check = self._all_come_to(wanted, "on local control", lambda name, m: name not in m.obeying_since_s)
        before = self._before(wanted)
        if before is None or not before.obeying_since_s.keys() & set(self._assets(wanted)):
            return check._replace(
                passed=False, measured="it was not under control before", failed_s=wanted.at_s
            )
        return check

    def _controlled(self, wanted: Wanted) -> Check:
        return self._all_come_to(
            wanted, "under control", lambda name, m: m.obeying_since_s.get(name, -math.inf) >= wanted.at_s
        )

    def _all_come_to(self, wanted: Wanted, state: str, holds: Callable[[str, TickRecord], bool]) -> Check:
        names = self._assets(wanted)
        later = [moment for moment in self._moments if moment.start_s >= wanted.at_s]
        first = next((moment for moment in later if all(holds(name, moment) for name in names)), None)
        due = [moment for moment in later if moment.start_s <= wanted.at_s + wanted.within_s][-1]
        late = tuple(name for name in names if not holds(name, due))
        check = self._in_time(f"{wanted.asset or 'every asset'} {state}", wanted, first, late)
        if check.passed or wanted.asset:
            return check
        return check._replace(measured=f"{check.measured} (late: {', '.join(late[:10])})")

    def _assets(self, wanted: Wanted) -> list[str]:
        return [wanted.asset] if wanted.asset else members(self._case.site, "asset")

    def _before(self, wanted: Wanted) -> TickRecord | None:
        return next((moment for moment in reversed(self._moments) if moment.start_s < wanted.at_s), None)

    def _in_time(self, what: str, wanted: Wanted, first: TickRecord | None, assets: tuple[str, ...]) -> Check:
        expected = f"{what} within {format_duration(wanted.within_s)} of {self._offset(wanted)}"
        took_s = math.inf if first is None else first.start_s - wanted.at_s
        measured = "never" if first is None else f"after {format_duration(took_s)}"
        return Check(expected, took_s <= wanted.within_s, measured, wanted.at_s + wanted.within_s, assets)

    def _offset(self, wanted: Wanted) -> str:
        return f"+{format_duration(wanted.at_s - self._case.start_s)}"

    def _value(self, wanted: Wanted) -> Check:
        asset = str(wanted.asset)
        value = (self._before(wanted) or self._moments[0]).values[asset, wanted.point]
        expected = f"{asset} {wanted.point} {_range(wanted)} at {self._offset(wanted)}"
        return Check(expected, _inside(value, wanted), f"{value + 0.0:,.6g}", wanted.at_s, (asset,))

    def _cost(self, wanted: Wanted) -> Check:
        cost_eur = self._trace.record.cost_eur
        measured = self._case.site.money.text(cost_eur, decimals=2)
        return Check(f"cost {self._money_range(wanted)}", _inside(cost_eur, wanted), measured)

    def _money_range(self, wanted: Wanted) -> str:
        money = self._case.site.money
        low, high = (None if eur is None else money.of(eur) for eur in (wanted.low, wanted.high))
        return f"{_range(wanted._replace(low=low, high=high))} {money.code}"

    def _reserves(self, wanted: Wanted) -> Check:
        totals = self._trace.simulation.system_operator.totals_mwh
        if not totals["reserve_sold_mw_h"]:
            return Check(wanted.that, False, "nothing was sold")
        measured = (
            f"{totals['undelivered_mwh']:,.3f} of {totals['activated_mwh']:,.3f} MWh activated were missed, "
            f"and {totals['reserve_lacking_mw_h']:,.3f} of "
            f"{totals['reserve_sold_mw_h']:,.3f} MW·h sold were not held"
        )
        missed = max(totals["undelivered_mwh"], totals["reserve_lacking_mw_h"])
        return Check(wanted.that, missed <= _ROUNDING_MWH, measured)

    def _saving(self, wanted: Wanted) -> Check:
        comparison = compare(self._trace.simulation, Counts(), baseline=under_rules(self._case).record)
        saving_eur = round(comparison.saving_eur, 2) + 0.0
        expected = "a saving against rules" + (
            "" if wanted.low is None else f" of {self._money_range(wanted)}"
        )
        passed = saving_eur > 0 if wanted.low is None else saving_eur >= wanted.low
        measured = self._case.site.money.text(saving_eur, decimals=2)
        extra_mwh = comparison.run.energy_mwh("unmet_mw") - comparison.baseline.energy_mwh("unmet_mw")
        if extra_mwh > _ROUNDING_MWH:  # heat that is not made costs nothing
            return Check(expected, False, f"{measured}, but with {extra_mwh:,.3f} MWh more heat unmet")
        return Check(expected, passed, measured)


def _unmet_mwh(moments: list[TickRecord], from_s: float = 0.0) -> float:
    return sum(m.unmet_mw * max(m.end_s - max(m.start_s, from_s), 0.0) for m in moments) / HOUR_S


def _inside(value: float, wanted: Wanted) -> bool:
    low, high = wanted.low, wanted.high
    return (low is None or value >= low - _ROUNDING) and (high is None or value <= high + _ROUNDING)


def _range(wanted: Wanted) -> str:
    if wanted.low is None or wanted.high is None:
        return f"at most {wanted.high:,.10g}" if wanted.low is None else f"at least {wanted.low:,.10g}"
    return f"from {wanted.low:,.10g} to {wanted.high:,.10g}"


COMMISSIONING = Path(__file__).parent / "commissioning"
_AROUND_S = 30 * MINUTE_S
_MOST_LINES = 9


def prepare(
    paths: Sequence[Path],
    site_file: Path | None = None,
    data: Sequence[Path] = (),
    start_s: float | None = None,
    area: str | None = None,
    shifts: Sequence[str] | None = None,
    plant: PlantKind | None = None,
    seed: int | None = None,
) -> list[ScenarioCase | ScenarioResult]:
    """All input is checked before anything runs. What is given here outranks what a scenario names.

    Without `paths` it is the commissioning suite, by default on a rough plant.
    """
    site_in = cache(load_site)

    @cache
    def recorded(files: tuple[Path, ...], site_path: Path) -> Dataset | None:
        return load_data(files, site_in(site_path), area, shifts) if files else None

    cases: list[ScenarioCase | ScenarioResult] = []
    plant = plant or (None if paths else "rough")
    given = {key: value for key, value in (("plant", plant), ("seed", seed)) if value is not None}
    for stored in load_scenarios(paths or [COMMISSIONING]):
        file = replace(stored, scenario=stored.scenario.model_copy(update=given))
        scenario, site_path = file.scenario, site_file
        if site_path is None:
            if scenario.site is None:
                raise file.error((), 'it names no site; give --site SITE, or add site = "site.toml"')
            site_path = file.beside("site", scenario.site)
        files = tuple(data or (file.beside("data", name) for name in scenario.data))
        cases += cases_of(file, site_in(site_path), recorded(files, site_path), start_s)
    return cases


def run_case(
    case: ScenarioCase | ScenarioResult, new_controller: NewController = Controller, over: Over | None = None
) -> ScenarioResult:
    """With `over`, readings and setpoints pass through that protocol. The yardsticks' never do."""
    protocol = None if over is None else over.protocol
    if isinstance(case, ScenarioResult):
        return replace(case, over=protocol)
    trace = under_control(case, new_controller, over)
    checks = [*trace.checks, *map(Judge(case, trace).check, case.wanted)]
    events = [
        " ".join(
            filter(None, (fault.kind, fault.source, fault.point, f"({fault.size:g})" * bool(fault.size)))
        )
        + f" at +{format_duration(fault.start_s - case.start_s)}"
        + f" for {format_duration(fault.end_s - fault.start_s)}"
        for fault in case.faults
    ]
    return ScenarioResult(
        case.name,
        case.site.name,
        case.about,
        data=case.dataset.source,
        synthetic=case.dataset.synthetic,
        period=f"{format_time(case.start_s)} to {format_time(case.end_s)}",
        events=events,
        notes=case.dataset.notes,
        checks=[c if c.passed else c._replace(evidence=_evidence(case, trace, c)) for c in checks],
        figures={"cost_eur": trace.record.cost_eur, "unmet_mwh": trace.record.energy_mwh("unmet_mw")},
        flaws=case.flaws,
        over=protocol,
    )


def _evidence(case: ScenarioCase, trace: Trace, check: Check) -> Evidence:
    at_s, moments = check.failed_s, trace.moments
    if at_s is not None:
        moments = [m for m in moments if m.end_s > at_s - _AROUND_S and m.start_s < at_s + _AROUND_S]
    busiest = sorted(case.site.assets, key=lambda name: -max(abs(m.heat_mw[name]) for m in moments))
    names = list(dict.fromkeys([*check.assets, *busiest]))[:_MOST_LINES]
    panels: dict[str, dict[str, list[float]]] = {
        "Heat, MW": {name: [m.heat_mw[name] for m in moments] for name in names}
        | {"heat load": [m.load_mw for m in moments], "unmet heat": [m.unmet_mw for m in moments]},
        "Count": {
            "assets under control": [len(m.obeying_since_s) for m in moments],
            "alarms": [len(m.alarms) for m in moments],
            "limits violated": [len(m.breaches) for m in moments],
        },
    }
    for key in moments[0].values:
        if key[0] in check.assets and key[1] != "heat_mw":
            panels[" ".join(key)] = {" ".join(key): [m.values[key] for m in moments]}
    return Evidence(
        np.array([moments[0].start_s, *(moment.end_s for moment in moments)]),
        case.site.zone,
        at_s,
        {title: {n: np.array(v, dtype=float) for n, v in lines.items()} for title, lines in panels.items()},
        [(fault.start_s, fault.end_s) for fault in case.faults],
    )
