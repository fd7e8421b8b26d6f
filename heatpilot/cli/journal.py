"""The commands that trace a journal's decisions and commands, and make a scenario of a day."""

import heapq
import math
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from heatpilot.cli.options import (
    JsonOption,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.time import format_time, parse_time

if TYPE_CHECKING:
    from heatpilot.adapters.journal.audit import AuditEntry

StateOption = Annotated[
    Path,
    typer.Option("--state", metavar="DIR", envvar="HEATPILOT_STATE", help="The folder of `run --state`."),
]
AtOption = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="Such as 2026-01-05T12:00+02:00. By default the latest cycle."),
]


def explain_command(
    state: StateOption,
    at: AtOption = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="Explain this asset only.")] = None,
    json: JsonOption = False,
) -> None:
    """Say from the journal why each asset ran as it did.

    It takes the last dispatch cycle at or before --at. A time outside the journal is refused. With --json,
    `assets.NAME.points` has each point's `planned`, `target` (before the guard), `guarded`, `sent` and
    `measured` values, with its `limits` and `reasons`. `upcoming` has the next starts and stops, and
    `plan_inputs` what the plan was made from. `cycle` is null if no setpoint was in force.
    """
    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.explain.account import explain, explanation_text

    at_s = time_option(at, "--at")
    with JournalReader(state) as journal:
        account = explain(journal, at_s, asset)
    if json:
        print_json(account)
    else:
        print(explanation_text(account))


def audit_command(
    states: Annotated[
        list[Path],
        typer.Option(
            "--state",
            metavar="DIR",
            envvar="HEATPILOT_STATE",
            help="The folder of `run --state`. Give it again to add a standby's.",
        ),
    ],
    only: Annotated[
        str | None, typer.Option(metavar="SORT", help="commands, approvals, refused, alarms or daemon.")
    ] = None,
    find: Annotated[str, typer.Option(metavar="TEXT", help="In the entry, its author or its reason.")] = "",
    start: Annotated[str | None, typer.Option(metavar="TIME", help="By default the first entry.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="By default the last entry.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it to this CSV file.")] = None,
    json: JsonOption = False,
) -> None:
    """Export the audit trail: commands, alarms, starts and stops.

    Times are the site's. An author without an account is marked self-given. Requests that were malformed or
    lacked the right are not recorded. Each daemon of a standby pair has the commands that it took as the
    leader.
    """
    from heatpilot.adapters.journal.audit import SORTS, AuditFilter
    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.cli.operating import in_local_time, printable
    from heatpilot.reports.formats import local_time, spreadsheet_text, write_csv

    if only is not None and only not in SORTS:
        raise InputError(f"--only: there is no sort {only[:40]!r}; {suggest(only, SORTS)}")
    start_s, end_s = time_option(start, "--start"), time_option(end, "--end")
    span_s = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
    if span_s[0] >= span_s[1]:
        raise InputError("--end is not after --start; swap them")
    trails, zone = [], ZoneInfo("UTC")
    for state in dict.fromkeys(states):
        with JournalReader(state) as journal:
            found = journal.audit(AuditFilter(only, find, (), *span_s))
            trails.append([(entry, str(state)) for _, entry in reversed(found)])
            zone = zone if (site := journal.latest_site()) is None else ZoneInfo(site.timezone)
    entries = list(heapq.merge(*trails, key=lambda pair: pair[0].time_s))
    keys = ("time", "kind", "what", "subject", "priority", "author", "reason", "author_from", "journal")
    rows = [
        (
            datetime.fromtimestamp(entry.time_s // 1, zone).isoformat(),
            *entry[1:-1],
            _author_from(entry),
            state,
        )
        for entry, state in entries
    ]
    if out is not None:
        write_csv(out, keys, ([spreadsheet_text(cell or "") for cell in row] for row in rows))
        note(f"wrote {len(rows)} entries to {out}")
    if json:
        print_json({"entries": [dict(zip(keys, row, strict=True)) for row in rows]})
    elif out is None:
        for entry, _ in entries:
            by = "" if entry.author is None else f" ({entry.author}, {_author_from(entry)}: {entry.reason})"
            print(printable(f"{local_time(entry.time_s, zone)}  {in_local_time(entry.what, zone)}{by}"))
        if not entries:
            note("the audit trail has no such entry")


def _author_from(entry: "AuditEntry") -> str | None:
    return None if entry.author is None else "account" if entry.by_account else "self-given"


def replay_command(state: StateOption, at: AtOption = None, json: JsonOption = False) -> None:
    """Make a journaled plan again from its inputs, and check that the objective is the same.

    It exits with 1 if the objectives differ by more than the solver's gap plus 0.01 EUR. Plans of equal
    cost may differ in their values.

    With --json it gives `agrees`, `difference_eur` and `tolerance_eur`, beside `recorded` and `replayed`.
    """
    from importlib.metadata import version

    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.policies.portfolio import NoPlan, Planner
    from heatpilot.reports.explain.moment import compare_plans, has_lapsed, latest_cycle, replay_text

    at_s = time_option(at, "--at")
    with JournalReader(state) as journal:
        cycle = latest_cycle(journal, at_s)
        at_s = cycle.inputs.now_s if at_s is None else at_s
        plan_id = None if has_lapsed(cycle, at_s) else cycle.plan_id
        record = None if plan_id is None else journal.plan_record(plan_id)
    if record is None:
        raise InputError(f"--at: the journal has no plan in use at {format_time(at_s)}; `explain` says why")
    by_rules = record.plan.status == "rules"
    try:
        replayed = Planner("rules" if by_rules else "milp").plan(record.plan.id, record.snapshot)
    except NoPlan as error:
        note(f"error: plan {record.plan.id} could not be made again: {error}")
        raise typer.Exit(1) from None
    gap = 0.0 if by_rules else record.snapshot.site.control.gap
    result = compare_plans(record.plan, replayed, gap, (record.version, version("heatpilot")))
    if json:
        print_json(result)
    else:
        print(replay_text(result, record.snapshot.site.money))
    if not result["agrees"]:
        raise typer.Exit(1)


_FILES = ("site.toml", "data.csv", "scenario.toml")


def export_command(
    state: StateOption,
    day: Annotated[str, typer.Option(metavar="DATE", help="Such as 2026-01-05, in the site's time zone.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder for the scenario, its site and its data.")
    ],
) -> None:
    """Write a day of the journal as a scenario for `heatpilot bench`.

    It overwrites nothing. Trips, silences, downtime, orders and modes become events, known only from their
    start. Refused readings become a silence, and an activation becomes overrides. A fleet's tanks are all
    of its mean kind. The scenario expects the day's cost within 2 %, unless the accounts have gaps.
    """
    import tomlkit

    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.formats import write_csv, write_text
    from heatpilot.simulators.scenarios.incident import incident_of

    try:
        wanted = date.fromisoformat(day.strip())
        parse_time(day)  # refuses absurd years
    except (ValueError, InputError):
        raise InputError(f"--day: {day[:40]!r} is not a day; write it like 2026-01-05") from None
    site_file, data_file, scenario_file = paths = [out / name for name in _FILES]
    for path in filter(Path.exists, paths):
        raise InputError(f"{path} exists already; choose another folder, or remove it")
    with JournalReader(state) as journal:
        incident = incident_of(journal, wanted)
    prepare_out(out)
    write_text(site_file, tomlkit.dumps(incident.site))
    rows = (
        [format_time(time_s), *("" if math.isnan(value) else round(float(value), 6) for value in values)]
        for time_s, *values in zip(incident.times_s, *incident.columns.values(), strict=True)
    )
    write_csv(data_file, ["time", *incident.columns], rows)
    comments = "".join(f"# Note: {text}\n" for text in incident.notes)
    tables = {"site": site_file.name, "data": data_file.name, **incident.scenario}
    write_text(scenario_file, comments + tomlkit.dumps(tables))
    for text in incident.notes:
        note(f"Note: {text}")
    print(f"{scenario_file}: {tables['duration']}, events: {len(tables['event'])}; `heatpilot bench` runs it")
