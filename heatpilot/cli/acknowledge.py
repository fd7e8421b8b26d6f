"""`heatpilot acknowledge`: record that an alarm has been seen."""

from heatpilot.cli import remote
from heatpilot.cli.options import JsonOption


def command(
    alarm: remote.AlarmArgument,
    reason: remote.ReasonOption = "seen",
    author: remote.AuthorOption = None,
    http: remote.HttpOption = remote.DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Record that you have seen an alarm. It sounds again if it gets worse."""
    from heatpilot.adapters.web.client import Client

    named = remote.named_alarm(alarm, Client(http).status().alarms)
    remote.send(http, "acknowledge", named | remote.signed(author, reason), json)
