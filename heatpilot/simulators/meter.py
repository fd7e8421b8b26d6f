"""Counts money and energy from what the twins did."""

from array import array
from collections import defaultdict

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.conditions import derive
from heatpilot.model.messages import IN_STATE, RUNNING
from heatpilot.model.run import VALUED_OVER_S, RunRecord
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import HOUR_S, floor_time, format_time
from heatpilot.model.timegrid import TimeGrid
from heatpilot.simulators.accounts import account_tick, accounts_of
from heatpilot.simulators.grid_bill import GridBill
from heatpilot.simulators.plant import Outcome, Plant
from heatpilot.simulators.twins.base import Tick

_MOST_EXAMPLES = 20
_MEANS = (PRICE, "heat_load_mw", "unmet_mw", "dumped_mw", "import_mw", "export_mw")
_SUMS = ("electricity_cost_eur", "cost_eur")
_ASSET_MEANS = ("heat_mw", "electricity_mw")


class Meter:
    """Ticks are summed into rows of one control step, so memory does not grow with finer ticks."""

    def __init__(self, plant: Plant, start_s: float) -> None:
        self._plant = plant
        self._site = plant.site
        self._edges_s = array("d", [start_s])
        self._accounts = accounts_of(plant.site)
        connections = plant.site.grid_connections
        self._bills = {name: GridBill(plant.site, name) for name in connections}
        has_fees = any(connection.has_fees for connection in connections.values())
        self._billed = ["fees_eur"] * has_fees + ["peak_eur"] * bool(plant.site.peak_connections)
        self._limits = tuple(plant.site.firm_limits_mw)
        self._sums = (*_SUMS, *self._billed, *self._accounts, *self._limits)
        self._open = [0.0] * (len(_MEANS) + len(self._sums) + 3 * len(plant.twins))
        self._rows = array("d")
        self._readings: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._initial_mwh = self._stored_mwh()
        self._initial_electricity_mwh = self._stored_electricity_mwh()
        self._off_network = [twin for twin in plant.twins.values() if not twin.heat_shares]
        self._last: Tick | None = None  # of the open row
        self.asset_ticks = self.local_control_ticks = self.limit_violations = 0
        self._examples: list[str] = []

    def add(self, tick: Tick, outcome: Outcome) -> None:
        hours, price_eur_mwh = tick.length_s / HOUR_S, tick.conditions[PRICE]
        bought_mw = sold_mw = fees_eur = peak_eur = 0.0
        for name, import_mw in outcome.import_mw.items():
            bought_mw += max(import_mw, 0.0)
            sold_mw += max(-import_mw, 0.0)
            fee_eur, rise_eur = self._bills[name].add(tick.start_s, tick.length_s, max(import_mw, 0.0))
            fees_eur, peak_eur = fees_eur + fee_eur, peak_eur + rise_eur
        electricity_eur = (bought_mw - sold_mw) * hours * price_eur_mwh + fees_eur + peak_eur
        paid_eur = electricity_eur + sum(outcome.running_cost_eur.values())
        accounts = account_tick(self._plant, tick, outcome, paid_eur) if self._accounts else {}
        unmet_mw = sum(twin.unmet_mw for twin in self._off_network)
        own_load_mw = unmet_mw + sum(twin.heat_mw for twin in self._off_network)
        amounts = [
            price_eur_mwh * hours,
            (own_load_mw + sum(outcome.load_mw.values())) * hours,
            (unmet_mw + sum(max(gap_mw, 0.0) for gap_mw in outcome.gap_mw.values())) * hours,
            sum(max(-gap_mw, 0.0) for gap_mw in outcome.gap_mw.values()) * hours,
            bought_mw * hours,
            sold_mw * hours,
            electricity_eur,
            paid_eur - accounts.get("sales_eur", 0.0),
            *(fees_eur if name == "fees_eur" else peak_eur for name in self._billed),
            *(accounts[name] for name in self._accounts),
            *(tick.conditions[name] * hours for name in self._limits),
        ]
        for name, twin in self._plant.twins.items():
            amounts += (twin.heat_mw * hours, twin.electricity_mw * hours, outcome.running_cost_eur[name])
        self._open = [total + amount for total, amount in zip(self._open, amounts, strict=True)]
        self._last = tick

        self.asset_ticks += len(self._plant.twins)
        self.local_control_ticks += len(outcome.on_local_control)
        self.limit_violations += len(outcome.breaches)
        for breach in outcome.breaches[: _MOST_EXAMPLES - len(self._examples)]:
            self._examples.append(f"{format_time(tick.start_s)} {breach}")
        end_s = tick.start_s + tick.length_s
        if floor_time(end_s, self._site.control.step_s) > tick.start_s:
            self._close_row()

    def record(self) -> RunRecord:
        self._close_row()
        grid = TimeGrid(np.array(self._edges_s))
        columns = iter(np.array(self._rows).reshape(len(grid), len(self._open)).T)
        totals = {name: next(columns) / grid.hours for name in _MEANS} | {
            name: next(columns) for name in self._sums
        }
        totals |= {name: totals[name] / grid.hours for name in self._limits}
        assets: dict[str, dict[str, Floats]] = {
            name: {key: next(columns) / grid.hours for key in _ASSET_MEANS}
            | {"running_cost_eur": next(columns)}
            for name in self._plant.twins
        }
        for (name, point), readings in self._readings.items():
            assets[name][point] = np.array(readings)
        return RunRecord(
            self._site,
            grid,
            totals,
            assets,
            self._stored_mwh() - self._initial_mwh,
            self.asset_ticks,
            self.local_control_ticks,
            self.limit_violations,
            tuple(self._examples),
            self._stored_electricity(grid, totals[PRICE]),
        )

    def _close_row(self) -> None:
        tick, self._last = self._last, None
        if tick is None:
            return
        end_s = tick.start_s + tick.length_s
        self._edges_s.append(end_s)
        self._rows.extend(self._open)
        self._open = [0.0] * len(self._open)
        for reading in self._plant.telemetry(end_s, tick.conditions):
            unmeasured = self._plant.twins[reading.source].unmeasured()
            for point, value in {**reading.values, **unmeasured}.items():
                if point not in (*_ASSET_MEANS, RUNNING, IN_STATE):
                    self._readings[reading.source, point].append(value)

    def _stored_mwh(self) -> float:
        return sum(twin.stored_mwh for twin in self._plant.twins.values())

    def _stored_electricity_mwh(self) -> dict[str, float]:
        twins = self._plant.twins.items()
        return {name: mwh for name, twin in twins if (mwh := twin.stored_electricity_mwh) is not None}

    def _stored_electricity(self, grid: TimeGrid, price_eur_mwh: Floats) -> dict[str, float]:
        """The change over the run, and what that would cost to buy. The price depends on no policy."""
        if not self._initial_electricity_mwh:
            return {}
        last = grid.ends_s > grid.edges_s[-1] - VALUED_OVER_S
        mean_eur_mwh = float(np.average(price_eur_mwh[last], weights=grid.hours[last])) if len(grid) else 0.0
        total_mwh = total_eur = 0.0
        conditions = derive(self._site, {}, grid.starts_s[last])
        for name, stored_mwh in self._stored_electricity_mwh().items():
            twin, change_mwh = self._plant.twins[name], stored_mwh - self._initial_electricity_mwh[name]
            fee_eur_mwh = (
                float(np.mean(self._site.fee_eur_mwh(twin.connection, conditions))) if len(grid) else 0.0
            )
            total_mwh += change_mwh
            total_eur += change_mwh * (mean_eur_mwh + fee_eur_mwh + twin.running_eur_mwh)
        return {"stored_electricity_mwh": total_mwh, "stored_electricity_eur": total_eur}
