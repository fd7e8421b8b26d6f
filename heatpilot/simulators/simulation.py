"""A recorded period, the feeds and the plant, moved tick by tick by a backtest or by the bus."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeAlias

from heatpilot.accounting.settlement import settle
from heatpilot.model.conditions import derive
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.schedules import MeterMessage, MeterRequests
from heatpilot.model.fleet.tanks import TankCommands, TankReports
from heatpilot.model.market.day_ahead import Bid, day_span_s, delivery_day
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint, Telemetry
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.plan import Plan
from heatpilot.model.results.run import RunRecord
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import POSITION, PRICE, SUPPLY
from heatpilot.model.site.flaws import IDEAL, PlantFlaws
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import floor_time, format_duration
from heatpilot.simulators.feeds import Feeds
from heatpilot.simulators.markets.auction import DayAheadAuction
from heatpilot.simulators.markets.system_operator import SystemOperator
from heatpilot.simulators.meter import Meter
from heatpilot.simulators.plant import Plant, TickOutcome
from heatpilot.simulators.sensors import Sensors
from heatpilot.simulators.twins.base import Tick

Sent: TypeAlias = SeriesIssue | Telemetry | TankReports | MeterMessage | Activation
Order: TypeAlias = Setpoint | TankCommands | MeterRequests | Bid | ReserveOffer | Plan | Trade


class Simulation:
    """A tick goes: `inputs`, any number of `receive`, then `advance`. The period must have no gaps."""

    def __init__(
        self,
        site: Site,
        dataset: Dataset,
        start_s: float,
        end_s: float,
        tick_s: float | None = None,
        perfect_foresight: bool = False,
        *,
        external: Collection[str] = (),
        flaws: PlantFlaws = IDEAL,
    ) -> None:
        step_s = site.control.step_s
        self.usual_tick_s = step_s if tick_s is None else tick_s
        if self.usual_tick_s < 1 or max(self.usual_tick_s, step_s) % min(self.usual_tick_s, step_s):
            raise InputError(
                f"--tick: {format_duration(self.usual_tick_s)} does not fit the site's step of "
                f"{format_duration(step_s)}; use at least 1s, and a whole part or multiple of the step"
            )
        self.site = site
        self.dataset = dataset
        self.start_s = self.time_s = start_s
        self.end_s = end_s
        self.perfect_foresight = perfect_foresight
        self.plant = Plant(site, external, flaws)
        self._sensors = Sensors(site, flaws) if flaws else None
        self._feeds = Feeds(site, dataset, perfect_foresight)
        self.measured_weather = self._feeds.stand_ins
        self._exchange = DayAheadAuction(dataset.series[PRICE], start_s, step_s, site.market)
        self.system_operator = SystemOperator(site, dataset)
        self._longest_tick_s = self.system_operator.longest_tick_s(self.plant)
        self._reaches_next_day = end_s > day_span_s(delivery_day(start_s))[1]
        self.usual_tick_s = self._fitted_s(self.usual_tick_s)
        self._meter = Meter(self.plant, start_s)
        # Of each pipe network, for each plan: its time, and its first step's marginal cost, supply and least.
        self.planned = {name: array("d") for name, a in site.assets.items() if isinstance(a, NetworkLayout)}
        self._cursors = {name: _Cursor(dataset.series[name]) for name in site.series_needed}
        self._measured = [name for name in site.series_needed if site.is_measured(name)]

    @property
    def archive_use(self) -> dict[str, Any]:
        return self._feeds.archive_use(self.start_s, self.time_s)

    @property
    def finished(self) -> bool:
        return self.time_s >= self.end_s

    @property
    def tick_s(self) -> float:
        """The length of the coming tick. The first and the last may be short."""
        tick_s = self._fitted_s(self.usual_tick_s)
        return min(floor_time(self.time_s, tick_s) + tick_s, self.end_s) - self.time_s

    def _fitted_s(self, tick_s: float) -> float:
        """Shortened, if need be, so that recorded activations begin and end with a tick."""
        may_be_sold = self._reaches_next_day or self.system_operator.sold
        if self._longest_tick_s == math.inf or tick_s % 1 or not may_be_sold:
            return tick_s
        return float(math.gcd(int(tick_s), int(self._longest_tick_s)))

    def inputs(self) -> list[Sent]:
        """What the feeds and the sensors send as the tick begins. Call it once for each tick."""
        now_s = self.time_s
        conditions = {name: cursor.at(now_s) for name, cursor in self._cursors.items()}
        housed = self.site.metered_customers
        site = Telemetry(
            SITE_SOURCE, now_s, {name: conditions[name] for name in self._measured if name not in housed}
        )
        sent: list[Sent] = [*self._feeds.issues(now_s), site]
        if self.site.market.has_position:
            sent += self._exchange.issues(now_s)
        if self.site.reserves:
            sent += self.system_operator.issues(now_s)
        for reading in self.plant.telemetry(now_s, conditions):
            reports = self.plant.twins[reading.source].reports(now_s)
            sent += [reading] if reports is None else reports
        if housed:  # these meters see what the offsets do, so they go with the houses' own readings
            twins = self.plant.twins
            spared = {
                key: sum(share * twins[n].heat_mw for n, share in housed[key].items()) for key in housed
            }
            sent.append(
                Telemetry(
                    SITE_SOURCE, now_s, {key: max(conditions[key] - spared[key], 0.0) for key in housed}
                )
            )
        return sent if self._sensors is None else self._sensors.carry(sent, now_s)

    def conditions_at(self, time_s: float) -> dict[str, float]:
        """The weather, the load and the networks' temperatures, for a device outside the simulation."""
        within_s = min(time_s, self.end_s - 1)  # the data may end with the period
        series = {name: self.dataset.series[name].at(within_s) for name in self._measured}
        for twin in self.plant.twins.values():
            series |= twin.imposes()
        return {name: float(value) for name, value in derive(self.site, series, time_s).items()}

    def receive(self, order: Order) -> None:
        if isinstance(order, Setpoint):
            self.plant.receive(order, self.time_s)
        elif isinstance(order, Bid):
            self._exchange.receive(order, self.time_s)
        elif isinstance(order, ReserveOffer | Plan):
            self.system_operator.receive(order, self.time_s)
            if isinstance(order, Plan):
                self._note_supply(order)
        elif isinstance(order, Trade):
            self._exchange.trades[order.id] = order
        elif order.asset in self.plant.twins:
            self.plant.twins[order.asset].receive(order, self.time_s)

    def _note_supply(self, plan: Plan) -> None:
        for name, rows in self.planned.items():
            columns, network = plan.assets.get(name, {}), plan.networks.get(self.site.assets[name].network)
            if network is not None and SUPPLY in columns and len(plan.grid):
                least_c = columns.get("least_supply_c", columns[SUPPLY])
                rows.extend((self.time_s, network.marginal_eur_mwh[0], columns[SUPPLY][0], least_c[0]))

    def advance(self) -> TickOutcome:
        start_s, length_s = self.time_s, self.tick_s
        conditions = {
            name: cursor.mean(start_s, start_s + length_s) for name, cursor in self._cursors.items()
        }
        tick = Tick(start_s, length_s, conditions)
        outcome = self.plant.advance(tick)
        self._meter.add(tick, outcome)
        if self.site.reserves:
            self.system_operator.check(self.plant, tick)
        self.time_s += length_s
        return outcome

    def record(self) -> RunRecord:
        operator = self.system_operator
        series = {**self.dataset.series, POSITION: self._exchange.position, **operator.sold}
        deals = TradesAndActivations(tuple(self._exchange.trades.values()), tuple(operator.activations))
        run = self._meter.record(self.dataset.series)
        run = settle(run, series, deals, self._meter.quarters.net_mw(), operator.failures)
        if not self.site.reserves:
            return run
        totals = {**operator.totals_mwh, "refused_bids": operator.refused}
        return replace(run, reserves=totals, refusals=tuple(operator.refusals))


class _Cursor:
    """Reads a series forwards, without a search for each tick."""

    def __init__(self, series: Series) -> None:
        # Single values are read several times as quickly from these as from numpy's arrays.
        self._edges_s, self._values = (
            array("d", a.astype(float).tobytes()) for a in (series.edges_s, series.values)
        )
        self._value = self._until_s = -math.inf

    def at(self, time_s: float) -> float:
        if time_s >= self._until_s:
            index = bisect_right(self._edges_s, time_s)
            self._value, self._until_s = self._values[index - 1], self._edges_s[index]
        return self._value

    def mean(self, start_s: float, end_s: float) -> float:
        value = self.at(start_s)
        if end_s <= self._until_s:
            return value
        total, at_s = 0.0, start_s
        while at_s < end_s:
            value, until_s = self.at(at_s), min(self._until_s, end_s)
            total, at_s = total + value * (until_s - at_s), until_s
        return total / (end_s - start_s)
