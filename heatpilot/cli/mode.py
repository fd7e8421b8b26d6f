"""`heatpilot mode`: how much of the plant the daemon controls."""

from typing import Annotated, get_args

import typer

from heatpilot.cli.options import JsonOption
from heatpilot.cli.remote import DEFAULT_ADDRESS, AuthorOption, HttpOption, ReasonOption, send, signed
from heatpilot.model.errors import InputError, suggest


def command(
    mode: Annotated[str, typer.Argument(metavar="MODE", help="auto, manual, shadow or off.")],
    asset: Annotated[
        str | None, typer.Option("--asset", metavar="NAME", help="One asset. By default the whole site.")
    ] = None,
    reason: ReasonOption = None,
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Set the mode of the site or of one asset.

    auto writes setpoints, manual only overrides and outages, shadow nothing; off does not even plan.
    """
    from heatpilot.model.settings import Mode

    if mode not in get_args(Mode):
        raise InputError(f"there is no mode {mode[:40]!r}; {suggest(mode, get_args(Mode))}")
    send(http, "mode", {"mode": mode, "asset": asset, **signed(author, reason)}, json)
