"""Noisy logs of the network's twin and of the flexibility function, whose true parameters are known."""

from functools import cache

import numpy as np

from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.physics.pipes import FlexibilityFunction, respond
from heatpilot.model.series import Dataset, Series
from heatpilot.model.time import DAY_S
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, curve, gas, make_data, make_site

# Volume, loss, mean load, return temperature and the log's step.
NETWORKS = {"city": (68_095, 2.0, 1200, 35, 600), "town": (900, 0.06, 25, 45, 300)}
FUNCTIONS = {
    "paper": {"capacity_h": 0.4, "share": 1.0, "phi": 4, "k": 5, "edge": 50, "mu": 0.5},
    "slow": {"capacity_h": 1.2, "share": 0.6, "phi": 2.5, "k": 7, "edge": 12, "mu": 0.35},
}


def network_site(name, **keys):
    """By default with wrong values, as before a calibration."""
    volume_m3, _, load_mw, return_c, _ = NETWORKS[name]
    pipes = {"kind": "network", "volume_m3": 2 * volume_m3, "ramp_k_per_h": 10, **keys}
    return make_site(tables=curve(return_c=return_c), gas=gas(4 * load_mw), net=pipes)


def _weather(random, days, load_mw):
    hours = np.arange(24 * days)
    outdoor_c = 6 * np.sin(hours / 30 + random.uniform(0, 6)) - 2 * np.cos(hours * np.pi / 12) - 2
    daily = 0.12 * np.sin(hours * np.pi / 12) + random.normal(0, 0.02, len(hours))
    return outdoor_c, load_mw * (1 - 0.03 * outdoor_c + daily)


def _held(random, rows, least, most, levels):
    return np.repeat(random.choice(levels, rows), random.integers(least, most, rows))[:rows]


@cache
def twin_log(name, seed=0, raise_k=10, days=9):
    """Exact columns. The supply steps between the curve and `raise_k` above it, after 2 to 8 hours."""
    volume_m3, loss, load_mw, return_c, step_s = NETWORKS[name]
    random, site = np.random.default_rng(seed), network_site(name, volume_m3=volume_m3, loss_mw_per_k=loss)
    outdoor_c, loads_mw = _weather(random, days, load_mw)
    data = make_data([50] * len(loads_mw), loads_mw, outdoor_c=outdoor_c)
    simulation, each = Simulation(site, data, T0, T0 + days * DAY_S, step_s), 3600 // step_s
    outdoor_c, loads_mw = outdoor_c.repeat(each), loads_mw.repeat(each)
    twin, rows, told_c = simulation.plant.twins["net"], [], 80 - outdoor_c[0]
    for wanted_c in 80 - outdoor_c + raise_k * _held(random, len(loads_mw), 2 * each, 8 * each, [0, 0.5, 1]):
        simulation.inputs()
        now_s, before_c = simulation.time_s, twin.far_c
        told_c = np.clip(wanted_c, told_c - 10 / each, told_c + 10 / each)
        simulation.receive(Setpoint("net", now_s, now_s + step_s, "test", 1, {"supply_c": told_c}))
        simulation.advance()
        produced_mw = simulation.plant.twins["gas"].heat_mw
        rows.append(
            (twin.imposes()["main/supply_c"], (before_c + twin.far_c) / 2, produced_mw, twin.flow_m3_h)
        )
    columns = dict(
        zip(("supply_c", "far_supply_c", "produced_mw", "flow_m3_h"), np.array(rows).T, strict=True)
    )
    return columns | {"heat_load_mw": loads_mw, "outdoor_c": outdoor_c, "return_c": 0 * loads_mw + return_c}


@cache
def response_log(name, seed=0, strength=1.0, days=9):
    """Quarter-hours of the controller's own integrator, for a peak of 2000 MW and a band of ±5 K."""
    random, keys = np.random.default_rng(seed), FUNCTIONS[name]
    outdoor_c, load_mw = (values.repeat(4) for values in _weather(random, days, 1000))
    penalty = strength * _held(random, len(load_mw), 2, 20, [-1, -0.6, -0.3, 0, 0.3, 0.6, 1])
    inputs = penalty, load_mw / 2000, np.full(len(load_mw), 0.25)
    state, demand = respond(FlexibilityFunction(**keys), keys["capacity_h"], 0.5, *inputs)
    columns = {"supply_c": 75 - outdoor_c + 10 * state, "produced_mw": 2000 * demand, "penalty": penalty}
    return columns | {"heat_load_mw": load_mw, "outdoor_c": outdoor_c}


def spoiled(columns, seed, without=(), days=9):
    """With noise, offsets, meters that disagree, 0.5 % of wild readings, 2 % of empty cells, and outages."""
    random, series = np.random.default_rng(seed + 100), {}
    for name, exact in columns.items():
        count, values = len(exact), exact.copy()
        if name.endswith("_c"):
            values += random.normal(0, 0.2, count) + random.uniform(-1, 1)
        elif name.endswith("_mw"):
            values *= random.normal(1, 0.01, count) + random.uniform(-0.02, 0.02)
        if name != "penalty":
            wild = random.random(count) < 0.005
            values[wild] *= random.choice([0, 1.5], wild.sum())
            values[random.random(count) < 0.02] = np.nan
        first = random.integers(count)
        values[first : first + count // days // 6] = np.nan
        if name not in ("flow_m3_h", *without):
            series[name] = Series.regular(T0, days * DAY_S / count, values)
    return Dataset(series, "test log", synthetic=True)


@cache
def physical_log(seed=0, days=9):
    """Another plant than the twin: 2000 m3 and 0.08 MW/K, most customers near, the return moving, and all of
    the cooling and the curve's own movement in the heat balance. Parcels are followed minute by minute."""
    random, mwh_per_k = np.random.default_rng(seed), 2000 * 4.2 / 3600
    outdoor_c, load_mw = (values.repeat(60) for values in _weather(random, days, 40))
    minutes = np.arange(len(load_mw))
    raised_k = 10 * _held(random, len(minutes) // 5, 24, 96, [0, 0.5, 1]).repeat(5)
    supply_c = np.convolve(np.pad(80 - outdoor_c + raised_k, (59, 0), "edge"), np.ones(60) / 60, "valid")
    return_c = 42 - 0.3 * outdoor_c
    shares, distances = np.array([0.5, 0.25, 0.15, 0.1]), mwh_per_k * np.array([0.4, 1.0, 1.8, 2.8])
    marks, rows = np.zeros(len(minutes) + 1), []
    for now in minutes:
        sent = np.maximum(marks[: now + 1].searchsorted(marks[now] - distances) - 1, 0)
        arriving_c = 8 + (supply_c[sent] - 8) * np.exp(-0.08 / mwh_per_k * (now - sent) / 60)
        flow_mw_per_k = load_mw[now] / (shares @ arriving_c - return_c[now])
        marks[now + 1] = marks[now] + flow_mw_per_k / 60
        rows.append(
            (arriving_c[-1], flow_mw_per_k * (supply_c[now] - return_c[now]), flow_mw_per_k * 3600 / 4.2)
        )
    columns = dict(zip(("far_supply_c", "produced_mw", "flow_m3_h"), np.array(rows).T, strict=True))
    columns |= {"supply_c": supply_c, "return_c": return_c, "heat_load_mw": load_mw, "outdoor_c": outdoor_c}
    return {name: values.reshape(-1, 10).mean(axis=1) for name, values in columns.items()}
