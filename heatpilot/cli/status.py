"""`heatpilot status`: what the running daemon is doing."""

from heatpilot.cli.options import JsonOption, print_json
from heatpilot.cli.remote import DEFAULT_ADDRESS, HttpOption


def command(http: HttpOption = DEFAULT_ADDRESS, json: JsonOption = False) -> None:
    """Show what the running daemon is doing, and why."""
    from heatpilot.adapters.web.client import Client
    from heatpilot.cli.status_text import status_text

    status = Client(http).status()
    if json:
        print_json(status.model_dump())
    else:
        print(status_text(status))
