"""`heatpilot override`: hold an asset at a value."""

import math
from typing import Annotated

import typer

from heatpilot.cli import remote
from heatpilot.cli.options import EndOption, JsonOption
from heatpilot.model.errors import InputError


def command(
    asset: remote.AssetArgument = None,
    value: Annotated[
        str | None,
        typer.Argument(
            metavar="VALUE",
            help="In MW: negative charges a heat store, positive an electric battery. "
            "For a network, its supply in °C; for buildings, their offset in K.",
        ),
    ] = None,
    start: remote.FromOption = None,
    duration: remote.ForOption = None,
    end: EndOption = None,
    cancel: remote.CancelOption = None,
    reason: remote.ReasonOption = None,
    author: remote.AuthorOption = None,
    http: remote.HttpOption = remote.DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Hold an asset at a value for a time. The plan works around it."""
    if cancel is not None:
        body = remote.cancellation("override", cancel, author, reason, asset, value, start, duration, end)
        return remote.send(http, "cancel", body, json)
    if asset is None or value is None:
        raise InputError(
            'give an asset and a value, as in `heatpilot override eb 2 --for 1h --reason "test"`'
        )
    body = {"asset": asset, "value": _number(value), **remote.period(start, duration, end)}
    return remote.send(http, "override", body | remote.signed(author, reason), json)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"VALUE: {text[:40]!r} is not a number; write it like 2.5 or -40, without a unit")
    return value
