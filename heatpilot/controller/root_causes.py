"""Which alarms only follow from another, so that the operator gets one alarm for one cause."""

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
_CAUSES = ("broker", "controller", "solver", "device", "clock", "sparse", "telemetry", "order", "trip")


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
    causes = sorted(
        (o.alarm for o in standing if _name(o.alarm) in _CAUSES), key=lambda a: _CAUSES.index(_name(a))
    )
    if not causes:
        return {}
    # What a plan foresaw before any reading was lost is real. What it foresaw since may not be.
    blind_s = min((o.since_s for o in standing if o.alarm.kind == "stale"), default=float("inf"))
    roots: dict[Alarm, Alarm] = {}
    for found in standing:
        alarm = found.alarm
        unfounded = alarm.kind in _FORESEEN and found.since_s >= blind_s
        for cause in causes:
            if (unfounded and cause.kind == "telemetry") or _explains(cause, alarm, site, has_begun):
                roots[alarm] = cause
                break
    for alarm in roots:
        while roots[alarm] in roots:
            roots[alarm] = roots[roots[alarm]]
    return roots


def _name(alarm: Alarm) -> str:
    return alarm.subject.partition(" ")[0] if alarm.kind == "part" else alarm.kind


def _explains(cause: Alarm, alarm: Alarm, site: Site, has_begun: bool) -> bool:
    kind = alarm.kind
    source = alarm.subject if alarm.subject in site.assets else SITE_SOURCE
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
                return source not in site.device_maps
            if kind == "telemetry":
                return not site.device_maps.keys() >= site.assets.keys()
            return lacks_readings or kind in ("input", "feed", "prices")
        case "controller":
            return kind == "following"
        case "solver":
            return kind == "fallback"
        case "device":
            return kind in ("stale", "following") and cause.subject == f"device {source}"
        case "clock" | "sparse":
            return lacks_readings and (cause.subject not in site.assets or cause.subject == source)
        case "telemetry":
            return lacks_readings and kind != "telemetry"
        case "order":
            return kind == "following" and cause.subject == alarm.subject
        case _:
            return kind in ("following", "derated") and cause.subject == alarm.subject
