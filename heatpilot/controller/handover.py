"""The outages that one daemon tells others of, so that whoever follows it starts no unit that is out."""

import math
from collections.abc import Iterable

from heatpilot.controller.daemon import Daemon
from heatpilot.model.messages import Claim, Outage
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.time import format_time

MAX_DESCRIBED = 5
_SAME_S = 60.0  # an outage that is typed in again may end a little earlier


def outages_of(daemon: Daemon) -> tuple[Outage, ...]:
    standing = daemon.controller.desk.standing(_now_s(daemon))
    return tuple(Outage(d.asset, d.start_s, d.end_s) for d in standing if d.kind == "outage")


def missing_outages(daemon: Daemon, other: Claim) -> tuple[Outage, ...]:
    """Those of the other's that have not ended, and that none of this daemon's covers."""
    now_s, own = _now_s(daemon), outages_of(daemon)

    def is_covered(outage: Outage) -> bool:
        from_s = max(outage.start_s, now_s) + _SAME_S
        return any(
            o.asset == outage.asset and o.start_s <= from_s and outage.end_s <= o.end_s + _SAME_S for o in own
        )

    assets = daemon.controller.site.assets
    return tuple(o for o in other.outages if o.asset in assets and now_s < o.end_s and not is_covered(o))


def adopt_outages(daemon: Daemon, other: Claim) -> None:
    signed = Signed("heatpilot", f"kept from the daemon {other.name}")
    for asset, start_s, end_s in missing_outages(daemon, other):
        daemon.feed(
            AddDirective(signed, "outage", asset, start_s if start_s > _now_s(daemon) else None, end_s)
        )


def describe(outages: Iterable[Outage]) -> str:
    texts = [f"{outage.asset} until {format_time(outage.end_s)}" for outage in outages]
    more = f" and {len(texts) - MAX_DESCRIBED} more" if len(texts) > MAX_DESCRIBED else ""
    return ", ".join(texts[:MAX_DESCRIBED]) + more


def _now_s(daemon: Daemon) -> float:
    now_s = daemon.clock.now_s()
    return -math.inf if now_s is None else now_s
