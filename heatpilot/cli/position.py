"""`heatpilot position`."""

from typing import Annotated

import typer

from heatpilot.cli.dealing import BrokerOption, TimeOption, agreed_s, publish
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
from heatpilot.cli.options import SiteArgument, note
from heatpilot.model.errors import InputError


def command(
    site_file: SiteArgument,
    file: FileArgument,
    broker_url: BrokerOption,
    series: SeriesOption = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--as", metavar="NAME", help="What it is, such as reserve_mfrr_up_mw, if not the position."
        ),
    ] = None,
    unit: UnitOption = None,
    timezone: ZoneOption = None,
    label: LabelOption = None,
    dayfirst: DayfirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    time: TimeOption = None,
    force: Annotated[bool, typer.Option("--force", help="Send it though it is beyond the plant.")] = False,
) -> None:
    """Publish an auction's result from a file: the position, or the reserves sold."""
    import numpy as np

    from heatpilot.adapters.files.results_file import problem_in, read_results
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.model.data_column import DataColumn
    from heatpilot.model.messages import SeriesIssue
    from heatpilot.model.time import format_time

    site, issued_s = load_site(site_file), agreed_s(time)
    hints = DataColumn(
        column=series or None,
        unit=unit or None,
        timezone=zone_option(timezone),
        label=label,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet or None,
    )
    results = read_results(file, site, hints, name)
    for text in results.notes:
        note(f"Note: {text}")
    for own, values in results.series.items():
        if not force and (problem := problem_in(own, values, site)) is not None:
            raise InputError(f"{file}: {problem}. Nothing was sent; if it is right, add --force")
    issues = [SeriesIssue(own, issued_s, values) for own, values in results.series.items()]
    online = publish(site.name, broker_url, issues)
    for own, values in results.series.items():
        print(
            f"Published {own} from {format_time(values.start_s)} to {format_time(values.end_s)}: "
            f"{np.nanmin(values.values):g} to {np.nanmax(values.values):g}"
        )
    if not online:
        note("warning: no daemon of this site was heard. The broker keeps the latest result for it.")
