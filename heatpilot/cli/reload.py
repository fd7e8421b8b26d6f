"""`heatpilot reload`: have the daemon read its site file again."""

from heatpilot.cli.options import JsonOption
from heatpilot.cli.remote import DEFAULT_ADDRESS, AuthorOption, HttpOption, ReasonOption, send, signed


def command(
    reason: ReasonOption = "the site file was edited",
    author: AuthorOption = None,
    http: HttpOption = DEFAULT_ADDRESS,
    json: JsonOption = False,
) -> None:
    """Have the daemon read its site file again. A bad file is refused whole."""
    send(http, "reload", signed(author, reason), json)
