"""Reads scenarios with their sites and data, and runs them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from heatpilot.adapters.files.data_file import load_data
from heatpilot.adapters.files.scenario_file import load_scenarios
from heatpilot.adapters.files.site_file import load_site
from heatpilot.controller.core import Controller
from heatpilot.model.bench import Check, Evidence, Result
from heatpilot.model.dataset import Dataset
from heatpilot.model.flaws import PlantKind
from heatpilot.model.time import MINUTE_S, format_duration, format_time
from heatpilot.simulators.campaign.host import NewController
from heatpilot.simulators.scenarios.case import Case, cases_of
from heatpilot.simulators.scenarios.judge import Judge
from heatpilot.simulators.scenarios.trace import Trace, under_control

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
) -> list[Case | Result]:
    """All input is checked before anything runs. What is given here outranks what a scenario names.

    Without `paths` it is the commissioning suite, by default on a rough plant.
    """
    site_in = cache(load_site)

    @cache
    def recorded(files: tuple[Path, ...], site_path: Path) -> Dataset | None:
        return load_data(files, site_in(site_path), area, shifts) if files else None

    cases: list[Case | Result] = []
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


def run_case(case: Case | Result, new_controller: NewController = Controller) -> Result:
    if isinstance(case, Result):
        return case
    trace = under_control(case, new_controller)
    checks = map(Judge(case, trace).check, case.wanted)
    events = [
        " ".join(
            filter(None, (fault.kind, fault.source, fault.point, f"({fault.size:g})" * bool(fault.size)))
        )
        + f" at +{format_duration(fault.start_s - case.start_s)}"
        + f" for {format_duration(fault.end_s - fault.start_s)}"
        for fault in case.faults
    ]
    return Result(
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
    )


def _evidence(case: Case, trace: Trace, check: Check) -> Evidence:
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
