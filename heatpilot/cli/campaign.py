"""`heatpilot campaign`."""

import signal

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    JsonOption,
    PlantOption,
    SeedOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    note,
    print_json,
    progress,
    time_option,
)

SHORT_DAYS = 30


def command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    seed: SeedOption = 0,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
    plant: PlantOption = "rough",
) -> None:
    """Run the simulated plant under seeded faults, and judge the controller. Exits 1 if a check fails."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.period import select_period
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.model.errors import InputError
    from heatpilot.simulators.campaign.faults import FINE_TICK_S, draw_faults
    from heatpilot.simulators.campaign.operator import draw_orders
    from heatpilot.simulators.campaign.verdict import run_campaign
    from heatpilot.simulators.rough import flaws_of

    site = load_site(site_file)
    period = time_option(start, "--start"), time_option(end, "--end")
    dataset, start_s, end_s = select_period(load_data(data, site, area, shift), site, *period)
    if site.control.step_s % FINE_TICK_S:
        raise InputError(f"{site_file}: control.step must be a multiple of 10s, the campaign's tick")
    faults = draw_faults(site, start_s, end_s, seed)
    if not faults:
        raise InputError("no fault falls in so short a period; give a few weeks with --start and --end")
    for text in dataset.notes:
        note(f"Note: {text}")
    # A stop must remove the trials' temporary journals.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    flaws, orders = flaws_of(site, plant, seed), draw_orders(site, start_s, end_s, seed)
    with progress("campaign", 1.0) as advance:
        verdict = run_campaign(
            site, dataset, start_s, end_s, faults, seed, advance, flaws=flaws, orders=orders
        )
    if json:
        print_json(verdict.summary() | flaws.summary())
    else:
        print(verdict, *(f"Assumed flaws of {text}" for text in flaws.described()), sep="\n")
    if verdict.saving_eur <= 0 and verdict.days < SHORT_DAYS:
        note("Note: in so short a period one fault can cost more than planning saves; give a few months")
    if not verdict.passed:
        raise typer.Exit(1)
