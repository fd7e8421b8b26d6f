"""Which flaws a device can have, and a draw of them at ordinary levels. The levels are assumed."""

from collections.abc import Callable, Collection
from random import Random
from typing import Any

from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.assets.producer import Producer
from heatpilot.model.assets.surplus.cooler import Cooler
from heatpilot.model.assets.surplus.solar_thermal import SolarThermal
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.site.flaws import IDEAL, NO_FLAWS, Flaws, PlantFlaws, PlantKind
from heatpilot.model.site.site import SITE_SOURCE, Site

_METERED = (Producer, HeatStore, HeatLink, SolarThermal, Cooler, NetworkLayout)
_OF_LINK = {"latency", "loss"}
_OF_RESPONSE = {"lag", "dead_time"}
_OF_PRODUCER = {"start_delay", "capacity_share", "sends_run_state"}
_OF_LEVEL = {"level_step", "level_drift"}
_OF_PIPES = {
    "volume_factor",
    "loss_factor",
    "temperature_bias_k",
    "temperature_noise_k",
    "temperature_step_k",
}
TANK_SCATTER = {
    "setpoint_spread_k": 2.0,
    "voltage_spread": 0.03,
    "volume_spread": 0.04,
    "loss_spread": 0.2,
    "cold_swing_k": 4.0,
}
_OF_METERS = {"failed_requests": 0.02, "unreachable_meters": 0.01}
_OF_TANKS = {
    *TANK_SCATTER,
    *_OF_METERS,
    "frozen_sensors",
    "biased_sensors",
    "sensor_bias",
    "welded_relays",
    "open_relays",
}
# Whoever set `stale_after` left this much of it for the time between reports.
_REPORT_SHARE = 0.75
_FASTEST_SLOW_S, _SLOWEST_S = 30, 300


def possible_flaws(site: Site, name: str) -> set[str]:
    """The keys of `Flaws` that act on this asset, or on `site`."""
    asset = site.assets.get(name)
    if asset is not None and asset.has_agent:  # it reports member by member
        return _OF_LINK | (_OF_TANKS if isinstance(asset, TankFleet) else set())
    keys = set(NO_FLAWS.model_dump()) - _OF_TANKS
    if not isinstance(asset, Producer) or name in site.must_take:
        keys -= _OF_PRODUCER
    if not isinstance(asset, Producer | HeatStore | HeatLink | Cooler) or name in site.must_take:
        keys -= _OF_RESPONSE
    if not isinstance(asset, NetworkLayout):
        keys -= _OF_PIPES
    return keys if isinstance(asset, HeatStore) else keys - _OF_LEVEL


def flaws_of(site: Site, plant: PlantKind, seed: int = 0, spared: Collection[str] = ()) -> PlantFlaws:
    """On a rough plant each flaw strikes one device that can have it, and each other one by even chance.

    A device has a lag or a dead time, and reports slowly or on change, but never both.
    A fleet's tanks always scatter.
    """
    if plant == "ideal":
        return PlantFlaws(seed=seed) if seed else IDEAL
    random = Random(seed)
    names = [name for name in (*site.assets, SITE_SOURCE) if name not in spared]
    settings: dict[str, dict[str, Any]] = {name: {} for name in names}

    def strike(key: str, level: Callable[[], Any], among: Collection[str] = names) -> list[str]:
        able = [name for name in names if name in among and key in possible_flaws(site, name)]
        surely = random.choice(able) if able else None
        struck = [name for name in able if random.random() < 0.5 or name == surely]
        for name in struck:
            settings[name][key] = level()
        return struck

    def share(least: float, most: float, *, signed: bool = False) -> float:
        return round(random.uniform(least, most), 3) * (random.choice((-1, 1)) if signed else 1)

    def seconds(least_s: int, most_s: int) -> str:
        return f"{random.randrange(least_s, most_s + 1, 10)}s"

    metered = [n for n, asset in site.assets.items() if isinstance(asset, _METERED)]
    metered += [SITE_SOURCE] * bool(site.heat_networks)
    strike("meter_bias", lambda: share(0.01, 0.02, signed=True), metered)
    strike("meter_noise", lambda: share(0.01, 0.02), metered)
    lagging = strike("lag", lambda: seconds(20, 240))
    strike("dead_time", lambda: seconds(20, 240), set(names) - set(lagging))
    kept_hot = {name for network in site.heat_networks for name in site.balancing(network)[:1]}
    strike("start_delay", lambda: seconds(600, 900), set(names) - kept_hot)
    strike("capacity_share", lambda: share(0.8, 0.95))
    strike("sends_run_state", lambda: False)
    strike("level_step", lambda: 0.1)
    strike("level_drift", lambda: share(0.01, 0.03, signed=True))
    longest_s = min(int(_REPORT_SHARE * site.control.stale_after_s) // 10 * 10, _SLOWEST_S)
    if longest_s >= _FASTEST_SLOW_S:
        slow = strike("report_every", lambda: seconds(_FASTEST_SLOW_S, longest_s))
        for name in strike("on_change", lambda: 0.01, set(names) - set(slow)):
            settings[name]["report_every"] = f"{longest_s}s"
    strike("clock_ahead_s", lambda: float(random.randint(5, 120) * random.choice((-1, 1))))
    for key in ("volume_factor", "loss_factor"):
        strike(key, lambda: random.choice((0.7, 1.3)))
    strike("temperature_bias_k", lambda: share(0.3, 0.5, signed=True))
    strike("temperature_noise_k", lambda: share(0.1, 0.3))
    strike("temperature_step_k", lambda: 0.5)
    for name in names:
        if isinstance(fleet := site.assets.get(name), TankFleet):
            settings[name] |= TANK_SCATTER | (_OF_METERS if fleet.total("count", "meter") else {})
    return PlantFlaws({name: Flaws.model_validate(keys) for name, keys in settings.items() if keys}, seed)
