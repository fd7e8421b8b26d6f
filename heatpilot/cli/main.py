"""The `heatpilot` command: finds the subcommands and turns errors into exit statuses."""

import importlib
import io
import os
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from heatpilot.cli.options import note
from heatpilot.model.errors import InputError, suggest

# Each is the function `command` in the module of that name.
COMMANDS = (
    "demo",
    "init",
    "check",
    "import",
    "plan",
    "backtest",
    "forecast",
    "bid",
    "invest",
    "size",
    "sweep",
    "city",
    "calibrate",
    "doctor",
    "probe",
    "run",
    "worker",
    "feed",
    "fetch",
    "status",
    "acknowledge",
    "shelve",
    "mode",
    "override",
    "outage",
    "position",
    "trade",
    "reload",
    "explain",
    "replay",
    "report",
    "export",
    "simulate",
    "pace",
    "campaign",
    "bench",
    "study",
    "schema",
)

FAILED = 1
BAD_INPUT = 2


def _stop(message: str, status: int) -> NoReturn:
    note(message)
    raise typer.Exit(status)


def _load(name: str) -> Any:
    try:
        module = importlib.import_module(f"heatpilot.cli.{name}")
        single = typer.Typer(add_completion=False, rich_markup_mode=None)
        single.command(name, context_settings=getattr(module, "CONTEXT_SETTINGS", None))(module.command)
        return typer.main.get_command(single)
    except Exception as error:
        # One command that cannot load must not take the others, or --help, with it.
        problem = f"error: the command {name} cannot be loaded ({error}); reinstall heatpilot"
        return TyperCommand(
            name,
            callback=lambda: _stop(problem, FAILED),
            help="Cannot be loaded. Run it to see why.",
            add_help_option=False,
            context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
        )


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            raise InputError(f"there is no command {cmd_name!r}; {suggest(cmd_name, COMMANDS)}")
        return _load(cmd_name)

    def invoke(self, ctx: Any) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()  # so that a closed pipe or a full disk shows here and not at exit
            return result
        except InputError as error:
            _stop(f"error: {error}", BAD_INPUT)
        except KeyboardInterrupt:
            _stop("interrupted", FAILED)
        except BrokenPipeError:
            raise typer.Exit(FAILED) from None
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _stop(f"error: {place}{error.strerror or str(error) or type(error).__name__}", FAILED)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"heatpilot {version('heatpilot')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan and control a district-heating plant. Start with `heatpilot demo`."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot spell is no reason to lose a result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="heatpilot")
    finally:
        try:
            sys.stdout.flush()
        except OSError:
            # Python flushes once more at exit, and would print the error.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
