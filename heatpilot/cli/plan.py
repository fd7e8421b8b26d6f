"""`heatpilot plan`."""

from typing import Annotated

import typer

from heatpilot.cli.options import (
    DataOption,
    JsonOption,
    SiteArgument,
    StartOption,
    note,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError
from heatpilot.model.time import HOUR_S, format_duration

MAX_STEPS = 40_000


def command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    hours: Annotated[
        float | None, typer.Option(metavar="N", help="The plan's length. By default the site's horizon.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Make one plan from the initial state, taking the data as the forecast (perfect foresight)."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.period import select_period
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.text import plan_text
    from heatpilot.simulators.open_loop import plan_once

    site = load_site(site_file)
    step_s = site.control.step_s
    length_s = site.control.horizon_s if hours is None else hours * HOUR_S
    if not 1 <= length_s / step_s <= MAX_STEPS or length_s % step_s:
        raise InputError(
            f"--hours: {length_s / HOUR_S:g} does not fit; "
            f"give a whole number of the site's steps of {format_duration(step_s)}, from 1 to {MAX_STEPS}"
        )
    dataset = load_data(data, site)
    start_s = time_option(start, "--start")
    if start_s is None:
        start_s = max(dataset.series[name].start_s for name in site.series_needed)
    dataset, start_s, end_s = select_period(dataset, site, start_s, start_s + length_s)
    for text in dataset.notes:
        note(text)
    plan = plan_once(site, dataset, start_s, end_s)
    if plan.status == "rules":
        note("The solver had no plan within solve_limit, so this one is made by rules. Raise solve_limit.")
    if json:
        print_json({**plan.to_json(), "foresight": "perfect"})
    else:
        print(plan_text(plan, site))
