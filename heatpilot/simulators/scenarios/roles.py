"""Finds the assets that a scenario names by their role."""

from typing import get_args

from heatpilot.model.actuator import Role
from heatpilot.model.scenario import Group
from heatpilot.model.site import Site

ROLES = [f"{which} {group}" for which in ("largest", "smallest", "each") for group in get_args(Group)]
_ROLE_OF = {"producer": Role.PRODUCER, "store": Role.STORE}


def members(site: Site, group: str) -> list[str]:
    """Only assets in auto mode, since the controller leaves the others alone."""
    return [
        name
        for name, asset in site.assets.items()
        if asset.mode == "auto" and (group == "asset" or asset.actuators({})[0].role is _ROLE_OF[group])
    ]


def playing(site: Site, role: str) -> list[str]:
    which, group = role.split()
    names = members(site, group)
    if which == "each" or not names:
        return names
    pick = max if which == "largest" else min
    return [pick(names, key=lambda name: _size_mw(site, name))]


def _size_mw(site: Site, name: str) -> float:
    main = site.rated[name][0]
    per_unit = max((abs(mw) for _, mw in main.heat_per_unit), default=abs(main.electricity_per_unit))
    return main.high * per_unit
