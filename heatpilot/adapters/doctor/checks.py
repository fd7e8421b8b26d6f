"""The checks of the clock, the state folder and the inputs, and the order of all checks."""

import asyncio
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from heatpilot.adapters.doctor.bus import Diagnosis, Hearing, check_broker, explained
from heatpilot.adapters.journal import schema
from heatpilot.adapters.journal.checkpoints import read_checkpoint
from heatpilot.adapters.journal.store import MAX_BYTES
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.inputs.sensors import LARGEST_OFFSET_S
from heatpilot.model.series import Series
from heatpilot.model.series_names import FORECAST_OF, GRID_IMPORT
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import HOUR_S

AGREE_S = 5.0


def check_ntp() -> Diagnosis:
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=5, check=False).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        answer = b""
    if answer == b"yes":
        return Diagnosis("clock ntp", "ok", "synchronised")
    if answer == b"no":
        return Diagnosis("clock ntp", "warn", "not synchronised", "run `timedatectl set-ntp true`, or chrony")
    return Diagnosis("clock ntp", "skip", "timedatectl gives no answer", "check the time service by hand")


def check_devices(ahead_s: Mapping[str, float]) -> Diagnosis:
    """`ahead_s` is each sender's time less this machine's. A slow link looks like a slow clock."""
    if not ahead_s:
        return Diagnosis(
            "clock devices", "skip", "no live telemetry to compare with", "mend the inputs first"
        )
    off = {name: lead_s for name, lead_s in ahead_s.items() if abs(lead_s) > AGREE_S}
    if not off:
        return Diagnosis("clock devices", "ok", f"all that were heard agree within {AGREE_S:g} s")
    text = ", ".join(f"{n} is {abs(s):.0f} s {'ahead' if s > 0 else 'behind'}" for n, s in off.items())
    alike = len(off) == len(ahead_s) > 1 and max(off.values()) - min(off.values()) <= AGREE_S
    remedy = (
        "they agree with each other, so check this machine's clock first"
        if alike
        else "set their clocks by NTP, and check the offset in their times"
    )
    refused = any(abs(lead_s) > LARGEST_OFFSET_S for lead_s in off.values())
    return Diagnosis("clock devices", "fail" if refused else "warn", text, remedy)


# The state folder and its journal. It takes no lock, so a daemon may be running or starting.

LEAST_FREE_BYTES = 50_000_000


def check_disk(state: Path) -> Diagnosis:
    try:
        folder = next(path for path in (state.absolute(), *state.absolute().parents) if path.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            remedy = "give --state a folder of the daemon's user, and run this as that user"
            return Diagnosis("disk", "fail", f"{folder} is no folder that can be written", remedy)
        free_bytes = shutil.disk_usage(folder).free
        journal = state / schema.FILE_NAME
        growth_bytes = MAX_BYTES - (journal.stat().st_size if journal.exists() else 0)
    except OSError as error:
        return Diagnosis("disk", "fail", f"{state}: {error.strerror}", "run this as the daemon's user")
    text = f"{free_bytes / 1e6:.0f} MB free"
    if free_bytes < LEAST_FREE_BYTES:
        return Diagnosis("disk", "fail", text, "free some space, or commands will not be stored")
    if free_bytes < growth_bytes:
        text += f", and the journal may grow by {growth_bytes / 1e6:.0f} MB"
        return Diagnosis("disk", "warn", text, "free some space, or shorten --keep")
    return Diagnosis("disk", "ok", text)


def check_journal(state: Path) -> tuple[Diagnosis, Checkpoint]:
    """Also what a daemon would resume from."""
    path = state / schema.FILE_NAME
    try:
        if not path.exists():
            remedy = "if the daemon has run before, correct --state or restore a backup"
            return Diagnosis("journal", "warn", f"{state} holds no journal yet", remedy), Checkpoint()
        with schema.reading(path) as db:
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(" ".join(verdict.split()))
            checkpoint = read_checkpoint(db) or Checkpoint()
    except Exception as error:  # whatever it is, the daemon would not resume from it either
        remedy = "check its permissions and the release, or stop the daemon and restore a backup"
        return Diagnosis(
            "journal", "fail", f"{path} cannot be read ({str(error)[:200]})", remedy
        ), Checkpoint()
    if not os.access(path, os.W_OK):
        return Diagnosis(
            "journal", "fail", f"{path} is read-only", "give it to the daemon's user"
        ), checkpoint
    return Diagnosis("journal", "ok", "its pages and its saved state are sound"), checkpoint


_READ_RULE = "and that the broker lets this user read it"


def check_inputs(heard: Hearing, now_s: float) -> list[Diagnosis]:
    findings = [*_series(heard, now_s), *_assets(heard, now_s), *_site(heard, now_s)]
    needed = {finding.check for finding in findings if finding.result != "skip"}
    needed.add(f"telemetry/{SITE_SOURCE}")
    return [finding for finding in findings if finding.check not in heard.refusals] + [
        explained(topic, "fail" if topic in needed else "warn", reason)
        for topic, reason in heard.refusals.items()
    ]


def _hours_ahead(series: Series | None, now_s: float) -> float:
    """Up to its first gap."""
    if series is None or np.isnan(series.at(now_s)):
        return 0.0
    starts_s = series.edges_s[:-1]
    gaps_s = starts_s[np.isnan(series.values) & (starts_s > now_s)]
    return float((gaps_s[0] if gaps_s.size else series.end_s) - now_s) / HOUR_S


def _series(heard: Hearing, now_s: float) -> Iterator[Diagnosis]:
    measured = heard.inbox.fresh_measurements(now_s, heard.site.control.stale_after_s)
    for name in heard.site.series_needed:
        sent_as = FORECAST_OF.get(name, name)
        topic, series = f"series/{sent_as}", heard.inbox.book.series.get(sent_as)
        remedy = f"publish it, retained, on {heard.codec.topic(topic)}"
        problem = "nothing was heard" if series is None else "it has no value for now"
        if hours := _hours_ahead(series, now_s):
            yield Diagnosis(topic, "ok", f"known for the next {hours:.1f} h")
        elif name in measured or name in heard.polled:
            yield Diagnosis(topic, "warn", f"{problem}, so plans use the controller's own forecast", remedy)
        elif name in heard.site.availability_series:
            yield Diagnosis(topic, "warn", f"{problem}, so its assets count as available", remedy)
        elif name in heard.site.firm_limits_mw:
            yield Diagnosis(topic, "warn", f"{problem}, so the firm limit holds", remedy)
        else:
            yield Diagnosis(topic, "fail", problem, f"{remedy}, and check that this user may read it")


def _assets(heard: Hearing, now_s: float) -> Iterator[Diagnosis]:
    fresh = heard.inbox.assets.fresh(now_s, heard.site.control.stale_after_s)
    no_daemon = heard.status is None or heard.status.state == "offline"
    for name, asset in heard.site.assets.items():
        topic, state = f"telemetry/{name}", fresh.get(name)
        if heard.modes[name] == "off":
            yield Diagnosis(topic, "skip", "it is in off mode", "check again before you change its mode")
        elif out := [o for o in heard.site.dated_outages.get(name, ()) if o.start_s <= now_s < o.end_s]:
            yield Diagnosis(
                topic, "skip", f"out of service: {out[-1].reason}", "check again once it is in service"
            )
        elif name in heard.site.devices:
            yield Diagnosis(topic, "skip", "it is read from its device", f"try heatpilot probe SITE {name}")
        elif state is None and no_daemon and asset.has_agent:
            yield Diagnosis(topic, "skip", "the daemon sums a fleet's reports", "check again once it runs")
        elif state is None:
            remedy = f"check that the device publishes on {heard.codec.topic(topic)}, {_READ_RULE}"
            yield Diagnosis(topic, "fail", "no fresh reading was heard", remedy)
        elif not state.available:
            yield Diagnosis(topic, "warn", "it reports a trip", "reset the unit, or enter an outage")
        else:
            values = (f"{point} {value + 0.0:g}" for point, value in asset.shown(state.values).items())
            yield Diagnosis(topic, "ok", ", ".join(values))


def _site(heard: Hearing, now_s: float) -> Iterator[Diagnosis]:
    site, topic = heard.site, f"telemetry/{SITE_SOURCE}"
    measured = heard.inbox.fresh_measurements(now_s, site.control.stale_after_s)
    wanted = [name for name in site.series_needed if site.is_measured(name)]
    if site.electricity.is_limited:
        wanted.append(GRID_IMPORT)
    if SITE_SOURCE in site.devices:
        wanted = [name for name in wanted if name not in heard.polled]
        yield Diagnosis(
            f"devices.{SITE_SOURCE}", "skip", "it is not on the bus", "try heatpilot probe SITE site"
        )
    if missing := [name for name in wanted if name not in measured]:
        # Without the load, dispatch follows the forecast and not the town.
        blind = any(network.metered.load_series in missing for network in site.heat_networks.values())
        remedy = f"check that it is published on {heard.codec.topic(topic)}, {_READ_RULE}"
        yield Diagnosis(topic, "fail" if blind else "warn", f"no fresh {', '.join(missing)}", remedy)
    elif wanted:
        yield Diagnosis(topic, "ok", ", ".join(f"{name} {measured[name]:g}" for name in wanted))


def examine(
    site: Site, broker: Broker, state: Path | None, wait_s: float, *, on_bus: bool
) -> list[Diagnosis]:
    if state is None:
        stored, checkpoint = (
            [Diagnosis("disk", "skip", "no state folder was given", "add --state DIR")],
            Checkpoint(),
        )
    else:
        journal, checkpoint = check_journal(state)
        stored = [check_disk(state), journal]
    heard = Hearing(site, checkpoint, on_bus=on_bus)
    findings, listened = asyncio.run(check_broker(broker, heard, wait_s))
    now_s = heard.simulated_s if on_bus else time.time()
    findings += [*stored, check_ntp()]
    if not listened:
        return [*findings, Diagnosis("inputs", "skip", "there is no broker to ask", "mend that first")]
    if now_s is None:
        return [
            *findings,
            Diagnosis("clock", "fail", "no simulator's clock was heard", "start the simulator"),
        ]
    if not on_bus and heard.simulated_s is not None:
        remedy = "stop it if this is the real plant, and otherwise add --clock bus"
        findings.append(Diagnosis("clock", "fail", "a simulator publishes on this site's topics", remedy))
    if not on_bus:
        findings.append(check_devices(heard.ahead_s))
    return findings + check_inputs(heard, now_s)
