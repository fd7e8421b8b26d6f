"""Meters what the twins did, and has `accounting` put a price on it."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from operator import add

import numpy as np

from heatpilot.accounting.costs import (
    electricity_costs,
    heat_sales_eur,
    paid_eur_mwh,
    raise_peaks,
    timed_fees,
)
from heatpilot.accounting.households import with_stored_eur
from heatpilot.accounting.quarters import Quarters
from heatpilot.accounting.stored_energy import electricity_value_eur_mwh, heat_value_eur_mwh
from heatpilot.model.assets.fuelled import Fuelled
from heatpilot.model.conditions import derive, emissions_t_per_h
from heatpilot.model.messages.decoded import IN_STATE, RUNNING
from heatpilot.model.quantities import Floats
from heatpilot.model.results.fuel import surcharges_eur
from heatpilot.model.results.run import RunRecord
from heatpilot.model.series import Series, TimeGrid
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.section import value_of
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, floor_time, format_time
from heatpilot.simulators.plant import Plant, TickOutcome
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.water_heaters import WaterHeatersTwin

_MOST_EXAMPLES = 20
_MEANS = (PRICE, "heat_load_mw", "unmet_mw", "dumped_mw", "import_mw", "export_mw")
_SUMS = ("electricity_cost_eur", "cost_eur")
_ASSET_MEANS = ("heat_mw", "electricity_mw")
_NO_READINGS = {*_ASSET_MEANS, RUNNING, IN_STATE}
_PAID = ("electricity_eur", "taxes_eur", "starts_eur")


class Meter:
    """Ticks are summed into rows of one control step, so memory does not grow with finer ticks."""

    def __init__(self, plant: Plant, start_s: float) -> None:
        self._plant = plant
        self._site = site = plant.site
        self._edges_s = array("d", [start_s])
        self._counted = _counted_by(site)
        self._asset_counts = {
            name: defaultdict[str, float](float) for name, asset in site.assets.items() if asset.counts
        }
        self._peaks = {name: Peak(start_s).at(site, name, start_s) for name in site.peak_connections}
        has_fees = any(connection.has_fees for connection in site.grid_connections.values())
        self._billed = ["fees_eur"] * has_fees + ["peak_eur"] * bool(self._peaks)
        self._limits = tuple(site.firm_limits_mw)
        self._sums = (*_SUMS, *self._billed, *self._counted, *self._limits)
        self._burners = {name: a for name, a in site.assets.items() if isinstance(a, Fuelled)}
        self._open = [0.0] * (len(_MEANS) + len(self._sums) + 3 * len(plant.twins) + 2 * len(self._burners))
        self._rows = array("d")
        self._readings: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._buying_ahead = [t for t in plant.twins.values() if t.stored_electricity_mwh is not None]
        self._stored = array("d", self._stored_mwh())  # at the start, and at each row's end
        self._first_heat_mwh = {name: twin.stored_mwh for name, twin in plant.twins.items()}
        self._paid = {name: dict.fromkeys(_PAID, 0.0) for name in plant.twins}  # over the whole run
        self._off_network = [twin for twin in plant.twins.values() if not twin.heat_shares]
        self._not_netted = [
            t for t in plant.twins.values() if not site.grid_connections[t.connection].netting
        ]
        self._fleets = [twin for twin in plant.twins.values() if isinstance(twin, WaterHeatersTwin)]
        self._last: Tick | None = None  # of the open row
        self.asset_ticks = self.local_control_ticks = self.limit_violations = 0
        self._examples: list[str] = []
        self.quarters = Quarters(start_s)  # only on a site with a position

    def add(self, tick: Tick, outcome: TickOutcome) -> None:
        site, hours, end_s = self._site, tick.length_s / HOUR_S, tick.start_s + tick.length_s
        self._last = tick
        if site.has_calendar:
            dated = derive(site, tick.conditions, tick.start_s)
            tick = tick._replace(conditions={**dated, **timed_fees(site, dated, tick.start_s, end_s)})
        assets_mw = {twin.name: twin.electricity_mw for twin in self._not_netted}
        energy_eur, fees_eur = electricity_costs(site, tick.conditions, outcome.import_mw, hours, assets_mw)
        peak_eur = raise_peaks(site, self._peaks, outcome.import_mw, end_s) if self._peaks else 0.0
        electricity_eur = energy_eur + fees_eur + peak_eur
        paid_eur = electricity_eur + sum(outcome.running_cost_eur.values())
        counted = _count(self._plant, tick, outcome, paid_eur) if self._counted else {}
        for name, counts in self._asset_counts.items():
            twin = self._plant.twins[name]
            for key, amount in (*twin.counted.items(), ("unmet_mwh", twin.unmet_mw * hours)):
                counts[key] += amount
        for fleet in self._fleets:
            fleet.book("cost_eur", float(paid_eur_mwh(site, fleet.name, tick.conditions)))
        bought_mw = sold_mw = 0.0
        for import_mw in outcome.import_mw.values():
            bought_mw += max(import_mw, 0.0)
            sold_mw += max(-import_mw, 0.0)
        if site.market.has_position:
            self.quarters.add(end_s, bought_mw - sold_mw)
        unmet_mw = sum(twin.unmet_mw for twin in self._plant.twins.values())
        own_load_mw = sum(twin.heat_mw + twin.unmet_mw for twin in self._off_network)
        amounts = [
            tick.conditions[PRICE] * hours,
            (own_load_mw + sum(outcome.load_mw.values())) * hours,
            (unmet_mw + sum(max(gap_mw, 0.0) for gap_mw in outcome.gap_mw.values())) * hours,
            sum(max(-gap_mw, 0.0) for gap_mw in outcome.gap_mw.values()) * hours,
            bought_mw * hours,
            sold_mw * hours,
            electricity_eur,
            paid_eur - counted.get("sales_eur", 0.0),
            *(fees_eur if name == "fees_eur" else peak_eur for name in self._billed),
            *(counted[name] for name in self._counted),
            *(tick.conditions[name] * hours for name in self._limits),
        ]
        for name, twin in self._plant.twins.items():
            amounts += (twin.heat_mw * hours, twin.electricity_mw * hours, outcome.running_cost_eur[name])
            paid = self._paid[name]
            paid["starts_eur"] += twin.starts_eur
            if mwh := twin.electricity_mw * hours:
                paid["electricity_eur"] += mwh * tick.conditions[PRICE]
                paid["taxes_eur"] += mwh * float(site.assets[name].levies_eur_mwh(tick.conditions))
        for name, burner in self._burners.items():
            mwh = self._plant.twins[name].fuel_mw * hours
            amounts += (mwh, mwh and mwh * float(burner.burnt_eur_mwh(tick.conditions)))
        self._open = list(map(add, self._open, amounts))

        self.asset_ticks += len(self._plant.twins)
        self.local_control_ticks += len(outcome.on_local_control)
        self.limit_violations += len(outcome.breaches)
        for breach in outcome.breaches[: _MOST_EXAMPLES - len(self._examples)]:
            self._examples.append(f"{format_time(tick.start_s)} {breach}")
        if floor_time(end_s, site.control.step_s) > tick.start_s:
            self._close_row()

    def record(self, recorded: Mapping[str, Series]) -> RunRecord:
        """`recorded` has the prices, load and weather by which stored energy is valued."""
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
        for name in self._burners:
            assets[name] |= {"fuel_mw": next(columns) / grid.hours, "fuel_eur": next(columns)}
        for name, more_eur in surcharges_eur(self._site, grid, assets).items():
            totals["cost_eur"] = totals["cost_eur"] + more_eur
            assets[name] |= {key: assets[name][key] + more_eur for key in ("running_cost_eur", "fuel_eur")}
        for (name, point), readings in self._readings.items():
            assets[name][point] = np.array(readings)
        site, stored = self._site, np.array(self._stored).reshape(len(grid) + 1, -1)
        heat_mwh, *ahead_mwh = (stored - stored[0]).T
        means = {name: recorded[name].means(grid.edges_s) for name in site.series_needed}
        series = derive(site, means, grid.starts_s)
        heat_eur_mwh, ahead_eur = np.append(0.0, heat_value_eur_mwh(site, grid, series)), 0.0 * heat_mwh
        stored_eur = {
            name: (twin.stored_mwh - self._first_heat_mwh[name]) * float(heat_eur_mwh[-1])
            for name, twin in self._plant.twins.items()
        }
        for twin, mwh in zip(self._buying_ahead, ahead_mwh, strict=True):
            worth_eur = mwh[1:] * electricity_value_eur_mwh(site, grid, series, twin.name)
            ahead_eur[1:] += worth_eur
            stored_eur[twin.name] += float(worth_eur[-1:].sum())
        totals["stored_eur"] = np.diff(heat_mwh * heat_eur_mwh + ahead_eur)
        ahead = {
            "stored_electricity_mwh": float(sum(mwh[-1] for mwh in ahead_mwh)),
            "stored_electricity_eur": float(ahead_eur[-1]),
        }
        return RunRecord(
            site,
            grid,
            totals,
            assets,
            float(heat_mwh[-1]),
            self.asset_ticks,
            self.local_control_ticks,
            self.limit_violations,
            tuple(self._examples),
            ahead if ahead_mwh else {},
            stored_heat_eur_mwh=float(heat_eur_mwh[-1]),
            asset_counts={name: dict(counts) for name, counts in self._asset_counts.items()},
            households={
                fleet.name: with_stored_eur(fleet.households(), site, grid, series, fleet.name)
                for fleet in self._fleets
            },
            asset_costs={name: self._own_costs(name, columns) for name, columns in assets.items()},
            asset_stored_eur=stored_eur,
        )

    def _own_costs(self, name: str, columns: Mapping[str, Floats]) -> dict[str, float]:
        """A twin reports one running cost. What of it is not fuel, taxes or starts is its upkeep."""
        paid = {key: float(eur) for key, eur in self._paid[name].items()}
        fuel_eur = float(np.sum(columns.get("fuel_eur", 0.0)))
        named_eur = fuel_eur + paid["taxes_eur"] + paid["starts_eur"]
        return paid | {
            "fuel_eur": fuel_eur,
            "upkeep_eur": float(columns["running_cost_eur"].sum()) - named_eur,
        }

    def _close_row(self) -> None:
        tick, self._last = self._last, None
        if tick is None:
            return
        end_s = tick.start_s + tick.length_s
        self._edges_s.append(end_s)
        self.quarters.close()
        self._rows.extend(self._open)
        self._stored.extend(self._stored_mwh())
        self._open = [0.0] * len(self._open)
        for name, values in self._plant.readings(end_s, tick.conditions).items():
            for point, value in (values | self._plant.twins[name].unmeasured()).items():
                if point not in _NO_READINGS:
                    self._readings[name, point].append(value)

    def _stored_mwh(self) -> list[float]:
        """All the heat, and then the electricity of each twin that can buy ahead."""
        heat_mwh = sum(twin.stored_mwh for twin in self._plant.twins.values())
        return [heat_mwh, *(twin.stored_electricity_mwh or 0.0 for twin in self._buying_ahead)]


def _counted_by(site: Site) -> list[str]:
    """The totals that a site counts or aims for besides its cost."""
    kept = {
        "co2_t": site.emits,
        "sales_eur": any(table.sales_eur_mwh for table in site.heat_networks.values()),
        "cash_flow_eur": site.objective.kind == "cash_flow",
        "mismatch_mwh": site.objective.kind == "matching",
    }
    kept |= {name: True for asset in site.assets.values() for name in asset.counts}
    return [name for name, is_kept in kept.items() if is_kept]


def _count(plant: Plant, tick: Tick, outcome: TickOutcome, paid_eur: float) -> dict[str, float]:
    """`paid_eur` is all that the tick cost before heat sales."""
    site, hours = plant.site, tick.length_s / HOUR_S
    served_mw = {name: load_mw - max(outcome.gap_mw[name], 0.0) for name, load_mw in outcome.load_mw.items()}
    sales_eur = heat_sales_eur(site, tick.conditions, hours, served_mw)
    flows = {n: {"electricity_mw": t.electricity_mw, "fuel_mw": t.fuel_mw} for n, t in plant.twins.items()}
    counted: dict[str, float] = {}
    for twin in plant.twins.values():
        for key, amount in twin.counted.items():
            counted[key] = counted.get(key, 0.0) + amount
    counted |= {"co2_t": float(emissions_t_per_h(site, flows)) * hours, "sales_eur": sales_eur}
    if site.objective.kind not in ("cash_flow", "matching"):
        return counted
    cash_flow_eur, residual_mw = sales_eur - paid_eur, site.objective.other_load_mw(tick.conditions)
    for name, twin in plant.twins.items():
        if site.assets[name].burns_fuel:  # its costs and its earnings are somebody else's
            sales_eur_mwh = value_of(site.heat_networks[twin.network].sales_eur_mwh, tick.conditions)
            earned_eur_h = sales_eur_mwh * twin.heat_mw - tick.conditions[PRICE] * twin.electricity_mw
            cash_flow_eur += outcome.running_cost_eur[name] - earned_eur_h * hours
        else:
            residual_mw += twin.electricity_mw - twin.unused_mw
    return counted | {"cash_flow_eur": cash_flow_eur, "mismatch_mwh": abs(residual_mw) * hours}
