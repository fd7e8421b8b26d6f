"""`heatpilot import`."""

import io
import re
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from heatpilot.cli.options import AreaOption, ShiftOption, note
from heatpilot.model.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, JSON or XML file.")],
    series: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep one column, by its name in the file.")
    ] = None,
    area: AreaOption = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Helsinki."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--as", metavar="NAME", help="The series that it is, such as heat_load_mw.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="The unit of the file's values, such as kWh.")
    ] = None,
    label: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which end of its interval a row's time names.")
    ] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="One sheet of a workbook.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option("--cumulative/--per-step", help="Whether energy is read from a counter.")
    ] = None,
    shift: ShiftOption = None,
    skip_faults: Annotated[
        bool, typer.Option("--skip-faults", help="Make a gap of a cell that is no number or is out of range.")
    ] = False,
) -> None:
    """Print a meter's, market's or weather service's export as a data file, with a report on its quality."""
    from heatpilot.adapters.files.data_writer import write_data
    from heatpilot.adapters.files.importing import import_file
    from heatpilot.adapters.files.quality import report
    from heatpilot.model.data_column import DataColumn, zone_named

    if name is not None and (name == "time" or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name)):
        raise InputError(f"--as: {name!r} cannot name a series; use a name such as heat_load_mw")
    try:
        zone = zone_named(timezone).key if timezone else None
    except InputError as error:
        raise InputError(f"--timezone: {error}") from None
    hints = DataColumn(
        column=series or None,
        unit=unit or None,
        area=area or None,
        timezone=zone,
        label=label,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet or None,
        cumulative=cumulative,
    )
    dataset = import_file(file, hints, name, shift or (), strict=not skip_faults)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_data(dataset.series, sys.stdout)
    for text in dataset.notes:
        note(f"Note: {text}")
    for own, values in dataset.series.items():
        note("\n".join(report(own, values)))
