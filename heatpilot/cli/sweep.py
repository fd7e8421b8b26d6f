"""`heatpilot sweep`."""

from pathlib import Path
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
    check_rate,
    note,
    prepare_out,
    print_summary,
    time_option,
)
from heatpilot.model.errors import InputError


def command(
    site_file: SiteArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="Such as control.horizon=24h,48h or assets.tank.size=0,2000,5000. Repeat it for a grid.",
        ),
    ],
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    policy: PolicyOption = "milp",
    foresight: ForesightOption = "forecast",
    capital: Annotated[bool, typer.Option(help="Count the capital cost of assets whose size varies.")] = True,
    rate: RateOption = 0.08,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where finished runs are kept. By default ~/.cache/heatpilot/sweep."
        ),
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Backtest a grid of variants of the site over recorded years, and rank them."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.site_file import MAX_BYTES, parse_site
    from heatpilot.adapters.files.text import read_text
    from heatpilot.reports.sweep.findings import caveats
    from heatpilot.reports.sweep.output import sweep_text, write_sweep_report
    from heatpilot.studies.sweep.grid import axes_of, variants_of
    from heatpilot.studies.sweep.ranking import ranked
    from heatpilot.studies.sweep.runs import run_all, years_of
    from heatpilot.studies.sweep.store import Store, default_folder

    check_rate(rate)
    axes, period = axes_of(vary), (time_option(start, "--start"), time_option(end, "--end"))
    text = read_text(site_file, "TOML", MAX_BYTES)
    variants = variants_of(text, parse_site(text, str(site_file), site_file.parent), site_file, axes)
    years, notes = years_of(variants, lambda site: load_data(data, site, area, shift), *period)
    prepare_out(out)
    store, perfect = store or default_folder(), foresight == "perfect"
    try:
        prepare_out(store)
    except InputError as error:
        raise InputError(f"--store: {error}") from None
    with chosen_workers(workers, scheduler) as map_cases:
        note(f"Finished runs are kept in {store}. If the sweep is interrupted, the same command resumes it.")
        totals = run_all(variants, years, policy, perfect, Store(store), map_cases, note)
    summary = ranked(
        axes,
        variants,
        years,
        totals,
        rate=rate if capital else None,
        policy=policy,
        perfect_foresight=perfect,
        notes=notes,
    )
    print_summary(summary, caveats(summary), sweep_text, json)
    if out is not None:
        note(f"Report: {write_sweep_report(summary, out)}")
