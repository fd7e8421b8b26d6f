"""The options that say where a command's cases run."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import note, progress
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.studies.cases import MapCases

WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", "--jobs", min=1, max=60, metavar="N", help="Processes; by default one a core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that you trust: tcp://HOST:8786."
    ),
]


def chosen_workers(workers: int | None, scheduler: str | None) -> "AbstractContextManager[MapCases]":
    from heatpilot.studies.cases import cluster, local_cores

    if scheduler is None:
        return local_cores(workers, announced, note)
    if workers is not None:
        raise InputError("--workers is for this machine, and --scheduler for a cluster; give one of the two")
    return cluster(scheduler, announced, note)


def announced(label: str, cases: float) -> AbstractContextManager[Callable[[float], None]]:
    note(f"{label}: {cases:g} case{'s' * (cases != 1)}")
    return progress(label, cases)
