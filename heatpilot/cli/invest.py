"""`heatpilot invest`."""

from typing import Annotated

import typer

from heatpilot.cli.case_options import SchedulerOption, WorkersOption, chosen_workers
from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    ForesightOption,
    JsonOption,
    OutOption,
    PolicyOption,
    RateOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    amounts_option,
    check_rate,
    names_option,
    note,
    prepare_out,
    print_summary,
    time_option,
)
from heatpilot.model.errors import InputError, suggest


def command(
    site_file: SiteArgument,
    assets: Annotated[list[str], typer.Option(metavar="NAMES", help="The assets to judge, such as hp,tank.")],
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    rate: RateOption = 0.08,
    years: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", help="The assets' lifetime. By default the site file's, or 20."
        ),
    ] = None,
    investment: Annotated[
        list[str] | None, typer.Option(metavar="NAME=EUR", help="In place of an asset's investment_eur.")
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=EUR", help="In place of an asset's fixed_eur_per_year.")
    ] = None,
    policy: PolicyOption = "milp",
    foresight: ForesightOption = "forecast",
    vary: Annotated[
        str, typer.Option(metavar="NAMES", help="The prices to run again lower and higher, or none.")
    ] = "price,spread,fuel",
    swing: Annotated[
        float, typer.Option(metavar="SHARE", help="How far prices, investment and lifetime vary.")
    ] = 0.2,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Compare the site with and without some assets over recorded years: NPV, IRR and payback."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.invest.findings import caveats
    from heatpilot.reports.invest.text import invest_text
    from heatpilot.studies.appraisal import costs_of
    from heatpilot.studies.invest import invest
    from heatpilot.studies.variations import VARIATIONS
    from heatpilot.studies.years import recorded_years

    check_rate(rate)
    if not 0 < swing < 1:
        raise InputError(f"--swing: {swing:g} is not between 0 and 1; write 20 % as 0.2")
    varied = [] if vary == "none" else names_option([vary])
    for name in set(varied) - VARIATIONS.keys():
        raise InputError(
            f"--vary: {name!r} is no price to vary; {suggest(name, VARIATIONS)} (or none, alone)"
        )
    period = time_option(start, "--start"), time_option(end, "--end")
    site = load_site(site_file)
    names = names_option(assets, site.assets)
    costs = costs_of(
        site, names, amounts_option(investment, "--investment"), amounts_option(fixed, "--fixed"), years
    )
    recorded, notes = recorded_years(load_data(data, site, area, shift), site, *period)
    prepare_out(out)
    with chosen_workers(workers, scheduler) as map_cases:
        summary = invest(
            site,
            costs,
            recorded,
            map_cases,
            rate=rate,
            policy=policy,
            perfect_foresight=foresight == "perfect",
            vary=varied,
            swing=swing,
            notes=notes,
        )
    print_summary(summary, caveats(summary), invest_text, json)
    if out is not None:
        from heatpilot.reports.invest.report import write_invest_report

        note(f"Report: {write_invest_report(summary, out)}")
