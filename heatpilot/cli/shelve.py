"""`heatpilot shelve`: set an alarm aside for a time."""

from typing import Annotated

import typer

from heatpilot.cli import remote
from heatpilot.cli.options import EndOption, JsonOption
from heatpilot.model.errors import InputError


def command(
    alarm: remote.AlarmArgument,
    duration: remote.ForOption = None,
    end: EndOption = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Unshelve it now.")] = False,
    reason: remote.ReasonOption = None,
    author: remote.AuthorOption = None,
    http: remote.HttpOption = remote.DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Set an alarm aside for a time. It sounds again when that is up, or if it gets worse."""
    from heatpilot.adapters.web.client import Client

    if cancel:
        if duration is not None or end is not None:
            raise InputError("--cancel takes no time; write `heatpilot shelve --cancel ALARM`")
        named = remote.named_alarm(alarm, Client(http).status().shelved, "shelved alarm")
        return remote.send(http, "unshelve", named | remote.signed(author, reason or "no reason given"), json)
    body = remote.period(None, duration, end) | remote.signed(author, reason)
    return remote.send(http, "shelve", remote.named_alarm(alarm, Client(http).status().alarms) | body, json)
