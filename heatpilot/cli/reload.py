"""`heatpilot reload`: have the daemon read its site file again."""

from collections.abc import Sequence
from typing import Annotated

import typer

from heatpilot.cli import remote
from heatpilot.cli.options import JsonOption, print_json
from heatpilot.model.errors import InputError


def command(
    reason: remote.ReasonOption = "the site file was edited",
    author: remote.AuthorOption = None,
    http: remote.HttpOption = remote.DEFAULT_ADDRESS,
    json: JsonOption = False,
    preview: Annotated[bool, typer.Option("--preview", help="Only list what would change.")] = False,
) -> None:
    """Have the daemon read its site file again, and list what changed. A bad file is refused whole."""
    from heatpilot.adapters.web.bodies import ReloadAnswer, ReloadPreview
    from heatpilot.adapters.web.client import Client

    client, body = Client(http), remote.signed(author, reason)
    if not preview:
        answer, journal_failed = client.post("reload", body, ReloadAnswer)
        remote.tell(answer, journal_failed, json, _listed(answer.changes))
        return
    seen, _ = client.post("reload/preview", body, ReloadPreview)
    if json:
        print_json(seen.model_dump())
    elif seen.changes or seen.refusal is None:
        print("a preview, so nothing is reloaded", *_listed(seen.changes), sep="\n", flush=True)
    if seen.refusal is not None:
        raise InputError(f"a reload would be refused: {seen.refusal}")


def _listed(changes: Sequence[object]) -> list[str]:
    return [remote.printable(f"  {change}") for change in changes] or ["  no setting differs"]
