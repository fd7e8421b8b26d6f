"""The commands that plan, backtest, forecast and bid from data files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    ForesightOption,
    JsonOption,
    OutOption,
    PlantOption,
    PolicyOption,
    RatesOption,
    SeedOption,
    SetOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    TickOption,
    duration_option,
    note,
    period_option,
    prepare_out,
    print_json,
    progress,
    rates_option,
    settings_option,
    time_option,
)
from heatpilot.cli.trading import AuctionOption, save_documents
from heatpilot.model.errors import InputError
from heatpilot.model.series_names import HEAT_LOAD
from heatpilot.model.site.money.currency import respelt
from heatpilot.model.time import parse_day

if TYPE_CHECKING:
    from heatpilot.model.orders import AddDirective


def _state_option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Today's state")


def plan_command(
    site_file: SiteArgument,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="History, prices and the weather forecast. Repeat it to join files."
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="`now`, 2026-01-05T06:00 (the site's time) or 2026-01-05 (00:00 UTC)."
        ),
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="The plan's length. By default the site's horizon; with --out, a week."
        ),
    ] = None,
    level: Annotated[
        list[str] | None, _state_option("--level", "STORE=MWH", "tank=420, or tank=60%.")
    ] = None,
    running: Annotated[
        list[str] | None,
        _state_option("--running", "UNIT[=SINCE]", "straw, straw=3d or straw=2026-01-02T06:00."),
    ] = None,
    stopped: Annotated[
        list[str] | None, _state_option("--stopped", "UNIT[=SINCE]", "A unit that stands, and since when.")
    ] = None,
    output: Annotated[
        list[str] | None, _state_option("--output", "UNIT=MW", "What a unit gives now.")
    ] = None,
    outage: Annotated[
        list[str] | None, _state_option("--outage", "ASSET=START/END", "An asset that is out of service.")
    ] = None,
    peak: Annotated[
        list[str] | None, _state_option("--peak", "[CONNECTION=]MW", "The month's highest import so far.")
    ] = None,
    used: Annotated[
        list[str] | None, _state_option("--used", "FUEL=MWH", "What has been used of a fuel's quota.")
    ] = None,
    state: Annotated[
        Path | None, _state_option("--state", "FILE", "The same in TOML. Flags outrank it.")
    ] = None,
    daemon: Annotated[
        str | None,
        _state_option("--from", "URL", "A running daemon, for the state and, without --data, series."),
    ] = None,
    replay: Annotated[bool, typer.Option("--replay", help="Use only what was known at --start.")] = False,
    replay_weather: Annotated[
        bool, typer.Option("--replay-weather", help="As --replay, with the measured weather as its forecast.")
    ] = False,
    steps: Annotated[
        bool, typer.Option("--steps", help="Print every step, in place of the summary.")
    ] = False,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    settings: SetOption = None,
) -> None:
    """Plan from today's state, taking the data as the forecast, and own forecasts where they end."""
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.state.reading import read_state, start_time_s
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.reports.text import plan_text
    from heatpilot.reports.week.summary import week_text
    from heatpilot.simulators.week.planning import WEEK_H, plan_week

    site = load_site(site_file, settings_option(settings))
    flags = {"--level": level, "--running": running, "--stopped": stopped, "--output": output}
    told = read_state(site, state, flags | {"--outage": outage, "--peak": peak, "--used": used}, daemon)
    start_s = None if start is None else start_time_s(start, told)
    dataset = load_data(data, site, area, shift, rates=rates_option(rates)) if data else None
    prepare_out(out)
    hours = WEEK_H if hours is None and out is not None else hours
    week = plan_week(
        site, dataset, start_s, hours, told, "weather" if replay_weather else "history" if replay else None
    )
    for text in (*week.notes, *(f"Warning: {warning}" for warning in week.warnings)):
        note(text)
    if out is not None:
        from heatpilot.reports.week.files import write_week

        note(f"Report: {write_week(week, out)}, with plan.xlsx and plan.csv beside it")
    if json:
        print_json(week.to_json())
    else:
        print(plan_text(week.plan, site) if steps else week_text(week))


def backtest_command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    policy: PolicyOption = "milp",
    foresight: ForesightOption = "forecast",
    tick: TickOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    plant: PlantOption = "ideal",
    seed: SeedOption = 0,
    settings: SetOption = None,
    baseline: Annotated[
        Literal["rules", "log"], typer.Option(help="With log, what the units really made, from the data.")
    ] = "rules",
) -> None:
    """Run the controller against the simulated plant, and compare it with rules or a log."""
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.reports.text import summary_text
    from heatpilot.simulators.backtest import backtest
    from heatpilot.simulators.logged.baseline import logged_period
    from heatpilot.simulators.rough import flaws_of
    from heatpilot.simulators.simulation import Simulation

    site = load_site(site_file, settings_option(settings))
    period = period_option(start, end, site.zone)
    dataset = load_data(data, site, area, shift, log=baseline == "log", rates=rates_option(rates))
    if baseline == "log":
        period = logged_period(site, dataset, *period)
    elif dataset.holds_log:
        note(
            "The data hold what each unit made. Add --baseline log to compare with that, and not with rules."
        )
    dataset, start_s, end_s = select_period(dataset, site, *period)
    tick_s, flaws = duration_option(tick, "--tick"), flaws_of(site, plant, seed)
    simulation = Simulation(site, dataset, start_s, end_s, tick_s, foresight == "perfect", flaws=flaws)
    prepare_out(out)
    with progress("backtest", 1.0) as advance:
        comparison = backtest(simulation, policy, advance, two_cores=True, baseline=baseline)
    if out is not None:
        from heatpilot.reports.backtest.run_report import write_run_report

        note(f"Report: {write_run_report(comparison, out)}")
    if json:
        print_json(comparison.summary())
    else:
        print(summary_text(comparison.summary()))


def forecast_command(
    site_file: SiteArgument,
    data: DataOption,
    series: Annotated[str, typer.Option(metavar="NAME", help="The series to forecast.")] = HEAT_LOAD,
    start: StartOption = None,
    end: EndOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
) -> None:
    """Score the controller's own day-ahead forecasts of one series on recorded data."""
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.reports.studies.forecast import score_text, write_score_report
    from heatpilot.studies.forecast_score import score

    site = load_site(site_file)
    start_s, end_s = period_option(start, end, site.zone)
    series = respelt(series, site.currency, "EUR")
    dataset = load_data(
        data, site, area, shift, needed=[series] * (series in site.series_learnt), rates=rates_option(rates)
    )
    prepare_out(out)
    with progress("forecast", 1.0) as advance:
        result = score(site, dataset, series, start_s, end_s, advance)
    if out is not None:
        note(f"Report: {write_score_report(result, site.zone, out)}")
    if json:
        print_json(result.summary())
    else:
        print(score_text(result.summary()))


def bid_command(
    site_file: SiteArgument,
    data: DataOption,
    day: Annotated[str, typer.Option(metavar="DATE", help="The delivery day, in CET or CEST.")],
    outage: Annotated[
        list[str] | None, typer.Option(metavar="ASSET=START/END", help="An asset that is out of service.")
    ] = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    settings: SetOption = None,
    auction: AuctionOption = None,
) -> None:
    """Make a day's bid curves and reserve offers, from what was known before the gate closed.

    `--out` writes bid.html, bid.json, the curves' points in bid.csv, blocks.csv, and with reserves
    reserves.csv and reserve-steps.csv. With `[documents]` it writes those too. The command does not know what
    was sent before, so its documents withdraw nothing.
    """
    from heatpilot.adapters.documents.outgoing import day_documents, day_file_names
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.reports.trading.bid import bid_text, write_bid
    from heatpilot.simulators.look_ahead import bid_from_data

    site = load_site(site_file, settings_option(settings))
    try:
        delivery = parse_day(day)
    except InputError as error:
        raise InputError(f"--day: {error}") from None
    if auction is not None and (out is None or site.documents.portfolio is None):
        raise InputError("--auction: it gives the ids of Nord Pool's orders; add --out, and a portfolio")
    outages = tuple(map(_outage, outage or ()))
    dataset = load_data(data, site, area, shift, rates=rates_option(rates))
    prepare_out(out)
    made = bid_from_data(site, dataset, delivery, outages)
    if made.problem is not None:
        note(f"error: the bid does not pass its check: {made.problem}")
        raise typer.Exit(1)
    summary = made.summary()
    if out is not None:
        saved = save_documents([*day_documents(site, made.bid, made.offers)], out, auction)
        for name in day_file_names(site, delivery) - {path.name for path in saved}:
            (out / name).unlink(missing_ok=True)  # an earlier run's would be sent with these
        write_bid(made.bid, made.offers, made.plan, summary, site.zone, out)
        note(f"Files: {out}")
    if json:
        print_json(summary)
    else:
        print(bid_text(made.bid, made.offers, made.plan, summary, site.zone))


def _outage(text: str) -> "AddDirective":
    from heatpilot.simulators.look_ahead import planned_outage

    asset, _, period = text.rpartition("=")
    start, _, end = period.partition("/")
    if not asset or not end:
        raise InputError(f"--outage: write {text[:80]!r} as hp=2026-01-05T08:00+02:00/2026-01-05T14:00+02:00")
    return planned_outage(asset, time_option(start, "--outage"), time_option(end, "--outage"))
