"""`heatpilot plan`."""

from typing import Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    JsonOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    note,
    print_json,
    time_option,
)


def command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    hours: Annotated[
        float | None, typer.Option(metavar="N", help="The plan's length. By default the site's horizon.")
    ] = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Make one plan from the initial state, taking the data as the forecast (perfect foresight)."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.text import plan_text
    from heatpilot.simulators.open_loop import plan_from_data

    site = load_site(site_file)
    plan, notes = plan_from_data(
        site, load_data(data, site, area, shift), time_option(start, "--start"), hours
    )
    for text in notes:
        note(text)
    if json:
        print_json({**plan.to_json(), "foresight": "perfect", "notes": list(notes)})
    else:
        print(plan_text(plan, site))
