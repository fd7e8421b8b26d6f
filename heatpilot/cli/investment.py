"""The commands that weigh an investment and choose sizes."""

from collections.abc import Mapping
from enum import StrEnum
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
    SchedulerOption,
    SetOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    WorkersOption,
    amounts_option,
    check_rate,
    chosen_workers,
    duration_option,
    names_option,
    note,
    period_option,
    prepare_out,
    print_summary,
    rates_option,
    settings_option,
    time_option,
)
from heatpilot.model.errors import InputError


def invest_command(
    site_file: SiteArgument,
    data: DataOption,
    settings: SetOption = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="OTHER", help="The site file to compare with. By default SITE without --set."),
    ] = None,
    assets: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Compare with the site that lacks these, such as hp,tank."),
    ] = None,
    set_both: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="As --set, but in both sites.")
    ] = None,
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION|auto", help="Of both sites' plans. By default the site file's, or else auto."
        ),
    ] = None,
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
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT", help="What an asset's change costs, in the site's currency."),
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=AMOUNT", help="What it adds to the yearly fixed cost.")
    ] = None,
    policy: PolicyOption = "milp",
    foresight: ForesightOption = "forecast",
    vary: Annotated[
        str, typer.Option(metavar="NAMES", help="The prices to try lower and higher, or none.")
    ] = "price,spread,fuel",
    swing: Annotated[
        float, typer.Option(metavar="SHARE", help="How far prices, investment and lifetime vary.")
    ] = 0.2,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: EurRatesOption = None,
    json: JsonOption = False,
) -> None:
    """Weigh a change to the site over recorded years: NPV, IRR and payback.

    A year is twelve months of data. A part under half as long as the longest year is left out. The gain from
    --assets is that of the whole assets, so value an enlargement with --set.

    With --json it also gives `discounted_payback_years` and `break_even_investment_eur`. The `method` of
    `perfect_foresight` is `optimum`, `relaxed_optimum` (units may be partly on) or `closed_loop` (the
    controller is told the future).
    """
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.reports.invest.findings import caveats
    from heatpilot.reports.invest.report import invest_text, write_invest_report
    from heatpilot.studies.invest.case import business_case

    shared = settings_option(set_both, "--set-both")
    site = load_site(site_file, shared | settings_option(settings))
    other_file = against or (site_file if settings and not assets else None)
    other = None if other_file is None else load_site(other_file, shared)
    prepare_out(out)
    with chosen_workers(workers, scheduler) as map_cases:
        summary = business_case(
            site,
            lambda one: load_data(data, one, area, shift, rates=rates_option(rates, "--eur-rate")),
            against=other,
            assets=names_option(assets, site.assets) if assets else None,
            start_s=time_option(start, "--start", site.zone),
            end_s=time_option(end, "--end", site.zone),
            rate=rate,
            lifetime_years=years,
            investment=amounts_option(investment, "--investment"),
            fixed=amounts_option(fixed, "--fixed"),
            policy=policy,
            perfect_foresight=foresight == "perfect",
            horizon_s=horizon if horizon == "auto" else duration_option(horizon, "--horizon"),
            vary=[] if vary == "none" else names_option([vary]),
            swing=swing,
            map_cases=map_cases,
        ).summary()
    print_summary(summary, caveats(summary), invest_text, json)
    if out is not None:
        note(f"Report: {write_invest_report(summary, out)}")


_MOST_YEARS = 200
_SHORT_S = 30 * 86_400  # solved sooner than a worker starts
_SIZES = "a size in MW or MWh", "hp=300 or tank=5e3"


class Goal(StrEnum):
    CHEAPEST = "cheapest"
    SMALLEST = "smallest"


def size_command(
    site_file: SiteArgument,
    assets: Annotated[list[str], typer.Option(metavar="NAMES", help="The assets to size, such as hp,tank.")],
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    step: Annotated[str, typer.Option(metavar="DURATION", help="The length of the LP's steps.")] = "1h",
    rate: RateOption = 0.08,
    years: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", help="The assets' lifetime. By default the site file's, or 20."
        ),
    ] = None,
    investment: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=AMOUNT", help="Its investment at the file's size, in the site's currency."
        ),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT", help="Its yearly fixed cost, at the file's size."),
    ] = None,
    low: Annotated[
        list[str] | None, typer.Option("--min", metavar="NAME=SIZE", help="Least MW, or MWh of a store.")
    ] = None,
    high: Annotated[
        list[str] | None, typer.Option("--max", metavar="NAME=SIZE", help="Most MW, or MWh of a store.")
    ] = None,
    goal: Annotated[
        Goal, typer.Option(help="Least yearly cost, or the least stores that serve.")
    ] = Goal.CHEAPEST,
    clusters: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Merge like steps until N are left.")
    ] = None,
    weather_years: Annotated[
        str | None,
        typer.Option(metavar="recorded|N", help="Size for each recorded year, or for N synthetic ones too."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the synthetic years.")] = 0,
    gap: Annotated[
        float, typer.Option(metavar="SHARE", help="With a deep well, the gap that suffices.")
    ] = 0.01,
    replay: Annotated[bool, typer.Option(help="Try the sizes hour by hour, and with the controller.")] = True,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: EurRatesOption = None,
    json: JsonOption = False,
) -> None:
    """Find the cheapest sizes or the smallest store, try them with the controller, and write a site file.

    It sizes producers, coolers, links, PV and wind in MW, heat stores and batteries in MWh, and solar fields
    in m². A heat source with a series cannot be sized. The period has at most 40,000 steps, and
    --weather-years takes up to 200. A `network` counts as a store only with its model `store` and without
    `precedence`.
    """
    from heatpilot.adapters.sitefile.reader import MAX_BYTES, parse_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.adapters.tabular.text import read_text
    from heatpilot.model.site.site import Site
    from heatpilot.reports.formats import write_text
    from heatpilot.reports.studies.sizing import caveats, sizing_text, write_sizing_report
    from heatpilot.studies.appraisal import costs_of
    from heatpilot.studies.sizing.candidates import candidates_of
    from heatpilot.studies.sizing.plans import MOST_STEPS
    from heatpilot.studies.sizing.rewrite import resized
    from heatpilot.studies.sizing.size import Method, size
    from heatpilot.studies.years import Year, recorded_years

    check_rate(rate)
    if not 0 <= gap < 1:
        raise InputError(f"--gap: {gap:g} is no share; write 1 % as 0.01")
    step_s = duration_option(step, "--step")
    assert step_s is not None
    method = Method(rate, step_s, goal is Goal.SMALLEST, clusters, gap, _drawn_years(weather_years), seed)
    text = read_text(site_file, "TOML", MAX_BYTES)
    site = parse_site(text, str(site_file), site_file.parent)
    period = period_option(start, end, site.zone)
    names = names_option(assets, site.assets)
    given_eur, fixed_eur = (
        {name: amount / site.eur_rate for name, amount in amounts_option(texts, flag).items()}
        for texts, flag in ((investment, "--investment"), (fixed, "--fixed"))
    )
    unpriced = [
        name
        for name, asset in site.assets.items()
        if method.smallest and name in names and asset.investment_eur is None and name not in given_eur
    ]
    given_eur |= dict.fromkeys(unpriced, 0.0)
    costs = costs_of(site, names, given_eur, fixed_eur, years)
    candidates = candidates_of(
        site, costs, amounts_option(low, "--min", *_SIZES), amounts_option(high, "--max", *_SIZES)
    )
    dataset = load_data(data, site, area, shift, rates=rates_option(rates, "--eur-rate"))
    if weather_years is None:
        weather, notes = [Year(*select_period(dataset, site, *period))], list[str]()
    else:
        weather, notes = recorded_years(dataset, site, *period)
        if len(weather) < 2 and not method.drawn_years:
            raise InputError(
                "--weather-years recorded: the data holds one year; add --data, or give a number to draw"
            )
    for year in weather:
        if not 2 <= (steps := (year.end_s - year.start_s) / step_s) <= MOST_STEPS:
            raise InputError(
                f"--step: the period holds {steps:.0f} steps of {step}, not 2 to {MOST_STEPS}; "
                "change --step, --start or --end"
            )
    prepare_out(out)
    if out is not None and (out / "sized.toml").resolve() == site_file.resolve():
        raise InputError(f"--out: the result would replace {site_file}; choose another folder")

    def built(sizes: Mapping[str, float]) -> Site:
        folder = site_file.parent
        return parse_site(
            resized(text, site, candidates, sizes, folder, folder), "the sized site file", folder
        )

    is_short = sum(year.end_s - year.start_s for year in weather) < _SHORT_S
    with chosen_workers(workers or (1 if is_short and scheduler is None else None), scheduler) as map_cases:
        summary, plan = size(site, candidates, weather, method, map_cases, built if replay else None)
    notes += [f"{name} has no investment_eur, so its capital cost is not counted" for name in unpriced]
    summary["notes"] = list(dict.fromkeys([*summary["notes"], *notes]))
    print_summary(summary, caveats(summary), sizing_text, json)
    if out is None:
        note("Add --out DIR for a report and a site file with these sizes.")
        return
    note(f"Report: {write_sizing_report(summary, site, plan, out)}")
    sizes = {name: row["size"] for name, row in summary["assets"].items()}
    write_text(out / "sized.toml", resized(text, site, candidates, sizes, site_file.parent, out))
    note(f"Site file: {out / 'sized.toml'}")


def _drawn_years(text: str | None) -> int:
    if text is None or text == "recorded":
        return 0
    if not (text.isdecimal() and len(text) < 9 and 2 <= int(text) <= _MOST_YEARS):
        raise InputError(f"--weather-years: give recorded, or a number from 2 to {_MOST_YEARS}, not {text!r}")
    return int(text)
