"""How much of what hindsight could gain over the best fixed curve the supply optimiser captures.

examples/billund-network.toml, whose network is assumed, runs in closed loop with causal forecasts. The
optimum knows all prices, loads and the twin's physics. It keeps the ramp, the hottest supply and the pumps'
limit. It has no budget of cycles, and may be cold in as many hours as the curve is, by any amount.
"""

import argparse
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import timed, verdict
from benchmarks.network_optimum import Hindsight
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.site.flaws import IDEAL, Flaws, PlantFlaws
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.fair_baseline import FixedCurves, best_fixed_curve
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


def no_warmer(pieces, curve, cold_h):
    """The curve, lowered as little as gives it at least `cold_h`."""
    for lower_k in np.arange(0.0, 10.0, 0.005).reshape(-1, 20) if cold_h else ():
        flows = (replay(piece.demand, piece.course_c(curve)[:, None] - lower_k) for piece in pieces)
        if (enough := sum(each.cold_h.sum(axis=0) for each in flows) >= cold_h).any():
            return (np.array(curve) - [0, lower_k[enough][0]]).round(3).tolist()
    return curve


def total(runs, key):
    return sum(run.summary()[key] for run in runs)


def loss_share(runs):
    spared_mwh = sum(run.assets[PIPES]["heat_mw"] @ run.grid.hours for run in runs)
    return total(runs, "network_loss_mwh") / (total(runs, "heat_demand_mwh") - spared_mwh)


def show(label, runs):
    """Returns their cost."""
    cost_eur, supply_c = sum(map(corrected_eur, runs)), np.hstack([r.assets[PIPES]["supply_c"] for r in runs])
    print(
        f"  closed loop, {label}: {cost_eur:,.0f} EUR; supply {supply_c.mean():.2f} °C, "
        f"losses {loss_share(runs):.1%}, {total(runs, 'cold_customer_h'):.1f} cold hours, "
        f"{total(runs, 'unmet_mwh'):.2f} MWh unmet, {total(runs, 'limit_violations')} violations",
        flush=True,
    )
    return cost_eur


def show_trials(label, *trials):
    """Returns their cost."""
    cost_eur, supply_c = sum(t.cost_eur for t in trials), np.hstack([t.course_c for t in trials])
    print(
        f"  hindsight, {label}: {cost_eur:,.0f} EUR; supply {supply_c.mean():.2f} °C, "
        f"{sum(t.cold_h for t in trials):.1f} cold hours, {sum(t.short_k_h for t in trials):.1f} K h short "
        f"in those not allowed, {sum(t.lacking_mwh for t in trials):.2f} MWh lacking",
        flush=True,
    )
    return cost_eur


def optimised(simulation):
    """The finished run, and the setpoints of its supply."""
    told = []
    run_closed_loop(simulation, "milp", lambda _: told.append(simulation.plant.setpoints.get(PIPES)))
    piece = FixedCurves(simulation, simulation.record(), PIPES)
    orders = zip(told, piece.demand.steps.curve_c, strict=True)
    return piece, np.array([order.values["supply_c"] if order else curve_c for order, curve_c in orders])


def optimum_eur(hindsights, starts_c, cold_h, rounds):
    """The cold hours are rounded up, and go to the pieces in which they gain the most."""
    log = partial(show_trials, "round") if len(hindsights) == 1 else lambda _: None
    best = [each.optimum(rounds, log, start_c) for each, start_c in zip(hindsights, starts_c, strict=True)]
    cost_eur = show_trials("optimum with no cold hour allowed", *best)
    if not (count := math.ceil(round(cold_h, 2))):
        return cost_eur
    least_eur_k = np.sort(np.hstack([trial.margin_eur_k for trial in best]))[-count]
    for place, (each, trial) in enumerate(zip(hindsights, best, strict=True)):
        if own := min(int((trial.margin_eur_k >= least_eur_k).sum()), count):
            best[place] = min(trial, each.with_cold_steps(trial, own, log), key=lambda t: t.cost_eur)
    return show_trials(f"optimum with {count} cold hours allowed", *best)


def score(case, site, periods, given):
    def simulations():
        return [Simulation(site, *period, flaws=flaws_in(site, case)) for period in periods]

    print(case, *flaws_in(site, case).described(), sep="\n  ", flush=True)
    pieces, told_c = zip(*map(optimised, simulations()), strict=True)
    runs = [piece.run for piece in pieces]
    run_eur, cold_h = show("optimiser", runs), total(runs, "cold_customer_h")
    curve = no_warmer(pieces, best_fixed_curve(pieces), cold_h)
    fixed = [run_on_curve(simulation, PIPES, curve) for simulation in simulations()]
    fixed_eur, fixed_cold_h = show(f"best fixed curve {curve}", fixed), total(fixed, "cold_customer_h")
    estimates = [piece.account(curve).best for piece in pieces]
    print(
        f"  a backtest's split: a better curve {sum(e.better_curve_eur for e in estimates):,.0f} EUR, "
        f"following the load {sum(e.following_load_eur for e in estimates):,.0f}, "
        f"shifting by price {sum(e.shifting_by_price_eur for e in estimates):,.0f}"
    )

    hindsights = [Hindsight(site, PIPES, piece.run.grid, piece.series, piece.demand) for piece in pieces]
    on_curve_eur = show_trials(
        "that curve", *map(Hindsight.plan, hindsights, (p.course_c(curve) for p in pieces))
    )
    course_eur = show_trials("the optimiser's course", *map(Hindsight.plan, hindsights, told_c))
    starts = [[None] * len(pieces), *[told_c] * ("restart" in given.checks)]
    best_eur = min(optimum_eur(hindsights, starts_c, fixed_cold_h, given.rounds) for starts_c in starts)

    gain_eur, possible_eur, least = fixed_eur - run_eur, on_curve_eur - best_eur, CASES[case][2]
    # Two closed loops also differ by chance, in when their units start. This figure is free of that.
    print(f"  with production in hindsight, it captures {(on_curve_eur - course_eur) / possible_eur:.1%}")
    text = f"{gain_eur / possible_eur:.1%}, {gain_eur:,.0f} of {possible_eur:,.0f} EUR"
    missed = verdict(f"{case}: captures {least:.0%}: {text}", gain_eur >= least * possible_eur)
    is_fair = cold_h <= fixed_cold_h + 0.05 and not total(runs, "limit_violations")
    missed += verdict(f"{case}: no violation, and no more cold hours than the curve", is_fair)
    if "split" in given.checks:
        for simulation in (by_rules := simulations()):
            run_closed_loop(simulation, "rules")
        rules, usual = [each.record() for each in by_rules], site.heat_networks["main"].supply_curve
        rules_eur = show("rules on the site's curve", rules)
        planned_eur = show("planned on it", [run_on_curve(each, PIPES, usual) for each in simulations()])
        print(
            f"  the split by closed loops: planning {rules_eur - planned_eur:,.0f} EUR, "
            f"a better curve {planned_eur - fixed_eur:,.0f}, the optimiser {gain_eur:,.0f}"
        )
        if case == "stated" and (given.start, given.end, given.fortnights) == (*WHOLE, None):
            share = loss_share(rules)
            missed += verdict(f"the site's curve loses 18 to 25 %: {share:.1%}", 0.18 <= share <= 0.25)
    return missed


def spans_s(given):
    start_s, end_s = parse_time(given.start), parse_time(given.end)
    if not given.fortnights:
        return [(start_s, end_s)]
    middles_s = start_s + (np.arange(given.fortnights) + 0.5) / given.fortnights * (end_s - start_s)
    return [(day_s - 7 * DAY_S, day_s + 7 * DAY_S) for day_s in (middles_s // DAY_S * DAY_S).tolist()]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bench_network_optimum", description=__doc__)
    parser.add_argument("cases", nargs="*", default=["stated", "high", "low"], help=", ".join(CASES))
    parser.add_argument("--start", default=WHOLE[0])
    parser.add_argument("--end", default=WHOLE[1])
    parser.add_argument("--fortnights", type=int, help="only so many, evenly spread, with one curve for all")
    parser.add_argument("--site", type=Path, default=ROOT / "examples" / "billund-network.toml")
    billund = [DATA_DIR / "billund-2025.csv", DATA_DIR / "dk1-2025.csv"]
    parser.add_argument("--data", type=Path, nargs="+", default=billund)
    parser.add_argument("--rounds", type=int, default=18, help="of the search for the optimum")
    checks = "the split against closed loops; the optimum from the optimiser's own course"
    parser.add_argument("--checks", nargs="*", choices=["split", "restart"], default=["split"], help=checks)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    site = load_site(given.site)
    dataset = load_data(given.data, site)
    periods = [select_period(dataset, site, *span_s) for span_s in spans_s(given)]
    with timed() as took:
        missed = sum(score(case, site, periods, given) for case in given.cases)
    print(f"{took.cpu_s:.0f} s of CPU")
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main())
