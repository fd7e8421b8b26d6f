"""The commands that judge the controller on a simulated plant: under random faults, and in scenarios."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    JsonOption,
    PlantOption,
    RatesOption,
    SeedOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    note,
    period_option,
    prepare_out,
    print_json,
    progress,
    rates_option,
    time_option,
)
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    pass


SHORT_DAYS = 30


def campaign_command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    seed: SeedOption = 0,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    plant: PlantOption = "rough",
) -> None:
    """Run the simulated plant under seeded faults, and judge the controller. Exits 1 if a check fails.

    The checks: no limit is violated, no expired setpoint is obeyed, every order is kept and takes effect,
    no more heat is unmet than on local control, control returns within two cycles, and there is a saving
    against `rules`, which is spared the controller's own faults. On a site that trades, the daemon is also
    killed around gates and activations, and no bid, result or answer may be lost.
    """
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.model.errors import InputError
    from heatpilot.simulators.campaign.faults import FINE_TICK_S, draw_faults
    from heatpilot.simulators.campaign.operator import draw_orders
    from heatpilot.simulators.campaign.verdict import run_campaign
    from heatpilot.simulators.rough import flaws_of

    site = load_site(site_file)
    period = period_option(start, end, site.zone)
    dataset, start_s, end_s = select_period(
        load_data(data, site, area, shift, rates=rates_option(rates)), site, *period
    )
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
        print(verdict.text(site.money), *(f"Assumed flaws of {text}" for text in flaws.described()), sep="\n")
    if verdict.saving_eur <= 0 and verdict.days < SHORT_DAYS:
        note("Note: in so short a period one fault can cost more than planning saves; give a few months")
    if not verdict.passed:
        raise typer.Exit(1)


def bench_command(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Files or folders. By default the commissioning suite."),
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="A site file, in place of the scenarios' own."),
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A data file, in place of the scenarios' own. Repeat it to join files."
        ),
    ] = None,
    start: StartOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for verdict.html and junit.xml.")
    ] = Path("heatpilot-bench"),
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
    plant: Annotated[
        Literal["ideal", "rough"] | None,
        typer.Option(help="In place of the scenarios' own. Without a SCENARIO, rough."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="In place of the scenarios' own. It draws the flaws."),
    ] = None,
    over: Annotated[
        Literal["modbus", "opcua", "sparkplug", "iec104"] | None,
        typer.Option(help="Pass every reading and setpoint through this protocol, on loopback."),
    ] = None,
) -> None:
    """Run scenarios on the simulated plant, and write a verdict. Exits 1 if an expectation fails.

    It also exits 1 if every scenario is skipped. A scenario that is named runs on an ideal plant by
    default.
    """
    if not scenarios and site is None:
        raise InputError("give --site SITE to run the commissioning suite on it, or name a scenario")

    from heatpilot.model.results.findings import has_passed, tally
    from heatpilot.reports.bench import result_text, verdict_text, write_verdict
    from heatpilot.simulators.bus.serving import far_end_of
    from heatpilot.simulators.scenarios.bench import prepare, run_case
    from heatpilot.simulators.scenarios.field_path import Over

    protocol = None if over is None else Over(*far_end_of(over))
    cases = prepare(
        scenarios or (), site, data or (), time_option(start, "--start"), area, shift, plant, seed
    )
    prepare_out(out)
    # A stop must remove the trials' temporary journals.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    results = []
    for case in cases:
        results.append(run_case(case, over=protocol))
        if not json:
            print(result_text(results[-1]), flush=True)
    for source in dict.fromkeys(result.data for result in results if result.synthetic):
        note(f"Data: {source} (made up; give --data for recorded data)")
    for text in dict.fromkeys(text for result in results for text in result.notes):
        note(f"Note: {text}")
    for text in dict.fromkeys(text for result in results for text in result.flaws.described()):
        note(f"Assumed flaws of {text}")
    note(f"Report: {write_verdict(results, out)}")
    if json:
        runs = [result.summary() for result in results]
        verdict = {"passed": has_passed(results), "over": protocol and protocol.protocol}
        print_json({**verdict, "counts": tally(results), "scenarios": runs})
    else:
        print(verdict_text(results))
    if not has_passed(results):
        raise typer.Exit(1)
