"""Restores the daemon's accounts from the journal, and estimates its saving, both off the event loop."""

import asyncio
import json
import logging
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.controller.daemon import Daemon
from heatpilot.controller.effects import Effect
from heatpilot.controller.events import Event
from heatpilot.controller.ledger import KEPT_S
from heatpilot.model.account import Account
from heatpilot.model.errors import InputError
from heatpilot.policies.hindsight import estimate_saving

log = logging.getLogger(__name__)

# A simulation closes accounts much faster than anyone reads the estimate.
_REST_S = 2.0


class Bookkeeper:
    def __init__(self) -> None:
        self.closed = asyncio.Event()

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if any(isinstance(effect, Account) for effect in effects):
            self.closed.set()


@asynccontextmanager
async def keeping_books(daemon: Daemon) -> AsyncIterator[None]:
    bookkeeper = Bookkeeper()
    daemon.observers.append(bookkeeper)
    task = asyncio.create_task(_keep(daemon, bookkeeper.closed))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def _keep(daemon: Daemon, closed: asyncio.Event) -> None:
    ledger = daemon.ledger
    if daemon.state_dir is not None and daemon.resumed_s:
        with suppress(InputError, ValueError):  # the journal raises an alarm of its own
            ledger.resume(await asyncio.to_thread(_stored, daemon.state_dir, daemon.resumed_s - KEPT_S))
    while await closed.wait():
        closed.clear()
        try:
            ledger.saving = await asyncio.to_thread(
                estimate_saving, daemon.controller.site, [*ledger.accounts]
            )
        except Exception:
            ledger.saving = None
            log.exception("the saving could not be estimated")
        await asyncio.sleep(_REST_S)


def _stored(state_dir: Path, from_s: float) -> list[Account]:
    with JournalReader(state_dir) as reader:
        events = reader.events(from_s, math.inf, ["account"])
    accounts: list[Account] = []
    for event in events:
        account = codec.decode(Account, json.dumps(event.data["account"]).encode())
        while accounts and accounts[-1].end_s > account.start_s:  # a simulation began again
            accounts.pop()
        accounts.append(account)
    return accounts
