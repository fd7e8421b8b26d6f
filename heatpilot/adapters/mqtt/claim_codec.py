"""The payload of `controller`, by which the daemons of a site know of each other."""

from typing import Any

from heatpilot.model import wire
from heatpilot.model.messages import Claim, Outage
from heatpilot.model.time import format_time

_PLAIN = ("instance", "name", "home", "state", "writes", "shared", "take_over", "since", "epoch")


def claim_body(claim: Claim) -> dict[str, Any]:
    outages = [
        {"asset": asset, "start": format_time(start_s), "end": format_time(end_s)}
        for asset, start_s, end_s in claim.outages
    ]
    return {key: getattr(claim, key) for key in _PLAIN} | {"outages": outages}


def claim_of(sent: wire.ClaimPayload) -> Claim:
    plain = {key: getattr(sent, key) for key in _PLAIN}
    plain["name"] = "".join(c if c.isprintable() else " " for c in sent.name)
    return Claim(**plain, outages=tuple(Outage(o.asset, o.start, o.end) for o in sent.outages))
