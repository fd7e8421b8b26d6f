"""An operator who gives a command shortly before each restart, and checks that it is obeyed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.messages import Setpoint
from heatpilot.model.orders import AddDirective, Command, SetMode, Signed
from heatpilot.model.site import Site
from heatpilot.model.time import MINUTE_S
from heatpilot.simulators.campaign.faults import FINE_TICK_S, Fault

_SIGNED = Signed("campaign", "to see that it survives a restart")
_OUTLASTS_S = 20 * MINUTE_S


@dataclass(slots=True)
class _Wish:
    asset: str
    start_s: float
    end_s: float
    command: Command
    acknowledged: bool = False
    lost: bool = False


class Operator:
    def __init__(self, site: Site, faults: Sequence[Fault], random: np.random.Generator) -> None:
        # The largest producer is left alone: holding it would cause a shortfall that local control has not.
        mains = {name: asset.actuators({})[0] for name, asset in site.assets.items()}
        producers = sorted((n for n in mains if mains[n].role is Role.PRODUCER), key=lambda n: mains[n].high)
        candidates = producers[:-1] or list(mains)
        self.wishes: list[_Wish] = []
        for fault in faults:
            start_s, end_s = fault.start_s - FINE_TICK_S, fault.end_s + _OUTLASTS_S
            if fault.kind != "restart" or (self.wishes and self.wishes[-1].end_s >= start_s):
                continue
            asset = str(random.choice(candidates))
            commands: list[Command] = [
                AddDirective(
                    _SIGNED,
                    "override",
                    asset,
                    start_s,
                    end_s,
                    max(mains[asset].min_on, mains[asset].high / 2),
                ),
                AddDirective(_SIGNED, "outage", asset, start_s, end_s),
                SetMode(_SIGNED, asset, "manual"),
            ]
            self.wishes.append(_Wish(asset, start_s, end_s, commands[len(self.wishes) % len(commands)]))
        self._next = 0

    def command_due(self, now_s: float) -> Command | None:
        """It is given again until `acknowledge` is called."""
        while (wish := self._current(now_s)) is not None and now_s >= wish.end_s:
            if wish.acknowledged and isinstance(wish.command, SetMode):
                return SetMode(_SIGNED, wish.asset, "auto")
            self._next += 1
        return None if wish is None or wish.acknowledged else wish.command

    def acknowledge(self, now_s: float) -> None:
        wish = self.wishes[self._next]
        wish.acknowledged = True
        self._next += now_s >= wish.end_s

    def hands_off(self, now_s: float) -> str | None:
        """The asset that is in manual mode, if any."""
        wish = self._current(now_s)
        return wish.asset if wish and wish.acknowledged and isinstance(wish.command, SetMode) else None

    def watch(self, setpoint: Setpoint, now_s: float) -> None:
        wish = self._current(now_s)
        if wish is None or not wish.acknowledged or setpoint.asset != wish.asset:
            return
        if isinstance(wish.command, SetMode):
            wish.lost = True
        elif wish.start_s <= setpoint.time_s < wish.end_s:
            wish.lost = wish.lost or not setpoint.hold

    def _current(self, now_s: float) -> _Wish | None:
        wish = self.wishes[self._next] if self._next < len(self.wishes) else None
        return wish if wish is not None and now_s >= wish.start_s else None
