"""The commands that give orders to a running daemon."""

import getpass
import math
import re
import uuid
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, TypeVar, get_args
from zoneinfo import ZoneInfo

import typer

from heatpilot.cli.options import EndOption, JsonOption, duration_option, note, print_json, time_option
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.time import format_time, parse_time

if TYPE_CHECKING:
    from heatpilot.adapters.web.bodies.changes import Answer
    from heatpilot.adapters.web.bodies.status import NamedAlarm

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
IdOption = Annotated[
    str | None,
    typer.Option("--command-id", metavar="ID", help="A repeat with this id has no second effect."),
]
Told = TypeVar("Told", bound="Answer")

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
    found = [a for a in alarms if name in (a.id, a.kind, a.subject, a.subject.removeprefix("device "))]
    # The status lists a cause, and folds its consequences under it.
    found = [a for a in found if getattr(a, "caused_by", None) not in {other.id for other in found}]
    if not found:
        raise InputError(f"there is no {sort} {name[:80]!r}; it may have changed, so see `heatpilot status`")
    if len(found) > 1:
        listing = "".join(f"\n  {alarm.id}  {printable(alarm.text)}" for alarm in found)
        raise InputError(f"{name!r} fits {len(found)} alarms; give the id of one:{listing}")
    return found[0].model_dump(include={"kind", "subject", "text"})


def send(address: str, route: str, body: dict[str, object], json: bool, command_id: str | None) -> None:
    from heatpilot.adapters.web.bodies.changes import Answer

    tell(*post_once(address, route, body, Answer, command_id), json)


def post_once(
    address: str, route: str, body: dict[str, object], expected: type[Told], command_id: str | None
) -> tuple[Told, bool]:
    """If the answer is lost it asks once more, which the command's id makes safe."""
    from heatpilot.adapters.web.client import Client

    command_id = uuid.uuid4().hex if command_id is None else command_id
    post = partial(Client(address).post, route, body | {"command_id": command_id}, expected)
    try:
        return post()
    except ConnectionError as lost:
        try:
            return post()
        except (ConnectionError, InputError) as error:  # neither shows that the first try failed
            again = f"; a second try gave: {error}" if isinstance(error, InputError) else ""
            raise ConnectionError(
                f"{lost}, or repeat it safely with --command-id {command_id}{again}"
            ) from None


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


def mode_command(
    mode: Annotated[str, typer.Argument(metavar="MODE", help="auto, manual, shadow or off.")],
    asset: Annotated[
        str | None, typer.Option("--asset", metavar="NAME", help="One asset. By default the whole site.")
    ] = None,
    reason: ReasonOption = None,
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    command_id: IdOption = None,
) -> None:
    """Set the mode of the site or of one asset.

    auto writes setpoints, manual only overrides and outages, shadow nothing; off does not even plan.
    """
    from heatpilot.model.site.settings import Mode

    if mode not in get_args(Mode):
        raise InputError(f"there is no mode {mode[:40]!r}; {suggest(mode, get_args(Mode))}")
    send(http, "mode", {"mode": mode, "asset": asset, **signed(author, reason)}, json, command_id)


def override_command(
    asset: AssetArgument = None,
    value: Annotated[
        str | None,
        typer.Argument(
            metavar="VALUE",
            help="In MW: negative charges a heat store, positive an electric battery. "
            "For a network, its supply in °C; for buildings, their offset in K.",
        ),
    ] = None,
    start: FromOption = None,
    duration: ForOption = None,
    end: EndOption = None,
    cancel: CancelOption = None,
    reason: ReasonOption = None,
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    command_id: IdOption = None,
) -> None:
    """Hold an asset at a value for a time. The plan works around it.

    It needs --for or --end, and lasts at most 31 days. For a CHP unit the value is the heat of its fire,
    and for PV or wind an output limit. A value outside the asset's range, or between zero and its minimum
    load, is refused. Up to 500 overrides and outages can stand.

    It counts as met when the reading is within 5 % of the value, or 1 % of the asset's size if that is more.
    A noisy meter gets up to twice that. A supply temperature is met within 1 K. Zero, and so an outage, is
    met within 3 % of the size and under half the minimum load.
    """
    if cancel is not None:
        body = cancellation("override", cancel, author, reason, asset, value, start, duration, end)
        return send(http, "cancel", body, json, command_id)
    if asset is None or value is None:
        raise InputError(
            'give an asset and a value, as in `heatpilot override eb 2 --for 1h --reason "test"`'
        )
    body = {"asset": asset, "value": _number(value), **period(start, duration, end)}
    return send(http, "override", body | signed(author, reason), json, command_id)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"VALUE: {text[:40]!r} is not a number; write it like 2.5 or -40, without a unit")
    return value


def outage_command(
    asset: AssetArgument = None,
    start: FromOption = None,
    duration: ForOption = None,
    end: EndOption = None,
    cancel: CancelOption = None,
    reason: ReasonOption = None,
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    command_id: IdOption = None,
) -> None:
    """Take an asset out of service for a time. The plan works around it.

    It needs --for or --end, and lasts at most 366 days. It is no isolation: lock the unit out before anyone
    works on it.
    """
    if cancel is not None:
        body = cancellation("outage", cancel, author, reason, asset, start, duration, end)
        return send(http, "cancel", body, json, command_id)
    if asset is None:
        raise InputError('give an asset, as in `heatpilot outage hp --for 6h --reason "service"`')
    body = {"asset": asset, **period(start, duration, end), **signed(author, reason)}
    return send(http, "outage", body, json, command_id)


def acknowledge_command(
    alarm: AlarmArgument,
    reason: ReasonOption = "seen",
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    command_id: IdOption = None,
) -> None:
    """Record that you have seen an alarm. It sounds again if it gets worse."""
    from heatpilot.adapters.web.client import Client

    named = named_alarm(alarm, Client(http).status().alarms)
    send(http, "acknowledge", named | signed(author, reason), json, command_id)


def shelve_command(
    alarm: AlarmArgument,
    duration: ForOption = None,
    end: EndOption = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Unshelve it now.")] = False,
    reason: ReasonOption = None,
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    command_id: IdOption = None,
) -> None:
    """Set an alarm aside for a time. It sounds again when that is up, or if it gets worse.

    The limit is 7 days, or 12 hours at the highest priority. Up to 100 alarms can be shelved.
    """
    from heatpilot.adapters.web.client import Client

    if cancel:
        if duration is not None or end is not None:
            raise InputError("--cancel takes no time; write `heatpilot shelve --cancel ALARM`")
        named = named_alarm(alarm, Client(http).status().shelved, "shelved alarm")
        return send(http, "unshelve", named | signed(author, reason or "no reason given"), json, command_id)
    body = period(None, duration, end) | signed(author, reason)
    return send(http, "shelve", named_alarm(alarm, Client(http).status().alarms) | body, json, command_id)


def reload_command(
    reason: ReasonOption = "the site file was edited",
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
    preview: Annotated[bool, typer.Option("--preview", help="Only list what would change.")] = False,
    command_id: IdOption = None,
) -> None:
    """Have the daemon read its site file again, and list what changed. A bad file is refused whole."""
    from heatpilot.adapters.web.bodies.changes import ReloadAnswer, ReloadPreview
    from heatpilot.adapters.web.client import Client

    body = signed(author, reason)
    if not preview:
        answer, journal_failed = post_once(http, "reload", body, ReloadAnswer, command_id)
        tell(answer, journal_failed, json, _listed(answer.changes))
        return
    seen, _ = Client(http).post("reload/preview", body, ReloadPreview)
    if json:
        print_json(seen.model_dump())
    elif seen.changes or seen.refusal is None:
        print("a preview, so nothing is reloaded", *_listed(seen.changes), sep="\n", flush=True)
    if seen.refusal is not None:
        raise InputError(f"a reload would be refused: {seen.refusal}")


def _listed(changes: Sequence[object]) -> list[str]:
    return [printable(f"  {change}") for change in changes] or ["  no setting differs"]
