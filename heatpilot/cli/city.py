"""`heatpilot city`."""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    EndOption,
    JsonOption,
    OutOption,
    ShiftOption,
    StartOption,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError

_MOST_TRACED = 10


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The city file (TOML).")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A data file, or several. By default the synthetic year."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    trace: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Follow this node's energy from and to the others."),
    ] = None,
    out: OutOption = Path("heatpilot-city"),
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Find where a city's networks overflow, how much wind and PV fit, and where power-to-heat belongs."""
    from heatpilot.reports.city.output import write_city_report
    from heatpilot.reports.city.summary import summary_of
    from heatpilot.reports.city.tables import city_text
    from heatpilot.simulators.city.building import load_city
    from heatpilot.simulators.city.simulation import CitySimulation

    if len(trace or ()) > _MOST_TRACED:
        raise InputError(f"--trace: at most {_MOST_TRACED} nodes can be followed in one run; name fewer")
    period = time_option(start, "--start"), time_option(end, "--end")
    city, dataset = load_city(file, data or (), period, area, shift)
    traced = dict.fromkeys(city.nodes.find(name, "--trace") for name in trace or ())
    prepare_out(out)
    try:
        run = CitySimulation(city).answer(traced)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    summary = summary_of(run, dataset)
    if out is not None:
        note(f"Report: {write_city_report(run, summary, out)}")
    if json:
        print_json(summary)
    else:
        print(city_text(summary))
