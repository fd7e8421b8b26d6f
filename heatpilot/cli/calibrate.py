"""`heatpilot calibrate`."""

from typing import Annotated

import typer

from heatpilot.cli.options import (
    DataOption,
    EndOption,
    JsonOption,
    OutOption,
    SiteArgument,
    StartOption,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError


def command(
    site_file: SiteArgument,
    asset: Annotated[str, typer.Option(metavar="NAME", help="The asset to fit.")],
    data: DataOption,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="The log's own heading for a column. Repeat it for more."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Fit an asset's parameters to a log, and test them on unseen days.

    A network needs supply_c, and heat_load_mw or produced_mw. The delay needs far_supply_c, the volume and
    the loss need both heats, and the flexibility function needs penalty. Add return_c and outdoor_c.

    Buildings need indoor_c, heating_mw and outdoor_c. The solar gain needs irradiance_w_m2.
    """
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.calibration import calibration_text, summary, write_calibration
    from heatpilot.studies.calibration.calibrate import calibrate, read_log

    site = load_site(site_file)
    period = time_option(start, "--start"), time_option(end, "--end")
    dataset = read_log(data, site, asset, _headings(column or []))
    prepare_out(out)
    calibration = calibrate(site, asset, dataset, *period)
    if out is not None:
        note(f"Report: {write_calibration(calibration, site, out)}")
    if json:
        print_json(summary(calibration))
    else:
        print(calibration_text(calibration))


def _headings(pairs: list[str]) -> dict[str, str]:
    headings: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = (part.strip() for part in pair.partition("="))
        if not heading or name in headings:
            raise InputError(
                f"--column: {pair!r}: give each name once, with its heading, as in supply_c=TT101"
            )
        headings[name] = heading
    return headings
