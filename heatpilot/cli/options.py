"""Options and output that the commands share."""

import json
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from heatpilot.model.errors import InputError
from heatpilot.model.time import parse_duration, parse_time

if TYPE_CHECKING:
    from heatpilot.reports.findings import Caveat
    from heatpilot.studies.cases import MapCases

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file (TOML).")]
DataOption = Annotated[
    list[Path],
    typer.Option(
        "--data", metavar="FILE", help="A CSV, xlsx, xls, ods, JSON or XML file. Repeat it to join files."
    ),
]
AreaOption = Annotated[
    str | None,
    typer.Option("--area", metavar="AREA", help="The area, such as FI, in a file that has several."),
]
_RATES_HELP = "Units of a currency to the euro, for prices in it: DKK=7.46."
RatesOption = Annotated[
    list[str] | None, typer.Option("--rate", "--eur-rate", metavar="CODE=RATE", help=_RATES_HELP)
]
# For the commands whose --rate is the discount rate.
EurRatesOption = Annotated[
    list[str] | None, typer.Option("--eur-rate", metavar="CODE=RATE", help=_RATES_HELP)
]
ShiftOption = Annotated[
    list[str] | None,
    typer.Option(
        "--shift",
        metavar="[NAME=]YEAR",
        help="Lay the data, or one series, over another year by whole weeks; or by a duration: -364d.",
    ),
]
StartOption = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="2016-05-10 (00:00 UTC), 2016-05-10T12:00+03:00 or, with a site file, 2016-05-10T12:00.",
    ),
]
EndOption = Annotated[
    str | None, typer.Option("--end", metavar="TIME", help="The end, which is not included.")
]
TickOption = Annotated[
    str | None, typer.Option("--tick", metavar="DURATION", help="The simulation's time step, such as 10s.")
]
PolicyOption = Annotated[Literal["milp", "rules"], typer.Option(help="What makes the plans.")]
ForesightOption = Annotated[
    Literal["forecast", "perfect"], typer.Option(help="With perfect, plans know the recorded future.")
]
PlantOption = Annotated[
    Literal["ideal", "rough"], typer.Option(help="A rough plant has the ordinary flaws of real equipment.")
]
SeedOption = Annotated[int, typer.Option(min=0, metavar="N", help="Decides all that is drawn at random.")]


def _discount_rate(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        remedy = "a currency's rate is --eur-rate DKK=7.46" if "=" in text else "write 8 % as 0.08"
        raise typer.BadParameter(f"this is the discount rate, and {text[:40]!r} is none; {remedy}") from None


RateOption = Annotated[
    float, typer.Option(metavar="SHARE", parser=_discount_rate, help="The real discount rate.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="A folder for the report and the CSV files.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the site file for this run: assets.tank.capacity_mwh=1464. KEY= removes it.",
    ),
]

_MAX_AMOUNT = 1e12
_BAR_AFTER_S = 0.5
_BAR_EVERY_S = 0.1
_LINE_EVERY_S = 5.0
_LINE_EVERY_AT_MOST_S = 60.0


def time_option(text: str | None, flag: str, zone: tzinfo | None = None) -> float | None:
    try:
        return None if text is None else parse_time(text, zone)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def period_option(start: str | None, end: str | None, zone: tzinfo) -> tuple[float | None, float | None]:
    return time_option(start, "--start", zone), time_option(end, "--end", zone)


def duration_option(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    try:
        duration_s = parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if duration_s <= 0:
        raise InputError(f"{flag}: {text!r} is no time at all; give a duration above zero, such as 10s")
    return duration_s


def rates_option(texts: Sequence[str] | None, flag: str = "--rate") -> dict[str, float]:
    from heatpilot.model.site.money.currency import rate_problem

    rates: dict[str, float] = {}
    for text in texts or ():
        match = re.fullmatch(r"\s*([A-Za-z]{3})\s*=\s*([0-9]{1,6}(?:[.,][0-9]{1,12})?)\s*", text)
        if match is None or not (rate := float(match[2].replace(",", "."))):
            raise InputError(
                f"{flag}: cannot read {text[:40]!r}; write the units to one euro, as in DKK=7.46"
            )
        if problem := rate_problem(code := match[1].upper(), rate):
            raise InputError(f"{flag} {text}: {problem}")
        if rates.setdefault(code, rate) != rate:
            raise InputError(f"{flag}: {code} is given twice; keep one")
    return rates


def names_option(texts: Sequence[str], whole: Collection[str] = ()) -> list[str]:
    """Split at commas, unless the text as a whole is a name."""
    parts = (part.strip() for text in texts for part in ([text] if text in whole else text.split(",")))
    return list(dict.fromkeys(filter(None, parts)))


def amounts_option(
    texts: Sequence[str] | None, flag: str, what: str = "an amount", example: str = "hp=2500000 or hp=2.5e6"
) -> dict[str, float]:
    amounts = {}
    for text in texts or ():
        # `hp=1,tank=2` is two amounts, but `hp=1,000` is a mistake.
        for pair in re.split(r",(?=[^=]+=)", text) if text.count("=") > 1 else [text]:
            name, _, amount = (part.strip() for part in pair.rpartition("="))
            try:
                value = float(amount)
            except ValueError:
                value = -1.0
            if not name or not 0 <= value <= _MAX_AMOUNT:
                raise InputError(
                    f"{flag}: cannot read {pair!r}; write the asset's name and {what} "
                    f"from 0 to {_MAX_AMOUNT:g}, such as {example}"
                )
            if name in amounts:
                raise InputError(f"{flag}: {name!r} is given twice; keep one")
            amounts[name] = value
    return amounts


def settings_option(texts: Sequence[str] | None, flag: str = "--set") -> dict[str, object]:
    """For `load_site`. A key with nothing after its `=` gets None, which removes it."""
    from heatpilot.adapters.sitefile.assignments import key_and_text, typed_value

    settings: dict[str, object] = {}
    for text in texts or ():
        if (pair := key_and_text(text)) is None:
            raise InputError(
                f"{flag}: cannot read {text[:80]!r}; write KEY=VALUE, such as assets.tank.capacity_mwh=1464"
            )
        key, value = pair[0], typed_value(pair[1])
        if value is None and pair[1]:
            raise InputError(
                f"{flag}: cannot read the value in {text[:80]!r}; write a number with a decimal point "
                "and no commas or spaces, and close every bracket and quotation mark"
            )
        if key in settings:
            raise InputError(f"{flag}: {key[:80]} is given twice; keep one")
        settings[key] = value
    return settings


def print_summary(
    summary: dict[str, Any],
    caveats: "Sequence[Caveat]",
    text_of: Callable[[dict[str, Any]], str],
    as_json: bool,
) -> None:
    """The caveats stay in it as `warnings`, so that its files carry them too."""
    summary["warnings"] = [f"{caveat.label}: {caveat.text}" for caveat in caveats]
    if as_json:
        print_json(summary)
        for warning in summary["warnings"]:
            note(warning)
    else:
        print(text_of(summary))


def print_json(obj: object) -> None:
    """Strict JSON on standard output. A number that is not finite becomes null."""
    loose = json.dumps(obj, default=lambda array: array.tolist())
    print(json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2, allow_nan=False))


def note(text: str) -> None:
    """A line on standard error. Control characters from a user's file must not reach the terminal."""
    shown = "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)
    print(shown, file=sys.stderr, flush=True)


def prepare_out(path: Path | None) -> None:
    """Creates the folder, if one is given, so that a long run does not fail at its very end."""
    import tempfile

    if path is None:
        return
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path}: cannot write in this folder ({reason}); choose another folder") from None


@contextmanager
def progress(
    label: str, total: float, clock: Callable[[], float] = time.monotonic
) -> Iterator[Callable[[float], None]]:
    """Yields `advance(done)`, with `done` from 0 to `total`. It is cheap enough for every tick."""
    on_terminal = sys.stderr.isatty()
    began_s = clock()
    due_s = began_s + (_BAR_AFTER_S if on_terminal else _LINE_EVERY_S)
    with _bar(label) if on_terminal else _lines(label) as show:

        def advance(done: float) -> None:
            nonlocal due_s
            if (now_s := clock()) < due_s:
                return
            # Lines thin out, so that a long run does not fill a log.
            pause_s = min(max(_LINE_EVERY_S, (now_s - began_s) / 4), _LINE_EVERY_AT_MOST_S)
            due_s = now_s + (_BAR_EVERY_S if on_terminal else pause_s)
            show(min(done / total, 1.0) if total > 0 else 1.0)

        yield advance


@contextmanager
def _lines(label: str) -> Iterator[Callable[[float], None]]:
    yield lambda share: note(f"{label}: {share:.0%}")


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    label_column = TextColumn("{task.description}", markup=False)
    columns = (label_column, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=1.0, visible=False)
        yield lambda share: bar.update(task, completed=share, visible=True, refresh=True)


def check_rate(rate: float) -> None:
    if not 0 <= rate < 1:
        raise InputError(f"--rate: {rate:g} is not from 0 to below 1; write 8 % as 0.08")


WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", "--jobs", min=1, max=60, metavar="N", help="Processes; by default one a core, up to 8."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that you trust: tcp://HOST:8786."
    ),
]


def chosen_workers(workers: int | None, scheduler: str | None) -> "AbstractContextManager[MapCases]":
    from heatpilot.studies.cases import cluster, local_cores

    if scheduler is None:
        return local_cores(workers, announced, note)
    if workers is not None:
        raise InputError("--workers is for this machine, and --scheduler for a cluster; give one of the two")
    return cluster(scheduler, announced, note)


def announced(label: str, cases: float) -> AbstractContextManager[Callable[[float], None]]:
    note(f"{label}: {cases:g} case{'s' * (cases != 1)}")
    return progress(label, cases)


FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, xls, ods, JSON or XML file.")
]
SeriesOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Keep one column, by its name in the file.")
]
ZoneOption = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Helsinki."),
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="The unit of the file's values, such as kWh.")
]
LabelOption = Annotated[
    Literal["start", "end"] | None, typer.Option(help="Which end of its interval a row's time names.")
]
DayfirstOption = Annotated[
    bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
]
DecimalOption = Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="One sheet of a workbook.")]


def zone_option(text: str | None) -> str | None:
    from heatpilot.model.site.data_column import zone_named

    try:
        return zone_named(text).key if text else None
    except InputError as error:
        raise InputError(f"--timezone: {error}") from None
