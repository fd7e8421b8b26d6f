"""`heatpilot size`."""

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
    amounts_option,
    check_rate,
    duration_option,
    names_option,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError

_MAX_STEPS = 40_000
_SIZES = "a size in MW or MWh", "hp=300 or tank=5e3"


def command(
    site_file: SiteArgument,
    assets: Annotated[list[str], typer.Option(metavar="NAMES", help="The assets to size, such as hp,tank.")],
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    step: Annotated[str, typer.Option(metavar="DURATION", help="The length of the LP's steps.")] = "1h",
    rate: Annotated[float, typer.Option(metavar="SHARE", help="The real discount rate.")] = 0.08,
    years: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", help="The assets' lifetime. By default the site file's, or 20."
        ),
    ] = None,
    investment: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=EUR", help="An asset's investment_eur, at the file's size."),
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=EUR", help="Its fixed_eur_per_year, at the file's size.")
    ] = None,
    low: Annotated[
        list[str] | None, typer.Option("--min", metavar="NAME=SIZE", help="Least MW, or MWh of a store.")
    ] = None,
    high: Annotated[
        list[str] | None, typer.Option("--max", metavar="NAME=SIZE", help="Most MW, or MWh of a store.")
    ] = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Find the sizes of least yearly cost (perfect foresight), and write a site file that has them."""
    import numpy as np

    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.period import select_period
    from heatpilot.adapters.files.site_file import MAX_BYTES, parse_site
    from heatpilot.adapters.files.text import read_text
    from heatpilot.model.timegrid import TimeGrid
    from heatpilot.reports.files import write_text
    from heatpilot.reports.sizing import caveats, sizing_text, write_sizing_report
    from heatpilot.studies.appraisal import costs_of
    from heatpilot.studies.sizing.candidates import candidates_of
    from heatpilot.studies.sizing.rewrite import resized
    from heatpilot.studies.sizing.size import size

    check_rate(rate)
    period, step_s = (
        (time_option(start, "--start"), time_option(end, "--end")),
        duration_option(step, "--step"),
    )
    assert step_s is not None
    text = read_text(site_file, "TOML", MAX_BYTES)
    site = parse_site(text, str(site_file), site_file.parent)
    money = amounts_option(investment, "--investment"), amounts_option(fixed, "--fixed")
    costs = costs_of(site, names_option(assets, site.assets), *money, years)
    candidates = candidates_of(
        site, costs, amounts_option(low, "--min", *_SIZES), amounts_option(high, "--max", *_SIZES)
    )
    dataset, start_s, end_s = select_period(load_data(data, site, area, shift), site, *period)
    if not 2 <= (steps := (end_s - start_s) / step_s) <= _MAX_STEPS:
        raise InputError(
            f"--step: the period holds {steps:.0f} steps of {step}, not 2 to {_MAX_STEPS}; "
            "change --step, --start or --end"
        )
    prepare_out(out)
    if out is not None and (out / "sized.toml").resolve() == site_file.resolve():
        raise InputError(f"--out: the result would replace {site_file}; choose another folder")
    grid = TimeGrid(np.append(np.arange(start_s, end_s, step_s), end_s))
    note(f"size: one LP of {len(grid)} steps")
    summary, plan = size(site, candidates, dataset, grid, rate)
    summary["warnings"] = [f"{caveat.label}: {caveat.text}" for caveat in caveats(summary)]
    if json:
        print_json(summary)
        for warning in summary["warnings"]:
            note(warning)
    else:
        print(sizing_text(summary))
    if out is None:
        note("Add --out DIR for a report and a site file with these sizes.")
        return
    note(f"Report: {write_sizing_report(summary, site, plan, out)}")
    sizes = {name: row["size"] for name, row in summary["assets"].items()}
    write_text(out / "sized.toml", resized(text, site, candidates, sizes, site_file.parent, out))
    note(f"Site file: {out / 'sized.toml'}")
