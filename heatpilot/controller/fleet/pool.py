"""A split fleet as the daemon sees it: the sum of its workers' flexibility, and their shares of a target."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from heatpilot.controller.events import Rejected
from heatpilot.controller.fleet.agent import FORECAST_EVERY_S
from heatpilot.controller.inputs.inbox import CLOCK_TOLERANCE_S
from heatpilot.model.assets.water_heaters import BID_POINTS, FORCED, RISK_LEVELS, THERMOSTATS, WaterHeaters
from heatpilot.model.errors import suggest
from heatpilot.model.fleet.tanks import Flexibility, Share
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint, Telemetry
from heatpilot.model.quantities import Floats, Values
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.site.settings import Control
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S, floor_time

_LOST_AFTER_CYCLES = 3
_LEAST_PATIENCE_S = 2.0
_POWERS = ("electricity_mw", "least_mw", "most_mw", "thermostat_mw", "estimated_mw", *BID_POINTS)
_LEVELS = ("level_mwh", "floor_mwh", "capacity_mwh", *RISK_LEVELS)
_LOST = "is lost, so its tanks return to their thermostats; check `heatpilot worker` on its machine"


@dataclass
class _Member:
    tanks: float
    terms: str
    heard_s: float = -math.inf
    latest: Flexibility | None = None  # of the process that holds its name
    usable: Flexibility | None = None  # the last on which it could be given a share
    rival_s: float = -math.inf  # when a second process last claimed its name
    doubled_s: float = -math.inf  # and when the first was heard all the same


class Pool:
    """A lost worker's tanks stay in the sums as a load that cannot move, since they still draw power."""

    def __init__(
        self, name: str, asset: WaterHeaters, control: Control, before: "Pool | None" = None
    ) -> None:
        self.name, self.asset = name, asset
        self._horizon_s = control.horizon_s
        self._patience_s = max(_LOST_AFTER_CYCLES * control.dispatch_every_s, _LEAST_PATIENCE_S)
        self._members: dict[str, _Member] = {}
        for worker, tanks in asset.tanks_by_worker().items():
            fresh = _Member(tanks, asset.terms_of(worker, control.dispatch_every_s))
            old = before._members.get(worker) if before else None
            self._members[worker] = old if old is not None and old.terms == fresh.terms else fresh
        self._began_s: float | None = None
        self._forecast: tuple[float, float, set[str]] = (-math.inf, 0.0, set())  # when, how much, and who
        self._recorded_s = -math.inf
        self._scheduled = (-math.inf, EMPTY)  # as last issued, and when

    def take(self, offer: Flexibility, now_s: float) -> list[Rejected]:
        if (member := self._members.get(offer.worker)) is None:
            topic = f"fleet/{self.name}/flexibility/{offer.worker}"
            return [Rejected(topic, "unknown", f"no such worker; {suggest(offer.worker, self._members)}")]
        holder = member.latest.instance if member.latest and self._heard(member, now_s) else None
        if offer.state == "gone":
            if offer.instance == holder:
                member.heard_s = -math.inf
        elif holder not in (None, offer.instance):
            member.rival_s = now_s
        else:
            if holder is not None and member.rival_s >= member.heard_s:
                member.doubled_s = now_s
            member.latest, member.heard_s = offer, now_s
            if self._hindrance(member, now_s) is None:
                member.usable, member.tanks = offer, offer.tanks
        return [Rejected(*refusal) for refusal in offer.refusals]

    def problems(self, now_s: float) -> Iterator[str]:
        """Workers with the same trouble share a text, which stays the same while its cause lasts."""
        troubled: dict[str, list[str]] = {}
        for worker, member in self._members.items():
            if member.latest is None and self._gathering(now_s):
                continue
            text = self._hindrance(member, now_s)
            if text is None and abs(now_s - member.doubled_s) <= self._patience_s:
                text = "runs twice, and only the first gets a share; stop one"
            if text is None and member.latest is not None and member.latest.problem:
                text = f"says: {member.latest.problem}"
            if text is not None:
                troubled.setdefault(text, []).append(f"{self.name}/{worker}")
        for text, workers in troubled.items():
            yield f"{'each of ' * (len(workers) > 1)}{', '.join(workers)} {text}"

    def inputs(self, now_s: float) -> list[Telemetry | SeriesIssue]:
        """As an agent's. Nothing while no tank is heard, or while the workers gather after a start."""
        if self._began_s is None:
            self._began_s = now_s
        working = self._working(now_s)
        if not working or (self._gathering(now_s) and any(m.latest is None for m in self._members.values())):
            return []
        sums, forced_mwh, drawn_mwh = dict.fromkeys(self.asset.points(), 0.0), 0.0, 0.0
        for worker, member in self._members.items():
            values = working[worker].values if worker in working else self._left_alone(member, now_s)
            for point in sums:
                sums[point] += values.get(point, 0.0)
            if member.usable is not None:
                drawn_mwh += (daily_mwh := sum(member.usable.draw_mw))
                forced_mwh += daily_mwh * values.get("forced_share", 0.0)
        if not all(BID_POINTS.keys() <= offer.values.keys() for offer in working.values()):
            sums = {point: total for point, total in sums.items() if point not in BID_POINTS}
        sums["forced_share"] = forced_mwh / drawn_mwh if drawn_mwh else 0.0
        series = [*self._drawn(working, now_s), *self._forecast_if_due(set(working), drawn_mwh, now_s)]
        return [*series, *self._scheduled_if_changed(now_s), Telemetry(self.name, now_s, sums)]

    def shares(self, setpoint: Setpoint, now_s: float) -> list[Share]:
        """The working ones share by their bids what the lost ones leave of the target."""
        working = self._working(now_s)
        target_mw = setpoint.values.get("electricity_mw", math.nan)
        released = setpoint.values.get(THERMOSTATS, 0.0) >= 0.5 or not math.isfinite(target_mw)
        others = (member for worker, member in self._members.items() if worker not in working)
        target_mw -= sum(self._left_alone(member, now_s).get("electricity_mw", 0.0) for member in others)
        offers = [offer.values for offer in working.values()]
        shares_mw = [None] * len(working) if released else divide(target_mw, offers).tolist()
        stamp = (now_s, setpoint.valid_until_s, setpoint.epoch, setpoint.seq)
        return [
            Share(self.name, worker, offer.instance, *stamp, share_mw)
            for (worker, offer), share_mw in zip(working.items(), shares_mw, strict=True)
        ]

    def _gathering(self, now_s: float) -> bool:
        return self._began_s is None or abs(now_s - self._began_s) <= self._patience_s

    def _heard(self, member: _Member, now_s: float) -> bool:
        return abs(now_s - member.heard_s) <= self._patience_s

    def _hindrance(self, member: _Member, now_s: float) -> str | None:
        """Why it gets no share."""
        if (offer := member.latest) is None or not self._heard(member, now_s):
            return _LOST
        if offer.terms != member.terms:
            return "has other settings or gateways, and gets no share; give it the daemon's site file"
        if abs(offer.time_s - member.heard_s) > CLOCK_TOLERANCE_S:
            return f"is over {CLOCK_TOLERANCE_S:g} s off, and gets no share; check its clock and its load"
        if offer.state == "starting":
            return "has started, and waits for its tanks' reports"
        return None if offer.values else "hears no tank; check its gateways and its access rules"

    def _working(self, now_s: float) -> dict[str, Flexibility]:
        usable = ((w, m.usable) for w, m in self._members.items() if self._hindrance(m, now_s) is None)
        return {worker: offer for worker, offer in usable if offer is not None}

    def _left_alone(self, member: _Member, now_s: float) -> dict[str, float]:
        """Thermostats catch up, then replace what is drawn and lost. If never heard, it is only counted."""
        counts = dict.fromkeys(("tanks", "silent_tanks", "stranded_tanks"), float(member.tanks))
        if (last := member.usable) is None:
            return counts
        level_mwh = last.values["level_mwh"]
        usual_mw = float(_draws_mw(last, now_s, 1)[0]) + self.asset.loss_per_hour * level_mwh
        extra_mw, until_s = self._catching_up(last)
        usual_mw += extra_mw * (now_s < until_s)
        # The plan may use `peak_share` of the rating, which must come to what these tanks take anyway.
        fixed = {"power_mw": usual_mw / self.asset.peak_share, "forced_share": 1.0, FORCED: usual_mw}
        fixed["scheduled_mw"] = float(_scheduled_mw(last, now_s, 1)[0])  # meters keep their schedules
        fixed |= dict.fromkeys(_POWERS, usual_mw + fixed["scheduled_mw"]) | dict.fromkeys(_LEVELS, level_mwh)
        return counts | fixed | {"lukewarm_h": last.values.get("lukewarm_h", 0.0)}

    def _catching_up(self, last: Flexibility) -> tuple[float, float]:
        """What tanks that were held off add to their usual power once released, and until when."""
        level_mwh = last.values["level_mwh"]
        usual_mw = last.draw_mw[0] + self.asset.loss_per_hour * level_mwh
        extra_mw = last.values.get("thermostat_mw", 0.0) - last.values.get("scheduled_mw", 0.0) - usual_mw
        room_mwh = last.values.get("capacity_mwh", 0.0) - level_mwh
        if extra_mw <= 0 or room_mwh <= 0:
            return 0.0, last.time_s
        return extra_mw, last.time_s + HOUR_S * room_mwh / extra_mw

    def _drawn(self, working: dict[str, Flexibility], now_s: float) -> list[SeriesIssue]:
        """The last hour's draws, once every worker has told its own."""
        hour_s = floor_time(now_s, HOUR_S) - HOUR_S
        told_mw = [
            o.drawn_mw for o in working.values() if o.drawn_mw is not None and o.time_s >= hour_s + HOUR_S
        ]
        if hour_s == self._recorded_s or len(told_mw) < len(self._members):
            return []
        self._recorded_s, hour = hour_s, Series.regular(hour_s, HOUR_S, [sum(told_mw)])
        return [SeriesIssue(self.asset.draw_series, now_s, hour, recorded=True)]

    def _scheduled_if_changed(self, now_s: float) -> list[SeriesIssue]:
        offers = [m.usable for m in self._members.values() if m.usable and m.usable.scheduled_mw]
        if not offers:
            return []
        quarters = int((self._horizon_s + FORECAST_EVERY_S) // QUARTER_S) + 2
        loads_mw = np.sum([_scheduled_mw(offer, now_s, quarters) for offer in offers], axis=0)
        series = Series.regular(floor_time(now_s, QUARTER_S), QUARTER_S, loads_mw)
        issued_s, issued = self._scheduled
        changed = (np.abs(issued.means(series.edges_s) - loads_mw) > 0.01 * loads_mw.max()).any()
        if not changed and 0 <= now_s - issued_s < FORECAST_EVERY_S:
            return []
        self._scheduled = (now_s, series)
        return [SeriesIssue(self.asset.scheduled_series, now_s, series)]

    def _forecast_if_due(self, working: set[str], daily_mwh: float, now_s: float) -> list[SeriesIssue]:
        made_s, made_for_mwh, made_by = self._forecast
        recent = 0 <= now_s - made_s < FORECAST_EVERY_S
        if recent and working == made_by and abs(daily_mwh - made_for_mwh) <= 0.1 * made_for_mwh:
            return []
        self._forecast = (now_s, daily_mwh, working)
        hours = int((self._horizon_s + FORECAST_EVERY_S) // HOUR_S) + 2
        starts_s, draws_mw = floor_time(now_s, HOUR_S) + HOUR_S * np.arange(hours), np.zeros(hours)
        for worker, member in self._members.items():
            if member.usable is not None:
                draws_mw += _draws_mw(member.usable, now_s, hours)
                if worker not in working:  # their level is taken to stand still, so this counts as a draw
                    extra_mw, until_s = self._catching_up(member.usable)
                    from_s = np.maximum(starts_s, now_s)
                    draws_mw += extra_mw * np.clip((until_s - from_s) / (starts_s + HOUR_S - from_s), 0, 1)
        series = Series.regular(float(starts_s[0]), HOUR_S, draws_mw)
        return [SeriesIssue(self.asset.draw_series, now_s, series)]


def _draws_mw(offer: Flexibility, now_s: float, hours: int) -> Floats:
    """From the present hour on. Each day is taken to be like the one that the worker foresaw."""
    passed = int(now_s // HOUR_S - offer.time_s // HOUR_S)
    return np.array(offer.draw_mw).take(passed + np.arange(hours), mode="wrap")


def _scheduled_mw(offer: Flexibility, now_s: float, quarters: int) -> Floats:
    """From the present quarter-hour on. Beyond what the worker foresaw, its last day repeats."""
    if not (told := len(offer.scheduled_mw)):
        return np.zeros(quarters)
    ahead = max(int(now_s // QUARTER_S - offer.time_s // QUARTER_S), 0) + np.arange(quarters)
    day = min(int(DAY_S // QUARTER_S), told)
    return np.array(offer.scheduled_mw)[np.where(ahead < told, ahead, told - day + (ahead - told) % day)]


def divide(target_mw: float, offers: Sequence[Values]) -> Floats:
    """Each worker's load at the one price at which all together meet the target.

    Beyond the ranges too, since they have moved a little by the time that a share arrives.
    """
    has_bids = all(BID_POINTS.keys() <= values.keys() for values in offers)
    points = ("least_mw", *(BID_POINTS if has_bids else ()), "most_mw")
    curves_mw = np.maximum.accumulate([[values[point] for values in offers] for point in points])
    least_mw, spans_mw, sums_mw = curves_mw[0], curves_mw[-1] - curves_mw[0], curves_mw.sum(axis=1)
    if target_mw < sums_mw[0]:
        return np.asarray(least_mw * max(target_mw, 0.0) / max(sums_mw[0], 1e-12))
    beyond_mw = max(target_mw - sums_mw[-1], 0.0) * spans_mw / max(spans_mw.sum(), 1e-12)
    return np.asarray([np.interp(target_mw, sums_mw, curve_mw) for curve_mw in curves_mw.T] + beyond_mw)
