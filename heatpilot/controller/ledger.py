"""Keeps the daemon's accounts, step by step, from the dispatch cycles that it observes."""

from collections import defaultdict, deque
from collections.abc import Iterable

from heatpilot.model.account import Account, Saving
from heatpilot.model.cycle import Cycle
from heatpilot.model.emissions import emissions_t_per_h
from heatpilot.model.plan import Plan
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.model.varying import value_of

KEPT_S = 7 * DAY_S
_FLOWS = ("heat_mw", "electricity_mw")


class Ledger:
    def __init__(self) -> None:
        self.accounts: deque[Account] = deque()  # of the last week, oldest first
        self.saving: Saving | None = None
        self.electricity_eur = self.running_eur = self.co2_t = 0.0  # since the daemon began
        self._last: tuple[Cycle, Plan] | None = None
        self._open: _Step | None = None

    def resume(self, earlier: Iterable[Account]) -> None:
        first_s = self.accounts[0].start_s if self.accounts else float("inf")
        self.accounts.extendleft(reversed([account for account in earlier if account.end_s <= first_s]))

    def add(self, cycle: Cycle, plan: Plan | None) -> Account | None:
        """The account that this cycle closes, if any."""
        now_s, site = cycle.situation.now_s, cycle.situation.site
        last, planned = self._last, plan is not None and plan.grid.index_at(now_s) is not None
        self._last = (cycle, plan) if plan is not None and planned else None
        if last is None or (since_s := now_s - last[0].situation.now_s) == 0:
            return None
        if not 0 < since_s <= cycle.situation.timing.stale_s or last[0].situation.site is not site:
            return self._close()
        self._open = self._open or _Step(*last)
        self._open.add(*last, cycle)
        return self._close() if floor_time(now_s, site.control.step_s) > self._open.start_s else None

    def _close(self) -> Account | None:
        step, self._open = self._open, None
        if step is None:
            return None
        account = step.account()
        while self.accounts and self.accounts[-1].end_s > account.start_s:  # the clock went back
            self.accounts.pop()
        self.accounts.append(account)
        while self.accounts[0].end_s < account.end_s - KEPT_S:
            self.accounts.popleft()
        self.electricity_eur += account.electricity_eur
        self.running_eur += account.running_eur
        self.co2_t += account.co2_t
        return account


class _Step:
    """A reading shows what an asset did since the cycle before, under that cycle's prices and weather."""

    def __init__(self, first: Cycle, plan: Plan) -> None:
        self.start_s = self._end_s = first.situation.now_s
        self._states = self._latest = first.situation.states
        step = plan.grid.index_at(self.start_s)
        self._planned = {n: {k: float(v[step]) for k, v in c.items()} for n, c in plan.assets.items()}
        self._series: dict[str, float] = defaultdict(float)
        self._energy_mwh = {name: dict.fromkeys(_FLOWS, 0.0) for name in self._states}
        self._electricity_eur = self._running_eur = self._co2_t = 0.0
        self._out: set[str] = set()
        self._controlled = True

    def add(self, before: Cycle, plan: Plan, after: Cycle) -> None:
        then, site = before.situation, before.situation.site
        self._end_s, self._latest = after.situation.now_s, after.situation.states
        hours, step = (self._end_s - then.now_s) / HOUR_S, plan.grid.index_at(then.now_s)
        series = {name: float(values[step]) for name, values in plan.series.items()} | dict(then.measured)
        for name, value in series.items():
            self._series[name] += value * hours
        flows = {name: dict.fromkeys((*_FLOWS, "fuel_mw"), 0.0) for name in site.assets}
        for name in self._latest:
            flows[name] = self._flows(name, before, after, series, hours)
        self._energy_mwh = {
            name: {key: mwh + flows[name][key] * hours for key, mwh in sums.items()}
            for name, sums in self._energy_mwh.items()
            if name in self._latest
        }
        for key, connection in site.grid_connections.items():
            drawn_mw = sum(f["electricity_mw"] for n, f in flows.items() if site.assets[n].connection == key)
            fee_eur_mwh = connection.fee_eur_mwh if drawn_mw > 0 else 0.0
            self._electricity_eur += drawn_mw * hours * (series[PRICE] + fee_eur_mwh)
        for table in site.heat_networks.values():
            sold_mwh = series[table.load_series] * table.load_share * hours
            self._running_eur -= value_of(table.sales_eur_mwh, series) * sold_mwh
        self._co2_t += float(emissions_t_per_h(site, flows)) * hours
        self._out |= {name for name, state in then.states.items() if not state.available}
        self._out |= {name for name, directive in before.directives.items() if directive.kind == "outage"}
        self._controlled = self._controlled and before.written and bool(before.guarded)

    def _flows(
        self, name: str, before: Cycle, after: Cycle, series: dict[str, float], hours: float
    ) -> dict[str, float]:
        state, earlier = after.situation.states[name], before.situation.states.get(name)
        actuators = before.situation.actuators.get(name) or before.situation.site.assets[name].actuators(
            series
        )
        main, drawn_mw, fuel_mw = actuators[0], 0.0, 0.0
        for actuator in actuators:
            value = state.values.get(actuator.point, 0.0)
            if actuator.potential_point is not None:
                value = -state.values.get("electricity_mw", 0.0)
            drawn_mw += value * actuator.electricity_per_unit
            fuel_mw += value * actuator.fuel_per_unit
            self._running_eur += value * actuator.fuel_eur_per_unit_h * hours
        if earlier is not None and state.running and not earlier.running:
            self._running_eur += main.start_cost_eur
        return {
            "heat_mw": state.values.get("heat_mw", 0.0),
            "electricity_mw": state.values.get("electricity_mw", drawn_mw),
            "fuel_mw": fuel_mw,
        }

    def account(self) -> Account:
        hours = (self._end_s - self.start_s) / HOUR_S
        assets = {
            name: {**self._latest[name].values, **{key: mwh / hours for key, mwh in sums.items()}}
            for name, sums in self._energy_mwh.items()
        }
        return Account(
            self.start_s,
            self._end_s,
            {name: total / hours for name, total in self._series.items()},
            assets,
            self._planned,
            self._electricity_eur,
            self._running_eur,
            self._co2_t,
            self._states,
            tuple(sorted(self._out)),
            self._controlled,
        )
