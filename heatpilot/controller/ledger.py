"""Keeps the daemon's accounts, step by step, from the dispatch cycles that it observes."""

from collections import defaultdict, deque
from collections.abc import Iterable

from heatpilot.model.account import Account, Saving
from heatpilot.model.assets.base import MAIN_CONNECTION
from heatpilot.model.cycle import Cycle
from heatpilot.model.emissions import emissions_t_per_h
from heatpilot.model.plan import Plan
from heatpilot.model.series_names import GRID_IMPORT, OTHER_IMPORT, PEAK_BEFORE, PRICE, of_connection
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.model.varying import value_of

KEPT_S = 7 * DAY_S
_COSTS = ("electricity_eur", "fuel_eur", "taxes_eur", "starts_eur", "co2_t")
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
        self._fees_eur = self._peak_eur = self._import_mwh = 0.0
        self._costs = {name: dict.fromkeys(_COSTS, 0.0) for name in first.situation.site.assets}
        self._peaks_mw = {of_connection(n, PEAK_BEFORE): p.mw for n, p in first.situation.peaks.items()}
        self._out: set[str] = set()
        self._controlled = True

    def add(self, before: Cycle, plan: Plan, after: Cycle) -> None:
        then, site = before.situation, before.situation.site
        self._end_s, self._latest = after.situation.now_s, after.situation.states
        hours, step = (self._end_s - then.now_s) / HOUR_S, plan.grid.index_at(then.now_s)
        series = {name: float(values[step]) for name, values in plan.series.items()} | dict(then.measured)
        for table in site.heat_networks.values():
            if table.metered is not table:  # its load is derived, and the plan's rests on a forecast
                series[table.load_series] = float(table.load_mw(series) or 0.0)
        for name, peak in after.situation.peaks.items():
            series[of_connection(name, OTHER_IMPORT)] = peak.other_mw
            self._peak_eur += peak.charged_eur - then.peaks.get(name, peak).charged_eur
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
        for key in site.grid_connections:
            drawn_mw = sum(f["electricity_mw"] for n, f in flows.items() if site.assets[n].connection == key)
            fee_eur_mwh = float(site.fee_eur_mwh(key, series)) if drawn_mw > 0 else 0.0
            self._electricity_eur += drawn_mw * hours * (series[PRICE] + fee_eur_mwh)
            self._fees_eur += drawn_mw * hours * fee_eur_mwh
            metered_mw = after.situation.measured.get(GRID_IMPORT) if key == MAIN_CONNECTION else None
            self._share_co2(site, key, flows, max(drawn_mw, 0.0) * hours)
            self._import_mwh += (drawn_mw if metered_mw is None else metered_mw) * hours
        for table in site.heat_networks.values():
            sold_mwh = series[table.load_series] * table.load_share * hours
            self._running_eur -= value_of(table.sales_eur_mwh, series) * sold_mwh
        self._co2_t += float(emissions_t_per_h(site, flows)) * hours
        self._out |= {name for name, state in then.states.items() if not state.available}
        self._out |= {name for name, directive in before.directives.items() if directive.kind == "outage"}
        self._controlled = self._controlled and before.written and bool(before.guarded)

    def _share_co2(self, site: Site, key: str, flows: dict[str, dict[str, float]], bought_mwh: float) -> None:
        """What was bought at a connection falls on its consumers, by their use."""
        used_mw = {
            n: max(f["electricity_mw"], 0.0) for n, f in flows.items() if site.assets[n].connection == key
        }
        if co2_t := bought_mwh * site.grid_connections[key].co2_t_mwh:
            t_per_mw = co2_t / sum(used_mw.values())
            for name, mw in used_mw.items():
                self._costs[name]["co2_t"] += t_per_mw * mw

    def _flows(
        self, name: str, before: Cycle, after: Cycle, series: dict[str, float], hours: float
    ) -> dict[str, float]:
        state, earlier = after.situation.states[name], before.situation.states.get(name)
        actuators = before.situation.actuators.get(name) or before.situation.site.assets[name].actuators(
            series
        )
        main, drawn_mw, fuel_mw = actuators[0], 0.0, 0.0
        asset, costs = before.situation.site.assets[name], self._costs[name]
        for actuator in actuators:
            value = state.values.get(actuator.point, 0.0)
            if actuator.potential_point is not None:
                value = -state.values.get("electricity_mw", 0.0)
            drawn_mw += value * actuator.electricity_per_unit
            fuel_mw += value * actuator.fuel_per_unit
            self._running_eur += value * actuator.fuel_eur_per_unit_h * hours
            costs["fuel_eur"] += value * actuator.fuel_eur_per_unit_h * hours
        if earlier is not None and state.running and not earlier.running:
            self._running_eur += main.start_cost_eur
            costs["starts_eur"] += main.start_cost_eur
        taxes_eur = drawn_mw * hours * float(asset.levies_eur_mwh(series))
        costs["taxes_eur"] += taxes_eur
        costs["fuel_eur"] -= taxes_eur
        costs["electricity_eur"] += state.values.get("electricity_mw", drawn_mw) * hours * series[PRICE]
        costs["co2_t"] += fuel_mw * hours * asset.fuel_co2_t_mwh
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
            {name: total / hours for name, total in self._series.items()} | self._peaks_mw,
            assets,
            self._planned,
            self._electricity_eur + self._peak_eur,
            self._running_eur,
            self._co2_t,
            self._states,
            tuple(sorted(self._out)),
            self._controlled,
            fees_eur=self._fees_eur,
            peak_eur=self._peak_eur,
            taxes_eur=sum(costs["taxes_eur"] for costs in self._costs.values()),
            starts_eur=sum(costs["starts_eur"] for costs in self._costs.values()),
            import_mw=self._import_mwh / hours,
            asset_costs=self._costs,
        )
