"""Reads the site file again, for the API and for SIGHUP alike."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from heatpilot.adapters.files.site_file import load_site
from heatpilot.adapters.web.bodies import ReloadPreview
from heatpilot.controller.daemon import Daemon, Receipt
from heatpilot.controller.desk import Desk
from heatpilot.model.errors import InputError
from heatpilot.model.orders import Reload, Signed
from heatpilot.model.site_changes import SiteChange, site_changes

log = logging.getLogger(__name__)

_ALARM_LENGTH = 500
# One thread, so that an older reading of the file cannot overtake a newer one.
_reader = ThreadPoolExecutor(1, "site-file")


async def reload_site(
    daemon: Daemon, site_file: Path, signed: Signed
) -> tuple[Receipt, tuple[SiteChange, ...]]:
    """A refusal raises `InputError`, and is an alarm until a reload succeeds."""
    try:
        command = await _read(daemon, site_file, signed)
        receipt = await daemon.command(command)
    except InputError as error:
        refusal = f"the reload was refused, and the earlier settings stay in force: {error}"
        joined = refusal.replace(":\n  ", ": ").replace("\n  ", " | ")
        line = "".join(c if c.isprintable() else "?" for c in joined)
        log.warning("%s", line)
        alarm = line if len(line) <= _ALARM_LENGTH else f"{line[:_ALARM_LENGTH]}..."
        daemon.report("site_file", alarm, essential=False)
        raise InputError(refusal) from None
    daemon.report("site_file", None, essential=False)
    return receipt, command.changes


async def preview_reload(daemon: Daemon, site_file: Path, signed: Signed) -> ReloadPreview:
    """The reload is tried on a copy of the desk, and a refusal raises no alarm."""
    changes: list[SiteChange] = []
    try:
        command = await _read(daemon, site_file, signed)
        changes, desk = list(command.changes), daemon.controller.desk
        Desk(desk.site, desk.orders).take(command, daemon.clock.now_s() or 0.0)
    except InputError as error:
        return ReloadPreview(changes=changes, refusal=str(error))
    return ReloadPreview(changes=changes, refusal=None)


async def _read(daemon: Daemon, site_file: Path, signed: Signed) -> Reload:
    site = await asyncio.get_running_loop().run_in_executor(_reader, load_site, site_file)
    return Reload(signed, site, site_changes(daemon.controller.site, site))
