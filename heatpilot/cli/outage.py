"""`heatpilot outage`: take an asset out of service."""

from heatpilot.cli import remote
from heatpilot.cli.options import EndOption, JsonOption
from heatpilot.model.errors import InputError


def command(
    asset: remote.AssetArgument = None,
    start: remote.FromOption = None,
    duration: remote.ForOption = None,
    end: EndOption = None,
    cancel: remote.CancelOption = None,
    reason: remote.ReasonOption = None,
    author: remote.AuthorOption = None,
    http: remote.HttpOption = remote.DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Take an asset out of service for a time. The plan works around it."""
    if cancel is not None:
        body = remote.cancellation("outage", cancel, author, reason, asset, start, duration, end)
        return remote.send(http, "cancel", body, json)
    if asset is None:
        raise InputError('give an asset, as in `heatpilot outage hp --for 6h --reason "service"`')
    body = {"asset": asset, **remote.period(start, duration, end), **remote.signed(author, reason)}
    return remote.send(http, "outage", body, json)
