"""What the commands that talk to a running daemon share."""

import getpass
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from heatpilot.cli.options import duration_option, note, print_json, time_option
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time, parse_time

if TYPE_CHECKING:
    from heatpilot.adapters.web.bodies import Answer, NamedAlarm

DEFAULT_ADDRESS = "127.0.0.1:8080"

HttpOption = Annotated[
    str, typer.Option("--http", metavar="HOST:PORT", envvar="HEATPILOT_HTTP", help="The daemon's address.")
]
ReasonOption = Annotated[str | None, typer.Option("--reason", metavar="TEXT", help="Why, for the record.")]
AuthorOption = Annotated[
    str | None, typer.Option("--author", metavar="NAME", help="Who asks. By default your login name.")
]
AssetArgument = Annotated[str | None, typer.Argument(metavar="ASSET", help="Its name in the site file.")]
AlarmArgument = Annotated[
    str, typer.Argument(metavar="ALARM", help="Its id in `heatpilot status`, or its kind or subject.")
]
FromOption = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="Such as 2026-01-05T08:00+02:00. By default now."),
]
ForOption = Annotated[
    str | None, typer.Option("--for", metavar="DURATION", help="How long from the start, such as 90min.")
]
CancelOption = Annotated[
    int | None, typer.Option("--cancel", metavar="ID", help="End one that `heatpilot status` lists.")
]

_UTC_TIME = re.compile(r"\b(?:19|2[01])\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z")


def signed(author: str | None, reason: str | None) -> dict[str, object]:
    if reason is None:
        raise InputError('--reason is missing; say why, such as --reason "pump service"')
    try:
        return {"author": getpass.getuser() if author is None else author, "reason": reason}
    except (KeyError, OSError):
        raise InputError("your login name is unknown; give --author NAME") from None


def period(start: str | None, duration: str | None, end: str | None) -> dict[str, object]:
    """The daemon adds a duration to its own time, which may be simulated."""
    if (duration is None) == (end is None):
        raise InputError("give either --for DURATION, such as --for 1h, or --end TIME")
    times_s = {"start": time_option(start, "--start"), "end": time_option(end, "--end")}
    times = {key: format_time(time_s) for key, time_s in times_s.items() if time_s is not None}
    return {**times, "for_s": duration_option(duration, "--for")}


def cancellation(
    kind: str, cancel: int, author: str | None, reason: str | None, *others: str | None
) -> dict[str, object]:
    if any(other is not None for other in others):
        raise InputError(
            f"--cancel takes no asset, value or time; write `heatpilot {kind} --cancel {cancel}`"
        )
    return {"id": cancel, "kind": kind, **signed(author, "no reason given" if reason is None else reason)}


def named_alarm(name: str, alarms: Sequence["NamedAlarm"], sort: str = "alarm") -> dict[str, object]:
    found = [alarm for alarm in alarms if name in (alarm.id, alarm.kind, alarm.subject)]
    if not found:
        raise InputError(f"there is no {sort} {name[:80]!r}; it may have changed, so see `heatpilot status`")
    if len(found) > 1:
        listing = "".join(f"\n  {alarm.id}  {printable(alarm.text)}" for alarm in found)
        raise InputError(f"{name!r} fits {len(found)} alarms; give the id of one:{listing}")
    return found[0].model_dump(include={"kind", "subject", "text"})


def send(address: str, route: str, body: dict[str, object], json: bool) -> None:
    from heatpilot.adapters.web.client import Client

    tell(*Client(address).change(route, body), json)


def tell(answer: "Answer", journal_failed: bool, json: bool, details: Sequence[str] = ()) -> None:
    if json:
        print_json(answer.model_dump())
    else:
        lines = (in_local_time(answer.done, ZoneInfo(answer.timezone)), *details)
        print("\n".join(map(printable, lines)), flush=True)
    if answer.warning is not None:
        note(f"{'error' if journal_failed else 'warning'}: {answer.warning}")
    if journal_failed:
        raise typer.Exit(1)


def in_local_time(text: str, zone: ZoneInfo) -> str:
    """The daemon writes UTC, and an operator reads the clock on the wall."""
    from heatpilot.reports.formats import local_time

    def local(match: re.Match[str]) -> str:
        try:
            return local_time(parse_time(match[0]), zone)
        except InputError:
            return match[0]

    return _UTC_TIME.sub(local, text)


def printable(line: str) -> str:
    return "".join(char if char.isprintable() else " " for char in line).rstrip()
