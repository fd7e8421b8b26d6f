"""What a fleet's tanks would do by their own values, and what it costs them to do otherwise."""

from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.assets.water_heaters import BID_POINTS, WaterHeaters
from heatpilot.model.fleet.settings import KWH_PER_L_K
from heatpilot.model.fleet.tanks import COLUMNS, Equipment
from heatpilot.model.quantities import Bools, Floats, Values
from heatpilot.model.series import TimeGrid
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.fleet.tank_values import LEVELS, TankClasses, TankValues, classify

# A plan knows only the fleet's sums. So the mean tank of each equipment stands for five households, which
# draw these multiples of the mean, and start so far from the fleet's level towards full or the floor.
_HOUSEHOLDS = np.array([0.6, 0.8, 1.0, 1.2, 1.4])
_STARTS = np.array([0.0, -0.6, 0.6, -0.3, 0.3])
_STEERED: tuple[Equipment, ...] = ("smart", "relay")
EXTRAS_EUR_MWH = np.array(list(BID_POINTS.values()))
# Heat that the fleet lacks is taken from its fullest tanks first, in this many bands of their capacity.
BANDS = 4
# Beyond this, the steps of an hour are valued as one, which takes a third of the time with quarter-hours.
_FINE_S = 2 * HOUR_S


class Outlook(NamedTuple):
    """For each step; levels are those at its end."""

    eur_mwh: Floats  # the price that it rests on
    load_mw: Floats
    level_mwh: Floats
    curve_mw: Floats  # by `BID_POINTS`: the load if that step alone had another price
    forced_mw: Floats  # the part of the load that no price puts off
    band_mwh: Floats  # by band, from the top: the heat that lies in it
    band_eur_mwh_h: Floats  # what cold draws cost while a MWh of that heat is missing
    other_eur: float  # the cost of cold draws, less the worth of the heat left at the end


class Pooled(NamedTuple):
    """The tanks that can be steered from cycle to cycle, as one."""

    level_mwh: float
    floor_mwh: float
    capacity_mwh: float
    rated_mw: float


def pooled(fleet: WaterHeaters, values: Values) -> Pooled:
    """By its telemetry, and by the site file where that is silent."""
    listed = _listed(fleet)
    capacity_mwh = values.get("capacity_mwh", listed.capacity_kwh.sum() / 1000)
    level_mwh = values["level_mwh"]
    if "capacity_mwh" not in values:  # the level is then that of all tanks
        level_mwh *= 1 - fleet.total("volume_l", "meter") / fleet.total("volume_l")
    return Pooled(
        min(level_mwh, capacity_mwh),
        min(values.get("floor_mwh", listed.floor_kwh.sum() / 1000), capacity_mwh),
        capacity_mwh,
        values.get("power_mw", listed.power_kw.sum() / 1000),
    )


def outlook(
    fleet: WaterHeaters,
    now: Pooled,
    zone: ZoneInfo,
    grid: TimeGrid,
    draw_mw: Floats,
    forced_mw: Floats,
    eur_mwh: Floats,
    *,
    cyclic: bool = False,
) -> Outlook:
    """`forced_mw` is what its tanks are known to draw at any price.

    With `cyclic`, the tanks start as full as they would end.
    """
    edges_s = grid.edges_s
    begins = (edges_s[:-1] <= edges_s[0] + _FINE_S) | (np.diff(edges_s[:-1] // HOUR_S, prepend=0) > 0)
    firsts, merged = np.flatnonzero(begins), begins.cumsum() - 1
    coarse = TimeGrid(np.append(edges_s[firsts], edges_s[-1]))
    means = (
        np.add.reduceat(each * grid.hours, firsts) / coarse.hours for each in (draw_mw, forced_mw, eur_mwh)
    )
    own = _outlook(fleet, now, zone, coarse, *means, cyclic=cyclic)
    levels_mwh = np.append(own.level_mwh[-1] if cyclic else now.level_mwh, own.level_mwh)
    return Outlook(
        own.eur_mwh[merged],
        own.load_mw[merged],
        np.interp(grid.ends_s, coarse.edges_s, levels_mwh),
        own.curve_mw[:, merged],
        own.forced_mw[merged],
        own.band_mwh[:, merged],
        own.band_eur_mwh_h[:, merged],
        own.other_eur,
    )


def _outlook(
    fleet: WaterHeaters,
    now: Pooled,
    zone: ZoneInfo,
    grid: TimeGrid,
    draw_mw: Floats,
    forced_mw: Floats,
    eur_mwh: Floats,
    *,
    cyclic: bool,
) -> Outlook:
    usual_mw, steps = draw_mw + fleet.loss_per_hour * now.level_mwh, len(grid)
    if not (now.capacity_mwh > 0 and now.rated_mw > 0 and len(_listed(fleet).tanks)):
        none, curve_mw = np.zeros((BANDS, steps)), np.tile(usual_mw, (len(EXTRAS_EUR_MWH), 1))
        return Outlook(eur_mwh, usual_mw, np.full(steps, now.level_mwh), curve_mw, usual_mw, none, none, 0.0)
    mwh_per_day = max(24 * float(np.average(draw_mw, weights=grid.hours)), 1e-9)
    classes, thousands = _classes(fleet, now, mwh_per_day)
    habits = _Forecast(zone, edges_s=grid.edges_s, drawn_days=draw_mw * grid.hours / mwh_per_day)
    cold_draw_eur = fleet.caution * fleet.cold_draw_eur
    values = TankValues(classes, habits, grid.edges_s, eur_mwh, cold_draw_eur)
    start_kwh = _start_kwh(classes, thousands, now.level_mwh)
    if cyclic:
        start_kwh = values.expected(start_kwh).level_kwh[-1]
    expected = values.expected(start_kwh)
    load_mw, cell_kwh = expected.heated_kwh @ thousands / grid.hours, values.levels_kwh[:, 1:2]

    # A tank that ends a step bidding above the price has heated at full power throughout.
    bids = -1000 * np.diff(values.cost_eur[1:]) / cell_kwh
    bids = np.maximum.accumulate(bids[..., ::-1], axis=2)[..., ::-1]
    is_low = values.levels_kwh < classes.floor_kwh[:, None] + cell_kwh
    margins = np.where(is_low, np.inf, np.dstack([bids, bids[..., -1]]) - eur_mwh[:, None, None])
    rated_mw = expected.shares * (thousands * classes.power_kw)[:, None]
    # A full tank counts as one that could take more, since it has room if the fleet has fallen behind.
    curve_mw = np.array(
        [
            np.minimum((rated_mw * (margins > extra))[..., :-1].sum(axis=(1, 2)), load_mw)
            if extra > 0
            else np.maximum((rated_mw * (margins > extra)).sum(axis=(1, 2)) * (extra < 0), load_mw)
            for extra in EXTRAS_EUR_MWH
        ]
    )
    low_mw = np.minimum((rated_mw * is_low).sum(axis=(1, 2)), curve_mw[0])

    above = expected.shares[..., :0:-1].cumsum(axis=2) * thousands[:, None]  # for each cell, from the top
    next_draws = values.cold_draws[np.minimum(np.arange(steps) + 1, steps - 1)]
    band_mwh, band_eur = (
        (above * each).reshape(steps, -1, BANDS, (LEVELS - 1) // BANDS).sum(axis=(1, 3)).T
        for each in (cell_kwh, 1000 * cold_draw_eur * np.diff(next_draws[..., ::-1]))
    )
    # Heat that is still missing at the end costs what its band bids beyond the top one.
    bid_eur = (above[-1] * cell_kwh * bids[-1, :, ::-1]).reshape(len(thousands), BANDS, -1).sum(axis=(0, 2))
    band_bids = (bid_eur / np.maximum(band_mwh[:, -1], 1e-12))[held := band_mwh[:, -1] > 1e-9]
    band_eur[held, -1] += (band_bids - band_bids[:1]) * band_mwh[held, -1] * (not cyclic)
    others_eur = cold_draw_eur * expected.cold_draws.sum(axis=0)
    others_eur += (expected.shares[-1] * (values.cost_eur[-1] - values.cost_eur[-1, :, :1])).sum(axis=1)
    # Heat that is forced on the tanks beyond their wish is taken off what they want next.
    forced_mw = forced_mw * min(float(usual_mw @ grid.hours) / max(float(forced_mw @ grid.hours), 1e-12), 1.0)
    ahead_mwh = np.append(0.0, ((forced_mw - load_mw) * grid.hours).cumsum())
    ahead_mwh -= np.minimum.accumulate(ahead_mwh)
    added_mw = np.diff(ahead_mwh) / grid.hours
    return Outlook(
        eur_mwh,
        load_mw + added_mw,
        expected.level_kwh @ thousands + ahead_mwh[1:],
        np.maximum(curve_mw + added_mw, forced_mw),
        np.maximum(low_mw + added_mw, forced_mw),
        band_mwh,
        np.maximum.accumulate(np.maximum(band_eur, 0.0) / np.maximum(band_mwh, 1e-12)) / grid.hours,
        float(1000 * others_eur @ thousands),
    )


class _Listed(NamedTuple):
    """The site file's sums for each equipment that is steered and has tanks."""

    tanks: Floats
    volume_l: Floats
    power_kw: Floats
    draw_l_per_day: Floats
    loss_w_per_k: Floats
    top_c: Floats
    capacity_kwh: Floats
    floor_kwh: Floats
    is_blind: Bools


def _listed(fleet: WaterHeaters) -> _Listed:
    kinds = [kind for kind in _STEERED if fleet.total("count", kind)]
    sums = {column: np.array([fleet.total(column, kind) for kind in kinds]) for column in ("count", *COLUMNS)}
    sums["tanks"] = sums.pop("count")
    is_smart = np.array([kind == "smart" for kind in kinds], dtype=bool)
    top_c, kwh_per_k = np.where(is_smart, fleet.raised_c, fleet.hot_c), sums["volume_l"] * KWH_PER_L_K
    # Under the standing rule a tank heats when cold water reaches its sensor.
    floor_kwh = (
        kwh_per_k * (1 - fleet.sensor_height) * (fleet.hot_c - fleet.cold_c) * ~fleet.on_cycle(is_smart)
    )
    floor_kwh = np.maximum(floor_kwh, sums["tanks"] * fleet.reserve_l * fleet.tap_kwh_per_l)
    return _Listed(
        **sums,
        top_c=top_c,
        capacity_kwh=kwh_per_k * (top_c - fleet.cold_c),
        floor_kwh=floor_kwh,
        is_blind=~is_smart,
    )


def _classes(fleet: WaterHeaters, now: Pooled, mwh_per_day: float) -> tuple[TankClasses, Floats]:
    """Classes whose sums are the fleet's, and the thousands of tanks in each."""
    listed = _listed(fleet)
    thousands = listed.tanks * now.capacity_mwh / listed.capacity_kwh.sum()

    def shared(total: float, weights: Floats) -> Floats:
        weights = weights if weights.any() else listed.capacity_kwh
        return np.asarray(total * weights / weights.sum() / thousands)

    tanks = np.array(
        [
            listed.volume_l / listed.tanks,
            shared(now.rated_mw, listed.power_kw),
            listed.loss_w_per_k / listed.tanks,
            listed.top_c,
            shared(mwh_per_day, listed.draw_l_per_day),
            shared(now.floor_mwh, listed.floor_kwh),
        ]
    )
    means = [
        classify(fleet, volume_l, power_kw, loss_w_per_k, top_c, kwh_per_day, floor_kwh, blind=bool(blind))[0]
        for (volume_l, power_kw, loss_w_per_k, top_c, kwh_per_day, floor_kwh), blind in zip(
            tanks.T[..., None], listed.is_blind, strict=True
        )
    ]
    classes = TankClasses._make(np.repeat(column, len(_HOUSEHOLDS)) for column in zip(*means, strict=True))
    classes = classes._replace(kwh_per_day=classes.kwh_per_day * np.tile(_HOUSEHOLDS, len(means)))
    return classes, np.repeat(thousands, len(_HOUSEHOLDS)) / len(_HOUSEHOLDS)


def _start_kwh(classes: TankClasses, thousands: Floats, level_mwh: float) -> Floats:
    floor_mwh, capacity_mwh = float(classes.floor_kwh @ thousands), float(classes.capacity_kwh @ thousands)
    if level_mwh <= floor_mwh:
        return np.asarray(classes.floor_kwh * level_mwh / max(floor_mwh, 1e-12))
    fill = (level_mwh - floor_mwh) / max(capacity_mwh - floor_mwh, 1e-12)
    fills = fill + min(fill, 1 - fill) * np.resize(_STARTS, len(thousands))
    return np.asarray(classes.floor_kwh + fills * (classes.capacity_kwh - classes.floor_kwh))


@dataclass(frozen=True, eq=False)
class _Forecast(Habits):
    """Draws as forecast for each step of a plan. After its end, its last day repeats."""

    edges_s: Floats = field(kw_only=True)
    drawn_days: Floats = field(kw_only=True)

    def days(self, from_s: Floats | float, to_s: Floats | float) -> Floats:
        edges_s, passed = self.edges_s, np.append(0.0, self.drawn_days.cumsum())
        period_s = min(DAY_S, edges_s[-1] - edges_s[0])
        last_days = passed[-1] - np.interp(edges_s[-1] - period_s, edges_s, passed)

        def until(time_s: Floats | float) -> Floats:
            repeats = np.ceil(np.maximum(time_s - edges_s[-1], 0.0) / period_s)
            return np.asarray(repeats * last_days + np.interp(time_s - repeats * period_s, edges_s, passed))

        return np.maximum(until(to_s) - until(from_s), 0.0)
