"""Each series and each asset's telemetry: present, fresh and plausible."""

from collections.abc import Iterator

import numpy as np

from heatpilot.adapters.doctor.finding import Finding, explained
from heatpilot.adapters.doctor.hearing import Hearing
from heatpilot.model.series import Series
from heatpilot.model.series_names import FORECAST_OF, GRID_IMPORT, is_measured
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.time import HOUR_S

_READ_RULE = "and that the broker lets this user read it"


def check_inputs(heard: Hearing, now_s: float) -> list[Finding]:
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


def _series(heard: Hearing, now_s: float) -> Iterator[Finding]:
    measured = heard.inbox.fresh_measurements(now_s, heard.site.control.stale_after_s)
    for name in heard.site.series_needed:
        sent_as = FORECAST_OF.get(name, name)
        topic, series = f"series/{sent_as}", heard.inbox.book.series.get(sent_as)
        remedy = f"publish it, retained, on {heard.codec.topic(topic)}"
        problem = "nothing was heard" if series is None else "it has no value for now"
        if hours := _hours_ahead(series, now_s):
            yield Finding(topic, "ok", f"known for the next {hours:.1f} h")
        elif name in measured:
            yield Finding(topic, "warn", f"{problem}, so plans use the controller's own forecast", remedy)
        elif name in heard.site.firm_limits_mw:
            yield Finding(topic, "warn", f"{problem}, so the firm limit holds", remedy)
        else:
            yield Finding(topic, "fail", problem, f"{remedy}, and check that this user may read it")


def _assets(heard: Hearing, now_s: float) -> Iterator[Finding]:
    fresh = heard.inbox.fresh_states(now_s, heard.site.control.stale_after_s)
    no_daemon = heard.status is None or heard.status.state == "offline"
    for name, asset in heard.site.assets.items():
        topic, state = f"telemetry/{name}", fresh.get(name)
        if heard.modes[name] == "off":
            yield Finding(topic, "skip", "it is in off mode", "check again before you change its mode")
        elif name in heard.site.devices:
            yield Finding(topic, "skip", "it is read from its device", f"try heatpilot probe SITE {name}")
        elif state is None and no_daemon and asset.has_agent:
            yield Finding(topic, "skip", "the daemon sums a fleet's reports", "check again once it runs")
        elif state is None:
            remedy = f"check that the device publishes on {heard.codec.topic(topic)}, {_READ_RULE}"
            yield Finding(topic, "fail", "no fresh reading was heard", remedy)
        elif not state.available:
            yield Finding(topic, "warn", "it reports a trip", "reset the unit, or enter an outage")
        else:
            values = (f"{point} {value + 0.0:g}" for point, value in state.values.items())
            yield Finding(topic, "ok", ", ".join(values))


def _site(heard: Hearing, now_s: float) -> Iterator[Finding]:
    site, topic = heard.site, f"telemetry/{SITE_SOURCE}"
    measured = heard.inbox.fresh_measurements(now_s, site.control.stale_after_s)
    wanted = [name for name in site.series_needed if is_measured(name)]
    if site.electricity.is_limited:
        wanted.append(GRID_IMPORT)
    if SITE_SOURCE in site.devices:
        polled = site.device_maps[SITE_SOURCE].template.read
        wanted = [name for name in wanted if name not in polled]
        yield Finding(
            f"devices.{SITE_SOURCE}", "skip", "it is not on the bus", "try heatpilot probe SITE site"
        )
    if missing := [name for name in wanted if name not in measured]:
        # Without the load, dispatch follows the forecast and not the town.
        blind = any(network.metered.load_series in missing for network in site.heat_networks.values())
        remedy = f"check that it is published on {heard.codec.topic(topic)}, {_READ_RULE}"
        yield Finding(topic, "fail" if blind else "warn", f"no fresh {', '.join(missing)}", remedy)
    elif wanted:
        yield Finding(topic, "ok", ", ".join(f"{name} {measured[name]:g}" for name in wanted))
