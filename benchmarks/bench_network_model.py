"""How well the controller's model of a pipe network predicts its twin, and the CPU that it takes.

The network is the example's. The load and the weather are Helsinki's of 2015, scaled down, and are known
ahead. The supply lies near the least that serves, with random raises of 4 to 14 K.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA_DIR, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.site.flaws import Flaws
from heatpilot.simulators.network.replay import demand_of, replay

LEADS_H = [1, 3, 6, 12]
SEASONS = {"February to April": range(24 * 14, 24 * 90), "June to August": range(24 * 120, 24 * 210)}
# Volume and losses over the site file's, and whether the sensors are rough.
CASES = {"ideal": (1.0, 1.0, False), "large, rough": (1.3, 0.7, True), "small, rough": (0.7, 1.3, True)}


def course_c(pipes, steps, loss_factor, chance):
    flow_mw_per_k = np.convolve(np.pad(steps.load_mw, (0, 5), "edge"), np.ones(6) / 6, "valid") / 25
    needs_c = [
        pipes.least_c(point, steps.outdoor_c)
        + 2
        + 55 * loss_factor * pipes.ways[point].loss_mw_per_k / flow_mw_per_k
        for point in pipes.critical_points
    ]
    raises_k = (chance.random(len(steps.hours)) < 0.035) * chance.uniform(4, 14, len(steps.hours))
    wanted_c = np.minimum(np.max(needs_c, axis=0) + np.convolve(raises_k, np.ones(4), "same"), 95)
    supply_c = steps.curve_c[0]
    return np.array([supply_c := np.clip(to_c, supply_c - 6, supply_c + 6) for to_c in wanted_c])


def readings(pipes, flows, is_rough, chance):
    columns = {key: getattr(flows, key)[:, 0] for key in ("supply_c", "return_c", "flow_m3_h")}
    columns |= {f"{p}_supply_c": flows.point_c[:, 0, i] for i, p in enumerate(pipes.critical_points)}
    table = pd.DataFrame(columns)
    if is_rough:
        flow_m3_h = table.flow_m3_h * chance.normal(1.03, 0.01, len(table))
        table = ((table + chance.normal(0, 0.2, table.shape)) * 2).round().div(2).assign(flow_m3_h=flow_m3_h)
    return table.to_dict("records")


def conditions(steps, row):
    """The weather is the coming hour's, and the load that of the hour before."""
    weather = {"main/curve_c": steps.curve_c[row + 1], "outdoor_c": steps.outdoor_c[row + 1]}
    return weather | {"main/load_mw": steps.load_mw[row]}


def score(site, data, label, volume_factor, loss_factor, is_rough):
    pipes, chance, hours = site.assets["pipes"], np.random.default_rng(1), np.ones(len(data))
    load_mw, flaws = (
        data.heat_load_mw.to_numpy() / 50,
        Flaws(volume_factor=volume_factor, loss_factor=loss_factor),
    )
    demand = demand_of(
        site, "pipes", 3600 * (hours.cumsum() - 1), hours, load_mw, data.outdoor_c.to_numpy(), flaws
    )
    steps = demand.steps
    setpoints_c = course_c(pipes, steps, loss_factor, chance)
    flows, values, found = replay(demand, setpoints_c[:, None]), {}, {}
    for row, reading in enumerate(readings(pipes, flows, is_rough, chance)[:-13]):
        values = reading | pipes.estimate(reading, values, conditions(steps, row), 3600.0 * (row + 1))
        if row % 5 == 0:
            rows = slice(row + 1, row + 13)
            known = load_mw[rows], steps.outdoor_c[rows], steps.curve_c[rows], hours[rows]
            ahead = pipes.model(values).predict(
                setpoints_c[rows], *known, from_c=setpoints_c[row], sigma_lead_h=12
            )
            heat_error = (flows.heat_mw[rows, 0] - ahead.heat_mw) / load_mw[rows] + 0 * ahead.point_c
            found[row] = flows.point_c[rows, 0].T - ahead.point_c, ahead.point_sigma_k, heat_error
    missed = 0
    for season, rows in SEASONS.items():
        errors_k, sigmas_k, heat_errors = np.stack([found[row] for row in rows if row in found], axis=1)
        by_lead_k = np.sqrt((errors_k**2).mean(axis=(0, 1)))[np.subtract(LEADS_H, 1)]
        below = (errors_k < -2.326 * sigmas_k).mean()
        print(
            f"{label}, {season}: {by_lead_k.round(2)} K at {LEADS_H} h, "
            f"median sigma {np.median(sigmas_k):.2f} K, "
            f"{below:.1%} below the 99 % bound, heat sent {np.sqrt((heat_errors**2).mean()):.1%} off"
        )
        missed += verdict("under 2 % below the 99 % bound", below < 0.02)
    print(f"{label}: volume and losses found {pipes.model(values).scales.round(2)}")
    return missed, values


def speed(pipes, values):
    known = {
        "main/curve_c": 75.0,
        "outdoor_c": 10.0,
        "main/load_mw": 12.0,
        "main/supply_c": values["supply_c"],
    }
    reading, start_s = {p: values[p] for p in pipes.points() if p in values}, pipes.model(values).time_s
    with timed() as estimating:
        for cycle in range(1000):
            values = reading | pipes.estimate(reading, values, {}, start_s + 10 * cycle)
    with timed() as dispatching:
        for _ in range(1000):
            pipes.actuators_in_cycle(known, values, {}, 1 / 360)
    one, model = np.ones(192), pipes.model(values)
    with timed() as predicting:
        for _ in range(100):
            ahead = model.predict(70 + 4 * np.sin(one.cumsum() / 8), 12 * one, 10 * one, 75 * one, one / 4)
            _ = ahead.point_c, ahead.point_sigma_k
    print(
        f"ms: estimate {estimating.cpu_s:.2f}, the cycle's heat {dispatching.cpu_s:.2f}, "
        f"192 steps with their sigmas {10 * predicting.cpu_s:.1f}; {len(values)} values"
    )
    return verdict("an estimate in under 0.5 ms", estimating.cpu_s < 0.5)


def main():
    site = load_site(Path(__file__).parents[1] / "examples" / "billund-network.toml")
    data = pd.read_csv(DATA_DIR / "helsinki-2015.csv").iloc[24 * 31 : 24 * 243]
    missed, values = zip(*(score(site, data, label, *case) for label, case in CASES.items()), strict=True)
    return sum(missed) + speed(site.assets["pipes"], values[0])


if __name__ == "__main__":
    sys.exit(main())
