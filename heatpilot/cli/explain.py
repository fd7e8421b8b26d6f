"""`heatpilot explain`."""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import JsonOption, print_json, time_option

StateOption = Annotated[
    Path,
    typer.Option("--state", metavar="DIR", envvar="HEATPILOT_STATE", help="The folder of `run --state`."),
]
AtOption = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="Such as 2026-01-05T12:00+02:00. By default the latest cycle."),
]


def command(
    state: StateOption,
    at: AtOption = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="Explain this asset only.")] = None,
    json: JsonOption = False,
) -> None:
    """Say from the journal why each asset ran as it did."""
    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.explain.account import explain
    from heatpilot.reports.explain.text import explanation_text

    at_s = time_option(at, "--at")
    with JournalReader(state) as journal:
        account = explain(journal, at_s, asset)
    if json:
        print_json(account)
    else:
        print(explanation_text(account))
