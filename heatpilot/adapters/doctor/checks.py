"""All the checks, in the order in which they are shown."""

import asyncio
import time
from pathlib import Path

from heatpilot.adapters.doctor.broker import check_broker
from heatpilot.adapters.doctor.clock import check_devices, check_ntp
from heatpilot.adapters.doctor.disk import check_disk, check_journal
from heatpilot.adapters.doctor.finding import Finding
from heatpilot.adapters.doctor.hearing import Hearing
from heatpilot.adapters.doctor.inputs import check_inputs
from heatpilot.adapters.mqtt.connection import Broker
from heatpilot.controller.memory import Memory
from heatpilot.model.site import Site


def examine(site: Site, broker: Broker, state: Path | None, wait_s: float, *, on_bus: bool) -> list[Finding]:
    if state is None:
        stored, memory = [Finding("disk", "skip", "no state folder was given", "add --state DIR")], Memory()
    else:
        journal, memory = check_journal(state)
        stored = [check_disk(state), journal]
    heard = Hearing(site, memory, on_bus=on_bus)
    findings, listened = asyncio.run(check_broker(broker, heard, wait_s))
    now_s = heard.simulated_s if on_bus else time.time()
    findings += [*stored, check_ntp()]
    if not listened:
        return [*findings, Finding("inputs", "skip", "there is no broker to ask", "mend that first")]
    if now_s is None:
        return [*findings, Finding("clock", "fail", "no simulator's clock was heard", "start the simulator")]
    if not on_bus and heard.simulated_s is not None:
        remedy = "stop it if this is the real plant, and otherwise add --clock bus"
        findings.append(Finding("clock", "fail", "a simulator publishes on this site's topics", remedy))
    if not on_bus:
        findings.append(check_devices(heard.ahead_s))
    return findings + check_inputs(heard, now_s)
