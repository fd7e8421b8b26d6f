"""The commands that draw up a period's statements from a journal: the site's, and a fleet's."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from heatpilot.cli.journal import StateOption
from heatpilot.cli.options import (
    AreaOption,
    JsonOption,
    OutOption,
    RatesOption,
    SiteArgument,
    note,
    prepare_out,
    print_json,
    progress,
    rates_option,
)
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.model.results.accounts import JournalPeriod


def report_command(
    state: StateOption,
    period: Annotated[
        str | None,
        typer.Argument(
            metavar="[PERIOD]",
            help="2026-01-05, 2026-01 or 2026, in the site's zone. By default the latest day with accounts.",
        ),
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            "--data", metavar="FILE", help="Final day-ahead or regulation prices. Repeat it to join files."
        ),
    ] = None,
    shadow: Annotated[
        bool,
        typer.Option(
            "--shadow", help="Compare the hours without control. The default if there are no others."
        ),
    ] = False,
    out: OutOption = None,
    area: AreaOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
) -> None:
    """Settle a day, month or year from the journal, and compare it with a baseline."""
    from heatpilot.accounting.statement import draw_up
    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.settlement.statement import statement_text, write_statement
    from heatpilot.reports.settlement.summary import summarise

    with JournalReader(state) as journal:
        if (last := journal.last_booked()) is None:
            raise InputError(f"{state} holds no accounts yet; the daemon writes one as each step ends")
        closed_s, site = last
        latest = str(datetime.fromtimestamp(closed_s - site.control.step_s / 2, site.zone).date())
        period = latest if period is None else period.strip()
        start_s, end_s = span_s(period, site.zone)
        journal_period = journal.journal_period(start_s, end_s)
    if not journal_period.steps:
        why = "; this daemon stood by, so use the leader's journal" if journal_period.standby_s else ""
        raise InputError(f"{state} holds no accounts of {period}{why or f'; the latest are of {latest}'}")
    notes: tuple[str, ...] = ()
    if data:
        journal_period, notes = _with_prices(journal_period, data, area, rates_option(rates))
    prepare_out(out)
    in_shadow = shadow or not any(step.account.controlled for step in journal_period.steps)
    with progress("report", end_s - start_s) as advance:
        rival = None
        if in_shadow:
            from heatpilot.simulators.shadow import by_heatpilot

            rival = partial(
                by_heatpilot, published=journal_period.series, reached=lambda at_s: advance(at_s - start_s)
            )
        statement = draw_up(journal_period, period, start_s, end_s, rival)
    statement = replace(statement, notes=notes)
    if out is not None:
        note(f"Report: {write_statement(statement, out)}")
    if json:
        print_json(summarise(statement))
    else:
        print(statement_text(statement))


StatesOption = Annotated[
    list[Path],
    typer.Option(
        "--state",
        metavar="DIR",
        envvar="HEATPILOT_STATE",
        help="The folder of `run --state`. Repeat it for each worker's.",
    ),
]


def households_command(
    site_file: SiteArgument,
    state: StatesOption,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv or .xlsx file to write.")],
    period: Annotated[
        str | None,
        typer.Argument(metavar="[PERIOD]", help="2026-01 or 2026. By default every month that is kept."),
    ] = None,
) -> None:
    """Write each household's energy, cost, estimated saving and blocked hours, month by month."""
    from heatpilot.accounting.households import estimated_statements
    from heatpilot.adapters.fleet.storage import memories_in
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.model.results.households import ledger_fleet
    from heatpilot.reports.settlement.households import statement_rows, write_statements

    if out.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--out: {out} is no CSV file or workbook; end its name with .csv or .xlsx")
    period = (period or "").strip()
    if not re.fullmatch(r"([0-9]{4}(-(0[1-9]|1[0-2]))?)?", period):
        raise InputError(f"{period[:40]!r} is no month or year; write it like 2026-01 or 2026")
    site, ledgers = load_site(site_file), defaultdict(list)
    for folder in {folder.resolve(): folder for folder in state}.values():
        for key, checkpoint in memories_in(folder):
            if (fleet := ledger_fleet(key)) is not None:
                ledgers[fleet].append(checkpoint)
    fleets = {name: estimated_statements(own) for name, own in ledgers.items()}
    kept = sorted({month for own in fleets.values() for month, m in own.months.items() if m["hours"].any()})
    for name, own in fleets.items():
        fleets[name] = replace(own, months={k: m for k, m in own.months.items() if k.startswith(period)})
    if not (rows := statement_rows(fleets)):
        remedy = f"there are some from {kept[0]} to {kept[-1]}" if kept else "a fleet stores them every hour"
        raise InputError(f"--state holds no households' figures{f' of {period}' * bool(period)}; {remedy}")
    write_statements(out, fleets, site, simulated=False)
    print(f"Wrote {rows:,} rows to {out}. The saving is an estimate, and so is the energy behind a meter.")


def faults_command(
    state: StatesOption,
    json: JsonOption = False,
) -> None:
    """List the water heaters whose sensor, relay or element is at fault."""
    from heatpilot.adapters.fleet.storage import memories_in
    from heatpilot.model.fleet.tanks import faults_in

    found = {
        (fleet, tank, fault): None
        for folder in state
        for fleet, checkpoint in memories_in(folder)
        for tank, fault in faults_in(checkpoint)
    }
    if json:
        rows = [
            {"fleet": fleet, "tank": tank, "fault": f.finding, "remedy": f.remedy} for fleet, tank, f in found
        ]
        print_json({"faults": rows})
    else:
        lines = [f"{fleet}\t{tank}\t{fault.finding}; {fault.remedy}" for fleet, tank, fault in found]
        print("\n".join(lines) or "No tank is known to be at fault.")


def span_s(period: str, zone: ZoneInfo) -> tuple[float, float]:
    try:
        if not re.fullmatch(r"(19|20|21)\d\d(-\d\d){0,2}", period):
            raise ValueError
        parts = [int(part) for part in period.split("-")]
        first = date(*[*parts, 1, 1][:3])
    except ValueError:
        raise InputError(f"{period[:40]!r} is no period; write it like 2026-01-05, 2026-01 or 2026") from None
    after = first + timedelta(days=(366, 31, 1)[len(parts) - 1])
    after = after if len(parts) == 3 else after.replace(day=1)
    return datetime.combine(first, time(), zone).timestamp(), datetime.combine(
        after, time(), zone
    ).timestamp()


def _with_prices(
    journal_period: "JournalPeriod", files: list[Path], area: str | None, rates: dict[str, float]
) -> tuple["JournalPeriod", tuple[str, ...]]:
    """The files' prices outrank the journal's."""
    from heatpilot.adapters.journal.period import laid_over
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.model.series import EMPTY
    from heatpilot.model.series_names import PRICE, PRICE_DOWN, PRICE_IMBALANCE, PRICE_UP

    site = journal_period.steps[-1].site
    dataset = load_data(files, site, area, needed=(), rates=rates)
    span = journal_period.steps[0].account.start_s, journal_period.steps[-1].account.end_s
    given = {
        name: laid_over([journal_period.series.get(name, part), part])
        for name in (PRICE, PRICE_IMBALANCE, PRICE_UP, PRICE_DOWN, *site.series_of_reserves)
        if (part := dataset.series.get(name, EMPTY).between(*span)) is not EMPTY
    }
    if not given:
        raise InputError(
            f"--data: {dataset.source} has no {PRICE}, {PRICE_UP} or {PRICE_DOWN} for this period, "
            f"nor {PRICE_IMBALANCE}; check its headings and dates"
        )
    said = f"Where it has them, {', '.join(given)} come from {dataset.source}."
    return replace(journal_period, series={**journal_period.series, **given}), (said, *dataset.notes)
