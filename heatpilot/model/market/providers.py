"""Which assets can hold a reserve, with which actuators, and which others make up for the heat."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Protocol

import numpy as np

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.chp import CONDENSER, Chp
from heatpilot.model.errors import suggest
from heatpilot.model.market.reserves import Direction, Reserve, share_column
from heatpilot.model.quantities import Conditions, Quantity, Values

# The water in the pipes bridges this long.
BRIDGED_S = 300.0


class SellingSite(Protocol):
    @property
    def reserves(self) -> Mapping[str, Reserve]: ...
    @property
    def providers(self) -> Mapping[str, list[str]]: ...
    @property
    def rated(self) -> Mapping[str, tuple[Actuator, ...]]: ...


def is_store(asset: Asset) -> bool:
    return asset.actuators({})[0].role is Role.STORE


def providers_of(reserve: Reserve, assets: Mapping[str, Asset]) -> list[str]:
    """Those of its `assets` whose electricity moves. The others are stores of heat."""
    return [name for name in reserve.assets if not is_store(assets[name])]


def electric(actuators: tuple[Actuator, ...]) -> list[Actuator]:
    """Those of a provider's actuators that an activation may move."""
    return [actuator for actuator in actuators if actuator.electricity_per_unit]


def sign_of(actuator: Actuator, direction: Direction) -> int:
    """1 if an activation raises its value, and -1 if it lowers it."""
    return 1 if (direction == "up") == (actuator.electricity_per_unit < 0) else -1


def electricity_per_unit(asset: Asset, actuator: Actuator, series: Conditions) -> Quantity:
    """Under these conditions, since a heat pump's and a CHP unit's follow the temperatures."""
    if isinstance(asset, Chp) and actuator.point == CONDENSER:
        # A supply so cool that condensing gains nothing leaves next to no reserve, but no division by zero.
        return -np.maximum(asset.power_per_condensed(series), 1e-6)
    offer = asset.offer(series) if actuator.role is Role.PRODUCER else None
    return actuator.electricity_per_unit if offer is None else offer.electricity_per_heat


def valve_column(reserve: str, direction: Direction, point: str) -> str:
    """In a plan, the part of an asset's `share_column` that another actuator than its first holds."""
    return f"{share_column(reserve, direction)}_by_{point}"


def held_mw(
    reserve: str, direction: Direction, actuator: Actuator, actuators: tuple[Actuator, ...], planned: Values
) -> float:
    """What a plan's step keeps for a reserve in one of an asset's `actuators`."""
    valves_mw = {a.point: planned.get(valve_column(reserve, direction, a.point), 0.0) for a in actuators[1:]}
    main_mw = planned.get(share_column(reserve, direction), 0.0) - sum(valves_mw.values())
    return valves_mw.get(actuator.point, main_mw)


def stored_room_mwh(actuator: Actuator, values: Values, sign: int) -> float:
    """For how many MWh its reservoir lets it rise, or with a sign of -1 fall. Negative beyond a limit."""
    if (tank := actuator.reservoir) is None or tank.point not in values:
        return math.inf
    drain = tank.drained_mw(sign)
    end_mwh = max(tank.min_mwh, tank.reserve_mwh) if drain > 0 else tank.max_mwh
    return (values[tank.point] - end_mwh) / drain


def covers_of(site: SellingSite, name: str, direction: Direction, network: str, sign: int) -> list[str]:
    """Those that may give more heat, or with a sign of -1 less, while a reserve is activated.

    A provider is held while any reserve of its own is, so it covers none. Nor does a producer whose
    electricity would move against the activation, and undo it at the site's meter.
    """
    providers = {unit for units in site.providers.values() for unit in units}
    serving = {
        unit: main
        for unit, (main, *_) in site.rated.items()
        if unit not in providers and [key for key, _ in main.heat_per_unit] == [network]
    }
    named = serving.keys() & site.reserves[name].assets

    def counts(unit: str, main: Actuator) -> bool:
        if main.role is Role.STORE:
            return not named or unit in named
        if main.role is Role.PRODUCER:
            return not main.electricity_per_unit or sign_of(main, direction) == sign
        return main.role is Role.COOLER

    return [unit for unit, main in serving.items() if counts(unit, main)]


def problem_in_assets(reserve: Reserve, assets: Mapping[str, Asset]) -> str | None:
    able = [name for name, asset in assets.items() if asset.response_s is not None or is_store(asset)]
    for name in reserve.assets:
        if name not in able:
            return (
                f"{name!r} is no heat pump, electric boiler, CHP unit, battery, flexible load or heat store "
                f"of this site; {suggest(name, able)}"
            )
    if not (providers := providers_of(reserve, assets)):
        return (
            "a heat store has no electric power of its own to offer; "
            "add the heat pumps, electric boilers or CHP units that it lets move"
        )
    served = {network for name in providers for network in assets[name].heat_shares}
    allowed_s = reserve.terms(date.max).response_s
    for name in reserve.assets:
        asset = assets[name]
        if name not in providers and asset.network not in served:
            return f"none of the others heats the network of {name!r}; remove it, or add one that does"
        if asset.has_agent and reserve.is_automatic:
            return f"{name!r} follows commands, and cannot answer the frequency; offer it as mfrr"
        if (needed_s := asset.response_s or 0.0) > allowed_s:
            return (
                f"{name!r} may take {needed_s:g} s to follow a command, and {reserve.product} allows "
                f"{allowed_s:g}; shorten its switching times, or offer it in a slower product"
            )
    return None
