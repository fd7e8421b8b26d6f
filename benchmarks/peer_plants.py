"""One window of the benchmark's plants in PyPSA and in oemof.solph. They share no code with heatpilot.

The plant is examples/reference.toml. With commitment it gains a CHP unit and a minimum load of its pump.
"""

import logging
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyomo
import pypsa
from oemof import solph

FEE_EUR_MWH, FUEL_EUR_MWH = 15, 45
TANK_MWH, TANK_MW, END_MWH = 5000, 400, 2500
CHP_HEAT_MW, CHP_POWER_MW, CHP_FUEL_MW = 420, 380, 800 / 0.88
PLENTY_MW = 1e5


class Commitment(NamedTuple):
    min_load: float
    start_eur: float
    up_h: float
    down_h: float


COMMITMENTS = {"hp": Commitment(0.3, 1000, 0, 0), "chp": Commitment(0.4, 9000, 4, 2)}


class Case(NamedTuple):
    step_h: float
    price_eur_mwh: np.ndarray
    load_mw: np.ndarray
    level_mwh: float
    units: dict  # for each with commitment: whether it runs, and for how many steps it has been so
    gap: float


def quieten():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def pypsa_cost_eur(case):
    def commitment(name):
        if name not in case.units:
            return {}
        (runs, steps), unit = case.units[name], COMMITMENTS[name]
        return {
            "committable": True,
            "p_min_pu": unit.min_load,
            "start_up_cost": unit.start_eur,
            "min_up_time": round(unit.up_h / case.step_h),
            "min_down_time": round(unit.down_h / case.step_h),
            "up_time_before": steps * runs,
            "down_time_before": steps * (not runs),
        }

    price = pd.Series(case.price_eur_mwh)
    least_level = pd.Series([0.0] * (len(price) - 1) + [END_MWH / TANK_MWH])
    plant = pypsa.Network()
    plant.set_snapshots(price.index)
    plant.snapshot_weightings = plant.snapshot_weightings * case.step_h
    plant.add("Bus", ["power", "heat", "fuel", "water"])
    plant.add("Load", "city", bus="heat", p_set=pd.Series(case.load_mw))
    plant.add("Generator", "grid", bus="power", p_nom=PLENTY_MW, marginal_cost=price + FEE_EUR_MWH)
    plant.add("Generator", "gas supply", bus="fuel", p_nom=PLENTY_MW, marginal_cost=FUEL_EUR_MWH)
    plant.add("Link", "hp", bus0="power", bus1="heat", efficiency=3.0, p_nom=300 / 3.0, **commitment("hp"))
    plant.add("Link", "eb", bus0="power", bus1="heat", efficiency=0.99, p_nom=400 / 0.99)
    plant.add("Link", "gas", bus0="fuel", bus1="heat", efficiency=0.9, p_nom=3000 / 0.9)
    plant.add("Link", "pipe", bus0="heat", bus1="water", p_nom=TANK_MW, p_min_pu=-1)
    plant.add("Store", "tank", bus="water", e_nom=TANK_MWH, e_initial=case.level_mwh, e_min_pu=least_level)
    if "chp" in case.units:
        plant.add(
            "Generator", "sale", bus="power", p_nom=PLENTY_MW, p_min_pu=-1, p_max_pu=0, marginal_cost=price
        )
        plant.add(
            "Link", "chp", bus0="fuel", bus1="heat", bus2="power", p_nom=CHP_FUEL_MW,
            efficiency=CHP_HEAT_MW / CHP_FUEL_MW, efficiency2=CHP_POWER_MW / CHP_FUEL_MW, **commitment("chp"),
        )  # fmt: skip
    status = plant.optimize(
        io_api="direct", include_objective_constant=False, output_flag=False, mip_rel_gap=case.gap
    )
    assert status == ("ok", "optimal")
    return plant.objective


def oemof_cost_eur(case):
    def output(name, heat_mw):
        if name not in case.units:
            return solph.Flow(nominal_capacity=heat_mw)
        unit = COMMITMENTS[name]
        switch = solph.NonConvex(initial_status=int(case.units[name][0]), startup_costs=unit.start_eur)
        return solph.Flow(nominal_capacity=heat_mw, minimum=unit.min_load, nonconvex=switch)

    steps, parts = len(case.load_mw), solph.components
    times = pd.date_range("2000-01-01", periods=steps + 1, freq=pd.Timedelta(hours=case.step_h))
    plant = solph.EnergySystem(timeindex=times, infer_last_interval=False)
    power, heat, fuel = (solph.Bus(label=name) for name in ("power", "heat", "fuel"))
    makers = {
        name: parts.Converter(
            label=name,
            inputs={source: solph.Flow()},
            outputs={heat: output(name, heat_mw)},
            conversion_factors={heat: efficiency},
        )
        for name, source, heat_mw, efficiency in (
            ("hp", power, 300, 3.0),
            ("eb", power, 400, 0.99),
            ("gas", fuel, 3000, 0.9),
        )
    }
    if "chp" in case.units:
        makers["chp"] = parts.Converter(
            label="chp",
            inputs={fuel: solph.Flow()},
            outputs={heat: output("chp", CHP_HEAT_MW), power: solph.Flow()},
            conversion_factors={heat: CHP_HEAT_MW / CHP_FUEL_MW, power: CHP_POWER_MW / CHP_FUEL_MW},
        )
        plant.add(parts.Sink(label="sale", inputs={power: solph.Flow(variable_costs=-case.price_eur_mwh)}))
    plant.add(
        *(power, heat, fuel, *makers.values()),
        parts.Sink(label="city", inputs={heat: solph.Flow(nominal_capacity=1, fix=case.load_mw)}),
        parts.Source(
            label="grid", outputs={power: solph.Flow(variable_costs=case.price_eur_mwh + FEE_EUR_MWH)}
        ),
        parts.Source(label="gas supply", outputs={fuel: solph.Flow(variable_costs=FUEL_EUR_MWH)}),
        parts.GenericStorage(
            label="tank",
            inputs={heat: solph.Flow(nominal_capacity=TANK_MW)},
            outputs={heat: solph.Flow(nominal_capacity=TANK_MW)},
            nominal_capacity=TANK_MWH,
            initial_storage_level=min(case.level_mwh / TANK_MWH, 1.0),
            min_storage_level=[0.0] * steps + [END_MWH / TANK_MWH],
            balanced=False,
        ),
    )
    model = solph.Model(plant)
    model.run_times = pyomo.ConstraintList()
    for name in case.units:
        _keep_run_times(model, (makers[name], heat), COMMITMENTS[name], *case.units[name], case.step_h)
    model.solve(solver="highs", cmdline_options={"mip_rel_gap": case.gap})
    return pyomo.value(model.objective)


def _keep_run_times(model, flow, unit, runs, steps_so, step_h):
    """oemof.solph's own run times forbid a start near the window's end, which makes it another problem."""
    on, start = model.NonConvexFlowBlock.status, model.NonConvexFlowBlock.startup
    up, down = round(unit.up_h / step_h), round(unit.down_h / step_h)
    for step in model.TIMESTEPS:
        if step < (up if runs else down) - steps_so:
            on[*flow, step].fix(int(runs))
        if up > 1:
            starts = sum(start[*flow, k] for k in range(max(step - up + 1, 0), step + 1))
            model.run_times.add(starts <= on[*flow, step])
        if down > 1:
            starts = sum(start[*flow, k] for k in range(max(step - down + 1, 0), step + 1))
            model.run_times.add(starts <= 1 - (on[*flow, step - down] if step >= down else int(runs)))
