"""When `rules` starts and stops a unit: a start must pay over its run, and a stop over its pause."""

import numpy as np

from heatpilot.model.actuator import Actuator
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.quantities import Bools, Floats, Quantity
from heatpilot.model.series import TimeGrid
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S
from heatpilot.policies.allocation import TYPICAL_RUN_S
from heatpilot.policies.rules.supply_curve import SupplyCurve, Unit
from heatpilot.policies.rules.water_value import LOAD_MARGIN, Course, Stores

_EPSILON_EUR = 1e-6


def gains_eur_h(
    unit: Unit, others: SupplyCurve, stores: Stores, courses: tuple[Course, Course] | None, load_mw: Floats
) -> tuple[Floats, bool]:
    """What it saves by running in each step: the dearer heat that it displaces, less the cheaper heat that
    its minimum load does. `courses` are the stores' with the unit and without it. Also whether heat would be
    lacking without it.
    """
    main, lacking_mw = unit.main, -others.spare_mw[:, :-1]
    if courses is not None:
        (with_it, without), levels = courses, np.arange(lacking_mw.shape[1])
        run_h = max(main.min_up_s, TYPICAL_RUN_S) / HOUR_S
        in_mw = np.minimum(stores.charge_mw, (stores.span_mwh - with_it.stored_mwh) / run_h)
        out_mw = np.minimum(stores.discharge_mw, without.stored_mwh / run_h)
        # They take more heat below its worth with the unit, and give more above its worth without.
        planned_mw = with_it.charge_mw[:, None]
        charge_mw = np.where(
            levels < with_it.level[:, None], np.maximum(in_mw[:, None], planned_mw), planned_mw
        )
        given_mw = np.minimum(np.minimum(-out_mw, without.charge_mw), with_it.charge_mw)[:, None]
        lacking_mw = lacking_mw + np.where(levels >= without.level[:, None], given_mw, charge_mw)
    if main.start_s or main.min_down_s:  # it cannot be called on at once
        lacking_mw[:, -1] += LOAD_MARGIN * load_mw * (lacking_mw[:, 0] >= main.min_on)
    prices, cost = others.levels / others.kept[:, None], unit.offered_eur_mwh[:, None]
    above, below = np.maximum(prices, cost), np.minimum(prices, cost)
    gains = np.zeros(len(load_mw))
    if unit.condensed_eur_mwh is not None:
        below = np.maximum(below, unit.condensed_eur_mwh[:, None])
        gains = (unit.offered_eur_mwh - unit.eur_mwh) * unit.free_mw
    used_mw = np.minimum(np.maximum(lacking_mw, 0.0), unit.free_mw[:, None])
    gains += np.einsum("ij,ij->i", used_mw, above[:, 1:] - above[:, :-1])
    gains -= np.einsum("ij,ij->i", np.maximum(main.min_on - used_mw, 0.0), below[:, 1:] - below[:, :-1])
    return gains, bool(used_mw[:, -1].max() > TOLERANCE_MW)


def locked_until_s(main: Actuator, state: AssetState) -> float:
    """A start is seen through until the unit has given heat."""
    run_s = max(main.min_up_s, main.start_s + 1.0 if main.start_s else 0.0)
    return state.since_s + (run_s if state.running else main.min_down_s)


class Runs:
    """For each step, whether the unit should go on if it runs, and start if it does not."""

    def __init__(self, unit: Unit, grid: TimeGrid, gains_eur_h: Floats, may_start: Bools) -> None:
        main, count, starts_s = unit.main, len(grid), grid.starts_s
        is_able = unit.free_mw >= main.min_on
        is_held = np.zeros(count, dtype=bool) if unit.held_mw is None else unit.held_mw > 0
        gains_eur = gains_eur_h * grid.hours * is_able
        sums_eur = np.concatenate(([0.0], gains_eur.cumsum()))
        ready = starts_s.searchsorted(starts_s + main.start_s)
        ups = np.minimum(np.maximum(starts_s.searchsorted(starts_s + main.min_up_s), ready + 1), count)
        downs = np.maximum(starts_s.searchsorted(starts_s + main.min_down_s), np.arange(count) + 1).tolist()
        start_eur: Quantity = main.start_eur(main.min_down_s)  # a restart is taken to follow the least pause
        if main.warm_starts and not unit.state.running:
            start_eur = np.array([main.start_eur(s - unit.state.since_s) for s in starts_s.tolist()])
        runs_eur = np.where(may_start & is_able, sums_eur[ups] - sums_eur[ready] - start_eur, -np.inf)
        on_eur, off_eur = [0.0] * (count + 1), [0.0] * (count + 1)
        self.goes_on, self.starts = [False] * count, [False] * count
        columns = (x[::-1].tolist() for x in (np.arange(count), gains_eur, runs_eur, ups, is_able, is_held))
        for step, gain, run, up, able, held in zip(*columns, strict=True):
            going, stopped = gain + on_eur[step + 1], off_eur[downs[step]]
            started, waiting = run + on_eur[up], off_eur[step + 1]
            self.goes_on[step] = goes_on = held or (able and going > stopped + _EPSILON_EUR)
            self.starts[step] = starts = started > waiting + _EPSILON_EUR
            on_eur[step] = going if goes_on else stopped
            off_eur[step] = going if held else started if starts else waiting
        self.gives_heat, self.starts_eur = np.zeros(count, dtype=bool), 0.0
        running, step = unit.state.running, int(starts_s.searchsorted(locked_until_s(main, unit.state)))
        self.gives_heat[int(starts_s.searchsorted(unit.state.since_s + main.start_s)) : step] = running
        while step < count:
            if is_held[step] or (running and self.goes_on[step]):
                self.gives_heat[step], running, step = True, True, step + 1
            elif running:
                running, step = False, downs[step]
            elif self.starts[step]:
                self.starts_eur += float(np.broadcast_to(start_eur, count)[step])
                self.gives_heat[ready[step] : ups[step]], running, step = True, True, int(ups[step])
            else:
                step += 1
        self.gives_heat &= is_able
