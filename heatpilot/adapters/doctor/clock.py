"""This machine's clock, against NTP and against the devices' times."""

import subprocess
from collections.abc import Mapping

from heatpilot.adapters.doctor.finding import Finding
from heatpilot.controller.senders import LARGEST_OFFSET_S

AGREE_S = 5.0


def check_ntp() -> Finding:
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=5, check=False).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        answer = b""
    if answer == b"yes":
        return Finding("clock ntp", "ok", "synchronised")
    if answer == b"no":
        return Finding("clock ntp", "warn", "not synchronised", "run `timedatectl set-ntp true`, or chrony")
    return Finding("clock ntp", "skip", "timedatectl gives no answer", "check the time service by hand")


def check_devices(ahead_s: Mapping[str, float]) -> Finding:
    """`ahead_s` is each sender's time less this machine's. A slow link looks like a slow clock."""
    if not ahead_s:
        return Finding("clock devices", "skip", "no live telemetry to compare with", "mend the inputs first")
    off = {name: lead_s for name, lead_s in ahead_s.items() if abs(lead_s) > AGREE_S}
    if not off:
        return Finding("clock devices", "ok", f"all that were heard agree within {AGREE_S:g} s")
    text = ", ".join(f"{n} is {abs(s):.0f} s {'ahead' if s > 0 else 'behind'}" for n, s in off.items())
    alike = len(off) == len(ahead_s) > 1 and max(off.values()) - min(off.values()) <= AGREE_S
    remedy = (
        "they agree with each other, so check this machine's clock first"
        if alike
        else "set their clocks by NTP, and check the offset in their times"
    )
    refused = any(abs(lead_s) > LARGEST_OFFSET_S for lead_s in off.values())
    return Finding("clock devices", "fail" if refused else "warn", text, remedy)
