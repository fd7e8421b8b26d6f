"""Finds a study by its name, and runs it.

The study `some-name` is the module `heatpilot.papers.some_name.study`, which has `SERIES`, the series
that it needs, `TIMEZONE`, and `run(hourly, map_cases)`. It may have `EXTRA_SERIES`, which are
optional and of any period. `run` returns a `StudyOutcome` with two or three claims, whose rows come from
`heatpilot.reports.studies.evidence` and, where the case can be controlled, from `closed_loop`.

`map_cases(label, solve, cases)` is the only way to run cases in parallel, so all three must survive pickling.
A case may run on another machine, and again if its worker is lost: it must hold its data and write no files.
"""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, cast

from heatpilot.model.errors import InputError, suggest
from heatpilot.reports.studies.study import StudyOutcome
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly, load_hourly, with_extra


class Study(Protocol):
    SERIES: Sequence[str]
    TIMEZONE: str  # of its place, and of times in data files that have no offset

    def run(self, hourly: Hourly, map_cases: MapCases) -> StudyOutcome: ...


def study_names() -> list[str]:
    return sorted(path.parent.name.replace("_", "-") for path in Path(__file__).parent.glob("*/study.py"))


def find_study(name: str) -> Study:
    if name not in study_names():
        raise InputError(f"there is no study {name!r}; {suggest(name, study_names())}")
    return cast(Study, importlib.import_module(f"heatpilot.papers.{name.replace('-', '_')}.study"))


def load_study_data(
    study: Study, paths: Sequence[Path], area: str | None = None, shifts: Sequence[str] | None = None
) -> Hourly:
    """The files' data, or without any the synthetic year."""
    hourly = load_hourly(paths, study.SERIES, study.TIMEZONE, area, shifts)
    extra = getattr(study, "EXTRA_SERIES", ())
    return with_extra(hourly, paths, extra, study.TIMEZONE) if paths and extra else hourly
