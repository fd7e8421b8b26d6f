"""Options that say what an export leaves open."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from heatpilot.model.errors import InputError

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, JSON or XML file.")]
SeriesOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Keep one column, by its name in the file.")
]
ZoneOption = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Helsinki."),
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="The unit of the file's values, such as kWh.")
]
LabelOption = Annotated[
    Literal["start", "end"] | None, typer.Option(help="Which end of its interval a row's time names.")
]
DayfirstOption = Annotated[
    bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
]
DecimalOption = Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="One sheet of a workbook.")]


def zone_option(text: str | None) -> str | None:
    from heatpilot.model.data_column import zone_named

    try:
        return zone_named(text).key if text else None
    except InputError as error:
        raise InputError(f"--timezone: {error}") from None
