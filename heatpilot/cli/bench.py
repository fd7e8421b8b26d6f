"""`heatpilot bench`."""

import signal
from pathlib import Path
from typing import Annotated, Literal

import typer

from heatpilot.cli.options import (
    AreaOption,
    JsonOption,
    ShiftOption,
    StartOption,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError


def command(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Files or folders. By default the commissioning suite."),
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="A site file, in place of the scenarios' own."),
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A data file, in place of the scenarios' own. Repeat it to join files."
        ),
    ] = None,
    start: StartOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for verdict.html and junit.xml.")
    ] = Path("heatpilot-bench"),
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
    plant: Annotated[
        Literal["ideal", "rough"] | None,
        typer.Option(help="In place of the scenarios' own. Without a SCENARIO, rough."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="In place of the scenarios' own. It draws the flaws."),
    ] = None,
) -> None:
    """Run scenarios on the simulated plant, and write a verdict. Exits 1 if an expectation fails."""
    if not scenarios and site is None:
        raise InputError("give --site SITE to run the commissioning suite on it, or name a scenario")

    from heatpilot.model.bench import has_passed, tally
    from heatpilot.reports.bench import result_text, verdict_text, write_verdict
    from heatpilot.simulators.scenarios.bench import prepare, run_case

    cases = prepare(
        scenarios or (), site, data or (), time_option(start, "--start"), area, shift, plant, seed
    )
    prepare_out(out)
    # A stop must remove the trials' temporary journals.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    results = []
    for case in cases:
        results.append(run_case(case))
        if not json:
            print(result_text(results[-1]), flush=True)
    for source in dict.fromkeys(result.data for result in results if result.synthetic):
        note(f"Data: {source} (made up; give --data for recorded data)")
    for text in dict.fromkeys(text for result in results for text in result.notes):
        note(f"Note: {text}")
    for text in dict.fromkeys(text for result in results for text in result.flaws.described()):
        note(f"Assumed flaws of {text}")
    note(f"Report: {write_verdict(results, out)}")
    if json:
        runs = [result.summary() for result in results]
        print_json({"passed": has_passed(results), "counts": tally(results), "scenarios": runs})
    else:
        print(verdict_text(results))
    if not has_passed(results):
        raise typer.Exit(1)
