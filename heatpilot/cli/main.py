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

# Each command's name, the module that holds its function NAME_command, and a sentence for 80 columns.
GROUPS = {
    "Get started": (
        ("demo", "demo", "Run a simulated plant under control, and write a report."),
        ("init", "site", "Write a commented site file to start from."),
        ("check", "site", "Validate a site file, and hold data or a log against it."),
        ("schema", "site", "Print the site file's JSON Schema, for editors."),
        ("import", "site", "Turn a meter's or a market's export into a data file."),
        ("fetch", "feeds", "Save past prices and weather as a data file."),
    ),
    "For planners": (
        ("plan", "planning", "Plan the days ahead, from today's state."),
        ("backtest", "planning", "Run the controller on past data, and compare it with rules."),
        ("forecast", "planning", "Score the day-ahead forecasts of one series on past data."),
        ("invest", "investment", "Work out the NPV, IRR and payback of some assets."),
        ("size", "investment", "Find the cheapest sizes of assets, or the smallest store."),
        ("sweep", "sweeps", "Backtest a grid of variants of the site, and rank them."),
        ("tradeoff", "sweeps", "Plot a fleet's cost against its cold draws."),
        ("city", "studies", "Find how much wind, PV and power-to-heat a city can take."),
        ("study", "studies", "Repeat a published case, and compare the results."),
    ),
    "For commissioning engineers": (
        ("doctor", "commissioning", "Check the broker, the clock, the disk and the inputs."),
        ("probe", "commissioning", "Read a device once, and print its points."),
        ("calibrate", "studies", "Fit an asset's parameters to a log of the plant."),
        ("simulate", "simulate", "Simulate the plant over MQTT, for a daemon to control."),
        ("pace", "simulate", "Pause, step or change the speed of a running simulation."),
        ("bench", "trials", "Run scenarios on the simulated plant, and give a verdict."),
        ("campaign", "trials", "Judge the controller under random faults."),
        ("export", "journal", "Write a day of the journal as a scenario for the bench."),
    ),
    "For administrators": (
        ("run", "run", "Control the plant over MQTT until stopped."),
        ("account", "account", "Add, list, change and remove people's accounts."),
        ("feed", "feeds", "Poll for prices and weather, and publish them on MQTT."),
        ("worker", "run", "Control one part of a split fleet until stopped."),
        ("reload", "operating", "Have the daemon read its site file again."),
        ("replay", "journal", "Make a plan in the journal again, and compare the two."),
    ),
    "For operators": (
        ("status", "status", "Show what the running daemon is doing, and why."),
        ("acknowledge", "operating", "Record that you have seen an alarm."),
        ("shelve", "operating", "Set an alarm aside for a time."),
        ("mode", "operating", "Set the mode of the site or of one asset."),
        ("override", "operating", "Hold an asset at a value for a time."),
        ("outage", "operating", "Take an asset out of service for a time."),
        ("explain", "journal", "Say from the journal why each asset ran as it did."),
        ("audit", "journal", "Export the audit trail: commands, alarms, starts and stops."),
    ),
    "For traders and accountants": (
        ("bid", "planning", "Make a day's bid curves and reserve offers."),
        ("position", "trading", "Tell the daemon what an auction has bought or sold."),
        ("trade", "trading", "Tell the daemon of one intraday trade."),
        ("documents", "trading", "Write the daemon's bids as the markets' documents."),
        ("receive", "trading", "Hand the daemon a system operator's document."),
        ("report", "statements", "Settle a day, month or year, and show the saving."),
        ("households", "statements", "Write the monthly statements of a fleet's households."),
        ("faults", "statements", "List the water heaters with a faulty sensor, relay or element."),
    ),
}
COMMANDS = {name: module for group in GROUPS.values() for name, module, _ in group}
# Otherwise a negative value would be taken for an option.
_TAKE_NEGATIVE_VALUES = ("override",)

FAILED = 1
BAD_INPUT = 2


def _stop(message: str, status: int) -> NoReturn:
    note(message)
    raise typer.Exit(status)


def _load(name: str) -> Any:
    try:
        command = getattr(importlib.import_module(f"heatpilot.cli.{COMMANDS[name]}"), f"{name}_command")
        if isinstance(command, typer.Typer):
            return typer.main.get_command(command)
        single = typer.Typer(add_completion=False, rich_markup_mode=None)
        settings = {"ignore_unknown_options": name in _TAKE_NEGATIVE_VALUES}
        single.command(name, context_settings=settings)(command)
        return typer.main.get_command(single)
    except Exception as error:
        problem = f"error: the command {name} cannot be loaded ({error}); reinstall heatpilot"
        return TyperCommand(
            name,
            callback=lambda: _stop(problem, FAILED),
            add_help_option=False,
            context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
        )


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, group in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), sentence) for name, _, sentence in group])
        formatter.write_paragraph()
        formatter.write_text("`heatpilot COMMAND --help` gives a command's arguments and flags.")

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
