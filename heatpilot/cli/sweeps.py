"""The commands that backtest many variants of a site."""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    EurRatesOption,
    ForesightOption,
    JsonOption,
    OutOption,
    PolicyOption,
    RateOption,
    RatesOption,
    SchedulerOption,
    SetOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    TickOption,
    WorkersOption,
    check_rate,
    chosen_workers,
    duration_option,
    note,
    period_option,
    prepare_out,
    print_summary,
    rates_option,
    settings_option,
)
from heatpilot.model.errors import InputError


def sweep_command(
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
    compare: Annotated[bool, typer.Option(help="Show each variant's baseline and bound too.")] = True,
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
    rates: EurRatesOption = None,
    json: JsonOption = False,
) -> None:
    """Backtest a grid of variants of the site over recorded years, and rank them.

    In `ranking.csv`, `total_eur` is a mean year's running cost, stored heat and capital cost.
    `baseline_total_eur`, `bound_total_eur` and `captured_share` are counted alike, and play no part in the
    ranking. In `runs.csv`, only `total_eur_per_year` is scaled to a whole year.
    """
    from heatpilot.adapters.sitefile.reader import MAX_BYTES, parse_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.text import read_text
    from heatpilot.reports.studies.sweep import caveats, sweep_text, write_sweep_report
    from heatpilot.studies.sweep.bounds import between_baseline_and_bound
    from heatpilot.studies.sweep.grid import axes_of, variants_of
    from heatpilot.studies.sweep.ranking import ranked
    from heatpilot.studies.sweep.runs import Runner, RunStore, default_folder, years_of

    check_rate(rate)
    axes, text = axes_of(vary), read_text(site_file, "TOML", MAX_BYTES)
    base = parse_site(text, str(site_file), site_file.parent)
    period = period_option(start, end, base.zone)
    variants = variants_of(text, base, site_file, axes)
    years, notes = years_of(
        variants,
        lambda site: load_data(data, site, area, shift, rates=rates_option(rates, "--eur-rate")),
        *period,
    )
    prepare_out(out)
    store, perfect = store or default_folder(), foresight == "perfect"
    try:
        prepare_out(store)
    except InputError as error:
        raise InputError(f"--store: {error}") from None
    with chosen_workers(workers, scheduler) as map_cases:
        note(f"Finished runs are kept in {store}. If the sweep is interrupted, the same command resumes it.")
        runner = Runner(RunStore(store), map_cases, note)
        totals = runner.totals("Runs", variants, years, policy, perfect)
        bounds = between_baseline_and_bound(variants, years, totals, perfect, runner) if compare else []
    summary = ranked(
        axes,
        variants,
        years,
        totals,
        rate=rate if capital else None,
        policy=policy,
        perfect_foresight=perfect,
        notes=notes,
        bounds=bounds,
    )
    print_summary(summary, caveats(summary), sweep_text, json)
    if out is not None:
        note(f"Report: {write_sweep_report(summary, out)}")


def tradeoff_command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    prices: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Of a cold draw, such as 0.1,1,10. By default 0.01, 0.1, 1 and 10 times the site's own.",
        ),
    ] = None,
    asset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The fleet, if there are several.")
    ] = None,
    tick: TickOption = None,
    settings: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
) -> None:
    """Plot a fleet's cost against its cold draws, beside thermostats, a timer and perfect foresight.

    Each of up to 20 prices is a whole backtest, so use a few hundred tanks. Tanks times steps may be at most
    40 million. For each equipment, the result has these runs, as figures for a household and year.

    `thermostat` has no control, and savings are counted against it. `timer` is assumed to allow heating from
    22:00 to 07:00. `steered` is the controller at each price.

    `bound` and `replay` have perfect foresight. The bound ignores layers, hygiene and limits on switching and
    peaks. A replay runs that optimum on the simulated tanks with a reserve of 40, 50 or 60 %. The true
    optimum lies between the two.
    """
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.reports.studies.tradeoff import caveats, tradeoff_text, write_tradeoff_report
    from heatpilot.studies.tradeoff.curve import fleet_in, prices_in, tradeoff
    from heatpilot.studies.tradeoff.runs import Case

    site = load_site(site_file, settings_option(settings))
    fleet, prices_eur = fleet_in(site, asset), [] if prices is None else prices_in(prices, site)
    period = period_option(start, end, site.zone)
    dataset = load_data(data, site, area, shift, rates=rates_option(rates))
    case = Case(site, fleet, *select_period(dataset, site, *period), duration_option(tick, "--tick"))
    prepare_out(out)
    with chosen_workers(workers, scheduler) as map_cases:
        summary = tradeoff(case, prices_eur, map_cases)
    print_summary(summary, caveats(summary), tradeoff_text, json)
    if out is not None:
        note(f"Report: {write_tradeoff_report(summary, out)}")
