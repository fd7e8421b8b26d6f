"""How much of what hindsight could gain over the best fixed curve the supply optimiser captures.

examples/billund-network.toml, whose network is assumed, runs in closed loop with causal forecasts. The
optimum knows all prices, loads and the twin's physics. It keeps the ramp, the hottest supply and the pumps'
limit. It has no budget of cycles, and may be cold in as many hours as the curve is, by any amount.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.common import timed, verdict
from benchmarks.network_optimum import Hindsight
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.site.flaws import IDEAL, Flaws, PlantFlaws
from heatpilot.model.time import parse_time
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.fair_baseline import FixedCurves
from heatpilot.simulators.network.replay import replay
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation
from tests.support.fixed_curve import corrected_eur, run_on_curve
from tests.support.needs import DATA_DIR, ROOT

PIPES = "pipes"
WHOLE = ("2025-03-05", "2026-01-01")
# The twin's volume and losses as shares of the site file's, and the least capture.
CASES = {
    "stated": (1.0, 1.0, 0.75),
    "high": (1.3, 1.3, 0.6),
    "low": (0.7, 0.7, 0.6),
    "long": (1.3, 0.7, 0.6),
    "leaky": (0.7, 1.3, 0.6),
}


def flaws_in(site, case):
    """The network's and the load's sensors are those of a rough plant. The producers stay ideal."""
    if case == "stated":
        return IDEAL
    (volume, loss, _), seed = CASES[case], list(CASES).index(case)
    rough = flaws_of(site, "rough", seed)
    sensors = PlantFlaws({name: rough.of(name) for name in (PIPES, "site")}, seed)
    return sensors.overlaid({PIPES: Flaws(volume_factor=volume, loss_factor=loss)})


def no_warmer(curves, curve, cold_h):
    """The curve, lowered as little as gives it at least `cold_h`."""
    for lower_k in np.arange(0.0, 10.0, 0.005).reshape(-1, 20):
        courses_c = curves.course_c(curve)[:, None] - lower_k
        enough = replay(curves.demand, courses_c).cold_h.sum(axis=0) >= cold_h
        if enough.any():
            return (np.array(curve) - [0, lower_k[enough][0]]).round(3).tolist()
    raise AssertionError("no curve is as cold as the optimiser")


def loss_share(run):
    sent_mwh = run.energy_mwh("heat_load_mw") - run.assets[PIPES]["heat_mw"] @ run.grid.hours
    return run.totals["network_loss_mwh"].sum() / sent_mwh


def show(label, run):
    print(
        f"  closed loop, {label}: {corrected_eur(run):,.0f} EUR; "
        f"supply {run.assets[PIPES]['supply_c'].mean():.2f} °C, losses {loss_share(run):.1%}, "
        f"{run.totals['cold_customer_h'].sum():.1f} cold hours, {run.energy_mwh('unmet_mw'):.2f} MWh unmet, "
        f"{run.energy_mwh('dumped_mw'):.2f} dumped, {run.limit_violations} violations",
        flush=True,
    )


def show_trial(trial, label="  round"):
    print(
        f"  {label}: {trial.cost_eur:,.0f} EUR; supply {trial.course_c.mean():.2f} °C, "
        f"{trial.cold_h:.1f} cold hours, {trial.deepest_k:.2f} K at most in those not allowed, "
        f"{trial.lacking_mwh:.2f} MWh lacking",
        flush=True,
    )


def check_split(simulation, fixed, account):
    """Returns the run under rules."""
    by_rules = simulation()
    run_closed_loop(by_rules, "rules")
    rules = by_rules.record()
    planned = run_on_curve(simulation(), PIPES, rules.site.heat_networks["main"].supply_curve)
    show("rules on the site's curve", rules)
    show("planned on the site's curve", planned)
    print(
        f"  planning gains {corrected_eur(rules) - corrected_eur(planned):,.0f} EUR, "
        f"and the better curve {corrected_eur(planned) - corrected_eur(fixed):,.0f}; "
        f"a backtest estimates {account.best.better_curve_eur:,.0f} for the curve"
    )
    return rules


def score(case, site, period, given):
    def simulation():
        return Simulation(site, *period, flaws=flaws_in(site, case))

    print(case, *flaws_in(site, case).described(), sep="\n  ", flush=True)
    optimised = simulation()
    told = []
    run_closed_loop(optimised, "milp", lambda _: told.append(optimised.plant.setpoints.get(PIPES)))
    run = optimised.record()
    show("optimiser", run)
    cold_h, curves = run.totals["cold_customer_h"].sum(), FixedCurves(optimised, run, PIPES)
    account = curves.account()
    curve = no_warmer(curves, account.best.points, cold_h)
    fixed = run_on_curve(simulation(), PIPES, curve)
    show(f"best fixed curve {curve}", fixed)
    fixed_cold_h, gain_eur = fixed.totals["cold_customer_h"].sum(), corrected_eur(fixed) - corrected_eur(run)
    print(
        f"  the optimiser gains {gain_eur:,.0f} EUR; a backtest estimates "
        f"{account.best.following_load_eur:,.0f} from following the load "
        f"and {account.best.shifting_by_price_eur:,.0f} from shifting by price"
    )

    hindsight = Hindsight(site, PIPES, run.grid, curves.series, curves.demand)
    on_curve = hindsight.plan(curves.course_c(curve))
    show_trial(on_curve, "hindsight, that curve")
    told_c = np.where(
        told, [order.values["supply_c"] if order else 0 for order in told], account.site_curve_c
    )
    as_run = hindsight.plan(told_c)
    show_trial(as_run, "hindsight, the optimiser's course")
    best = hindsight.optimum(on_curve.course_c, fixed_cold_h, given.rounds, log=show_trial)
    show_trial(best, "hindsight, optimum")
    if "restart" in given.checks:
        again = hindsight.optimum(told_c, fixed_cold_h, given.rounds, log=show_trial)
        show_trial(again, "hindsight, optimum from the optimiser's course")
        best = min(best, again, key=lambda trial: trial.cost_eur)

    possible_eur, least = on_curve.cost_eur - best.cost_eur, CASES[case][2]
    # Two closed loops also differ by chance, in when their units start. This figure is free of that.
    course_eur = on_curve.cost_eur - as_run.cost_eur
    print(f"  with production in hindsight, the optimiser's course captures {course_eur / possible_eur:.1%}")
    text = f"{gain_eur / possible_eur:.1%}, {gain_eur:,.0f} of {possible_eur:,.0f} EUR"
    missed = verdict(f"{case}: captures {least:.0%}: {text}", gain_eur >= least * possible_eur)
    is_fair = cold_h <= fixed_cold_h + 1e-3 and not run.limit_violations
    missed += verdict(f"{case}: no violation, and no more cold hours than the curve", is_fair)
    if "split" in given.checks:
        share = loss_share(check_split(simulation, fixed, account))
        if case == "stated" and (given.start, given.end) == WHOLE:
            missed += verdict(f"the site's curve loses 18 to 25 %: {share:.1%}", 0.18 <= share <= 0.25)
    return missed


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bench_network_optimum", description=__doc__)
    parser.add_argument("cases", nargs="*", default=["stated", "high", "low"], help=", ".join(CASES))
    parser.add_argument("--start", default=WHOLE[0])
    parser.add_argument("--end", default=WHOLE[1])
    parser.add_argument("--site", type=Path, default=ROOT / "examples" / "billund-network.toml")
    billund = [DATA_DIR / "billund-2025.csv", DATA_DIR / "dk1-2025.csv"]
    parser.add_argument("--data", type=Path, nargs="+", default=billund)
    parser.add_argument("--rounds", type=int, default=16, help="of the search for the optimum")
    checks = "the split against closed loops; the optimum from the optimiser's own course"
    parser.add_argument("--checks", nargs="*", choices=["split", "restart"], default=["split"], help=checks)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    site = load_site(given.site)
    period = select_period(load_data(given.data, site), site, parse_time(given.start), parse_time(given.end))
    with timed() as took:
        missed = sum(score(case, site, period, given) for case in given.cases)
    print(f"{took.cpu_s:.0f} s of CPU")
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main())
