"""Which of a network's units with a minimum load `rules` runs, and when."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.snapshot import Window
from heatpilot.policies.rules.commitment import Runs, gains_eur_h
from heatpilot.policies.rules.supply_curve import SupplyCurve, Unit
from heatpilot.policies.rules.water_value import GuideCurves, Stores

# Each doubted unit takes another round of all units, so a large site tries only the dearest.
_MOST_DOUBTED = 3
_LEAST_GAIN_EUR = 0.01


class Schedule(NamedTuple):
    runs: dict[str, Runs]
    spare_mw: Floats  # of the supply curve, with the units running so
    needed: frozenset[str] = frozenset()  # the load or its margin would be unmet without them


def committed(unit: Unit, gives_heat: Bools) -> Unit:
    least_mw = unit.main.min_on * gives_heat * (unit.condensed_eur_mwh is None)
    free_mw = unit.free_mw * gives_heat - least_mw
    return replace(unit, fixed_mw=unit.fixed_mw + least_mw, free_mw=free_mw, start_eur_mwh=0.0)


class Scheduler:
    """Judges the units one at a time, and then checks the whole against doing without one of them."""

    def __init__(
        self,
        window: Window,
        network: str,
        curve: SupplyCurve,
        stores: Stores,
        steps: int,
    ) -> None:
        self._window, self._curve, self._stores = window, curve, stores
        self._load_mw, self._steps = window.load_mw(network), steps
        self._open_mw = curve.spare_mw
        self._units: Sequence[Unit] = ()

    def cheapest(self, units: Sequence[Unit]) -> Schedule:
        """`units` have the cheapest first."""
        self._units = units
        best = self._in_turn(())
        # The supply curve does not hold what a condenser earns, so such schedules cannot be priced.
        if any(unit.condensed_eur_mwh is not None for unit in self._units):
            return best
        if not (doubted := [unit.name for unit in self._units[::-1] if self._is_doubted(unit, best)]):
            return best
        left_eur_mwh = self.guide(best.spare_mw).left_eur_mwh if self._stores.span_mwh else 0.0
        least_eur, left_out = self._cost_eur(best, left_eur_mwh), set[str]()
        for name in doubted[:_MOST_DOUBTED]:
            other = self._in_turn({*left_out, name})
            if (eur := self._cost_eur(other, left_eur_mwh)) < least_eur - _LEAST_GAIN_EUR:
                best, least_eur = other, eur
                left_out.add(name)
        return best

    def guide(self, spare_mw: Floats) -> GuideCurves:
        self._curve.spare_mw = spare_mw
        return GuideCurves(self._stores, self._curve, self._window.grid.hours, self._load_mw, self._steps)

    def _is_doubted(self, unit: Unit, schedule: Schedule) -> bool:
        """It is about to start, or it rests and the others were judged as if it might run."""
        if unit.name in schedule.needed or unit.state.running:
            return False
        return len(self._units) > 1 or any(schedule.runs[unit.name].starts[: self._steps])

    def _in_turn(self, left_out: Collection[str]) -> Schedule:
        """Each is judged with the cheaper ones settled, and the dearer ones to call on."""
        window, curve, spare_mw = self._window, self._curve, self._open_mw
        runs, needed = {}, set()
        for unit in sorted(self._units, key=lambda unit: unit.name not in left_out):
            spare_mw = spare_mw - curve.offered_mw(unit)
            gains = np.full(len(window.grid), -1.0)
            if unit.name not in left_out:
                gains, is_needed = self._gains_eur_h(replace(unit, start_eur_mwh=0.0), spare_mw)
                needed |= {unit.name} if is_needed else set()
            runs[unit.name] = Runs(unit, window.grid, gains, ~window.cut_short(unit.name, unit.main.min_up_s))
            spare_mw = spare_mw + curve.offered_mw(committed(unit, runs[unit.name].gives_heat))
        return Schedule(runs, spare_mw, frozenset(needed))

    def _gains_eur_h(self, unit: Unit, others_mw: Floats) -> tuple[Floats, bool]:
        courses = None
        if self._stores.span_mwh:
            courses = (
                self.guide(others_mw + self._curve.offered_mw(unit)).course(),
                self.guide(others_mw).course(),
            )
        self._curve.spare_mw = others_mw
        return gains_eur_h(unit, self._curve, self._stores, courses, self._load_mw)

    def _cost_eur(self, schedule: Schedule, left_eur_mwh: float) -> float:
        """Over the window, but for what is the same in every schedule."""
        levels, hours = self._curve.levels, self._window.grid.hours
        lacking_mw, eur = -schedule.spare_mw, 0.0
        if self._stores.span_mwh:
            course = self.guide(schedule.spare_mw).course()
            lacking_mw = lacking_mw + course.charge_mw[:, None]
            eur = course.off_limits_eur - left_eur_mwh * course.left_mwh
        eur_h = levels[0] * lacking_mw[:, 0] + np.maximum(lacking_mw[:, :-1], 0.0) @ np.diff(levels)
        eur += eur_h / self._curve.kept @ hours
        for unit in self._units:
            runs = schedule.runs[unit.name]
            eur += runs.starts_eur + unit.main.min_on * (unit.eur_mwh * runs.gives_heat) @ hours
        return float(eur)
