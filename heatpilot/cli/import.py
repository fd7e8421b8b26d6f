"""`heatpilot import`."""

import io
import re
import sys
from typing import Annotated

import typer

from heatpilot.cli.file_options import (
    DayfirstOption,
    DecimalOption,
    FileArgument,
    LabelOption,
    SeriesOption,
    SheetOption,
    UnitOption,
    ZoneOption,
    zone_option,
)
from heatpilot.cli.options import AreaOption, ShiftOption, note
from heatpilot.model.errors import InputError


def command(
    file: FileArgument,
    series: SeriesOption = None,
    area: AreaOption = None,
    timezone: ZoneOption = None,
    name: Annotated[
        str | None, typer.Option("--as", metavar="NAME", help="The series that it is, such as heat_load_mw.")
    ] = None,
    unit: UnitOption = None,
    label: LabelOption = None,
    dayfirst: DayfirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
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
    from heatpilot.model.data_column import DataColumn

    if name is not None and (name == "time" or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name)):
        raise InputError(f"--as: {name!r} cannot name a series; use a name such as heat_load_mw")
    hints = DataColumn(
        column=series or None,
        unit=unit or None,
        area=area or None,
        timezone=zone_option(timezone),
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
