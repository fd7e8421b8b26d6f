"""What is wrong in a pipe network: a cold or silent critical point, the flow, and the temperature cycles."""

from collections.abc import Collection, Iterator, Mapping

from heatpilot.model.alarms import Alarm, Extent
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.quantities import Values
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState

# Each alarm is raised beyond its first figure and ends at its second, so that noise cannot make it chatter.
_LACKING_K = (1.0, 0.0)
_FLOW_SHARE = (0.99, 0.93)
_CYCLES_SHARE = (1.0, 0.95)
# A point that lacks less than this is not getting worse, and does not sound again.
_SLIGHT_K = 4.0


def pipe_alarms(
    site: Site, states: Mapping[str, AssetState], modes: Mapping[str, Mode], standing: Collection[Alarm]
) -> Iterator[Alarm]:
    for name, asset in site.assets.items():
        state = states.get(name)
        if isinstance(asset, PipeNetwork) and state and state.available and modes[name] != "off":
            yield from _alarms(name, asset, state.values, {alarm[:2] for alarm in standing})


def _alarms(
    name: str, asset: PipeNetwork, values: Values, raised: Collection[tuple[str, str]]
) -> Iterator[Alarm]:
    for point, fault in asset.point_faults(values).items():
        yield Alarm("silent point", f"{name}/{point}", f"{name}: the critical point {point} {fault}")
    for point in asset.critical_points:
        subject, lacking_k = f"{name}/{point}", -values.get(f"{point}_margin_k", 0.0)
        if lacking_k > _LACKING_K[("cold point", subject) in raised]:
            read_c = values[f"{point}_supply_c"]
            fallen = f"has fallen to {read_c:.1f} °C, below its least of {read_c + lacking_k:.1f} °C"
            text = f"{name}: the supply at {point} {fallen}"
            yield Alarm("cold point", subject, text, Extent(max(lacking_k, _SLIGHT_K)))
    most_m3_h = asset.flow_limit_m3_h
    if values.get("flow_m3_h", 0.0) > most_m3_h * _FLOW_SHARE[("flow", name) in raised]:
        yield Alarm("flow", name, f"{name}: the flow is at its limit of {most_m3_h:.0f} m³/h")
    allowed = asset.cycles_allowed(values)
    if values.get("cycles_used", 0.0) > allowed * _CYCLES_SHARE[("cycles", name) in raised]:
        text = f"{name}: the supply has made more temperature cycles than its budget allows"
        yield Alarm("cycles", name, text)
