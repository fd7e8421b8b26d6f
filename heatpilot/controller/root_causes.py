"""Which alarms only follow from another, so that the operator gets one alarm for one cause."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

from heatpilot.controller.alarm_delays import Occurrence
from heatpilot.model.alarm import Alarm
from heatpilot.model.series_names import is_price
from heatpilot.model.settings import Mode
from heatpilot.model.site import SITE_SOURCE, Site

NO_PLAN = Alarm("fallback", "solver", "fallback to local control: there is no plan for now")

_WHY_UNTRUSTED = re.compile(r"\(([^()]*)\)[^()]*$")
_FORESEEN = ("shortfall", "reserve", "security")
# The more basic cause comes first, and takes what a later one would explain too.
_SITE_CAUSES = ("broker", "controller", "solver", "clock", "sparse", "telemetry")
_ASSET_CAUSES = {"trip": ("following", "derated"), "order": ("following",)}  # with their consequences
_OF_DEVICE = ("stale", "following")


def silence_alarm(of_inputs: Sequence[Alarm], modes: Mapping[str, Mode]) -> Iterator[Alarm]:
    """One alarm if no asset is heard, unless there is only one to begin with."""
    stale = {alarm.subject: alarm.text for alarm in of_inputs if alarm.kind == "stale"}
    if (
        len(stale) > 1
        and (used := [n for n, mode in modes.items() if mode != "off"])
        and stale.keys() >= {*used}
    ):
        why = ", ".join(sorted({why for name in used for why in _WHY_UNTRUSTED.findall(stale[name])}))
        text = f"no trusted telemetry from any asset ({why}), so the plant is on local control"
        yield Alarm("telemetry", SITE_SOURCE, text)


def root_causes(standing: Sequence[Occurrence], site: Site, *, has_begun: bool) -> dict[Alarm, Alarm]:
    """The cause of each alarm that is a consequence."""
    alarms = {found.alarm[:2]: found.alarm for found in standing}
    of_site = [cause for name in _SITE_CAUSES for cause in alarms.values() if _name(cause) == name]
    # What a plan foresaw before any reading was lost is real. What it foresaw since may not be.
    blind_s = min((o.since_s for o in standing if o.alarm.kind == "stale"), default=math.inf)
    roots: dict[Alarm, Alarm] = {}
    for found in standing:
        alarm = found.alarm
        keys = [("part", f"device {_source(alarm, site)}")] if alarm.kind in _OF_DEVICE else []
        keys += [(kind, alarm.subject) for kind, follows in _ASSET_CAUSES.items() if alarm.kind in follows]
        if alarm.kind in _FORESEEN and found.since_s >= blind_s:
            keys.append(("telemetry", SITE_SOURCE))
        own = (alarms[key] for key in keys if key in alarms)
        shared = (cause for cause in of_site if _explains(cause, alarm, site, has_begun))
        if (root := next(own, None) or next(shared, None)) is not None:
            roots[alarm] = root
    for alarm in roots:
        while roots[alarm] in roots:
            roots[alarm] = roots[roots[alarm]]
    return roots


def _name(alarm: Alarm) -> str:
    return alarm.subject if alarm.kind == "part" else alarm.kind


def _source(alarm: Alarm, site: Site) -> str:
    return alarm.subject if alarm.subject in site.assets else SITE_SOURCE


def _explains(cause: Alarm, alarm: Alarm, site: Site, has_begun: bool) -> bool:
    kind = alarm.kind
    is_awaited = kind == "input" and alarm.text.startswith("waiting for")
    # Before the first plan, each series that is awaited is a step of commissioning.
    lacks_readings = (
        kind in ("stale", "telemetry")
        or alarm == NO_PLAN
        or (is_awaited and has_begun and not is_price(alarm.subject))
    )
    match _name(cause):
        case "broker":
            if kind == "stale":
                return _source(alarm, site) not in site.device_maps
            if kind == "telemetry":
                return not site.device_maps.keys() >= site.assets.keys()
            return lacks_readings or kind in ("input", "feed", "prices")
        case "controller":
            return kind == "following"
        case "solver":
            return kind == "fallback"
        case "clock" | "sparse":  # a source that these explain has no alarm of its own
            return lacks_readings and kind not in ("stale", "telemetry")
        case _:
            return lacks_readings and kind != "telemetry"
