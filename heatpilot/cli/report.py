"""`heatpilot report`."""

import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from heatpilot.cli.explain import StateOption
from heatpilot.cli.options import AreaOption, JsonOption, OutOption, note, prepare_out, print_json, progress
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.model.statement import Books


def command(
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
    json: JsonOption = False,
) -> None:
    """Settle a day, month or year from the journal, and compare it with a baseline."""
    from heatpilot.accounting.statement import draw_up
    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.statement.output import statement_text, write_statement
    from heatpilot.reports.statement.summary import summarise

    with JournalReader(state) as journal:
        if (last := journal.last_booked()) is None:
            raise InputError(f"{state} holds no accounts yet; the daemon writes one as each step ends")
        closed_s, site = last
        latest = str(datetime.fromtimestamp(closed_s - site.control.step_s / 2, site.zone).date())
        period = latest if period is None else period.strip()
        start_s, end_s = span_s(period, site.zone)
        books = journal.books(start_s, end_s)
    if not books.steps:
        why = "; this daemon stood by, so use the leader's journal" if books.standby_s else ""
        raise InputError(f"{state} holds no accounts of {period}{why or f'; the latest are of {latest}'}")
    notes: tuple[str, ...] = ()
    if data:
        books, notes = _with_prices(books, data, area)
    prepare_out(out)
    in_shadow = shadow or not any(step.account.controlled for step in books.steps)
    with progress("report", end_s - start_s) as advance:
        rival = None
        if in_shadow:
            from heatpilot.simulators.shadow import by_heatpilot

            rival = partial(
                by_heatpilot, published=books.series, reached=lambda at_s: advance(at_s - start_s)
            )
        statement = draw_up(books, period, start_s, end_s, rival)
    statement = replace(statement, notes=notes)
    if out is not None:
        note(f"Report: {write_statement(statement, out)}")
    if json:
        print_json(summarise(statement))
    else:
        print(statement_text(statement))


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


def _with_prices(books: "Books", files: list[Path], area: str | None) -> tuple["Books", tuple[str, ...]]:
    """The files' prices outrank the journal's."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.journal.books import laid_over
    from heatpilot.model.series import EMPTY
    from heatpilot.model.series_names import PRICE, PRICE_DOWN, PRICE_UP

    dataset = load_data(files, books.steps[-1].site, area, needed=())
    span = books.steps[0].account.start_s, books.steps[-1].account.end_s
    given = {
        name: laid_over([books.series.get(name, part), part])
        for name in (PRICE, PRICE_UP, PRICE_DOWN)
        if (part := dataset.series.get(name, EMPTY).between(*span)) is not EMPTY
    }
    if not given:
        raise InputError(
            f"--data: {dataset.source} has no {PRICE}, {PRICE_UP} or {PRICE_DOWN} for this period; "
            "check its headings and dates"
        )
    said = f"Where it has them, {', '.join(given)} come from {dataset.source}."
    return replace(books, series={**books.series, **given}), (said, *dataset.notes)
