"""`heatpilot study`."""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.case_options import SchedulerOption, WorkersOption, chosen_workers
from heatpilot.cli.options import (
    AreaOption,
    JsonOption,
    OutOption,
    ShiftOption,
    note,
    prepare_out,
    print_json,
)


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The study, such as power-to-heat.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A data file (CSV), or several. By default the synthetic year."),
    ] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Repeat a published case, and compare the results with the published ones."""
    from heatpilot.policies.errors import NoPlan
    from heatpilot.reports.study.output import study_text, write_study_report
    from heatpilot.studies.catalogue import find_study, load_study_data

    study = find_study(name)
    hourly = load_study_data(study, data or [], area, shift)
    prepare_out(out)
    for caveat in hourly.caveats:
        note(f"{caveat.label}: {caveat.text}")
    with chosen_workers(workers, scheduler) as map_cases:
        try:
            outcome = study.run(hourly, map_cases)
        except NoPlan as error:
            note(f"error: a case of the study was not solved ({error}); try another year of data")
            raise typer.Exit(1) from None
    if out is not None:
        note(f"Report: {write_study_report(outcome, out)}")
    if json:
        print_json({"study": name, **outcome.to_json()})
    else:
        print(study_text(outcome))
