"""`heatpilot forecast`."""

from typing import Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    JsonOption,
    OutOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    note,
    prepare_out,
    print_json,
    progress,
    time_option,
)
from heatpilot.model.series_names import HEAT_LOAD


def command(
    site_file: SiteArgument,
    data: DataOption,
    series: Annotated[str, typer.Option(metavar="NAME", help="The series to forecast.")] = HEAT_LOAD,
    start: StartOption = None,
    end: EndOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Score the controller's own day-ahead forecasts of one series on recorded data."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.forecast import score_text, write_score_report
    from heatpilot.studies.forecast_score import score

    site = load_site(site_file)
    start_s, end_s = time_option(start, "--start"), time_option(end, "--end")
    dataset = load_data(data, site, area, shift, needed=[series] * (series in site.series_learnt))
    prepare_out(out)
    with progress("forecast", 1.0) as advance:
        result = score(site, dataset, series, start_s, end_s, advance)
    if out is not None:
        note(f"Report: {write_score_report(result, site.zone, out)}")
    if json:
        print_json(result.summary())
    else:
        print(score_text(result.summary()))
