"""Every command, with its arguments and flags."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from heatpilot.cli.main import GROUPS, app

from .text import link, plain, section, table


def page() -> Iterator[str]:
    root = typer.main.get_command(app)
    listed = [(link(f"heatpilot {name}"), text) for group in GROUPS.values() for name, _, text in group]
    yield from table(("Command", "Purpose"), listed)
    for heading, group in GROUPS.items():
        yield from section(heading, level=2)
        for name, _, _ in group:
            yield from _command(root.get_command(None, name), f"heatpilot {name}")


def _command(command: Any, name: str) -> Iterator[str]:
    context = typer.Context(command, info_name=name)
    yield from section(name, _help(command.help or ""))
    if subcommands := getattr(command, "commands", None):
        for own, subcommand in subcommands.items():
            yield from _command(subcommand, f"{name} {own}")
        return
    usage = " ".join(command.collect_usage_pieces(context)).replace("{", "").replace("}", "")
    yield from ("```text", f"{name} {usage}", "```", "")
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    yield from table(("Argument or flag", "Meaning"), [(_spelling(a), plain(b)) for a, b in records])


def _spelling(words: str) -> str:
    """Each choice is code of its own, since a bar within code breaks a table."""
    words = re.sub(r"^(\[?[A-Z]\S*) <\w+>$", r"\1", words)  # an argument's Python type
    if choices := re.search(r"[<\[](\w[^ =]*\|[^ =]+)[>\]]$", words):
        return f"`{words[: choices.start()].strip()}` " + " or ".join(f"`{c}`" for c in choices[1].split("|"))
    return " or ".join(f"`{part}`" for part in words.split("|"))


def _help(text: str) -> str:
    """A paragraph that begins with a backspace is printed as it stands."""
    paragraphs = inspect.cleandoc(text).split("\n\n")
    return "\n\n".join(f"```text{p[1:]}\n```" if p.startswith("\b") else plain(p) for p in paragraphs)
