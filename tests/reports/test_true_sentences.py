"""Each sentence about a unit or a store is read back, and held against the plan, setpoint and reading."""

import re
from collections import Counter
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.web.views.overview import _NoPast
from heatpilot.controller.core import Controller
from heatpilot.model.orders import AddDirective, SetMode, Signed
from heatpilot.model.time import parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.reports.explain.asset import explain_asset
from heatpilot.reports.explain.moment import Moment
from heatpilot.reports.explain.upcoming import upcoming_switches
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import scaled_to, synthetic_year
from tests.support.sites import T0, chp, electric, gas, make_data, make_site, pump, store

EXAMPLES = Path(__file__).parents[2] / "examples"
SIGNED = Signed("anna", "test")
N = r"(-?[\d,]+\.?\d*)"
EACH = rf"{N} \w+/MWh"
AT = r"(\d\d:\d\d(?: tomorrow| yesterday| on [\d-]+\d)?)"
NAME = r"([A-Z][\w ]*?)"
# What a MWh of heat costs, in the site's money, from the power price and the outdoor temperature.
BILLUND = {
    "hp": lambda price, c: (price + 84) / np.interp(c, [-5, 0, 22.5], [1.8, 2.2, 4]) + 40,
    "new": lambda price, _: (price + 84) / 0.99 + 14.5,
    "old": lambda price, _: (price + 84) / 0.99 + 15,
    "straw": lambda *_: 275 / 0.9 + 50,
    "engine": lambda price, _: 520 / 0.49 + 60 - 0.72 * (price - 5),
    "gas": lambda *_: 520 / 0.95 + 20,
}
EVERYTHING = {"gas": lambda *_: 50, "oil": lambda *_: 80}
MADE_UP = {
    "gas": lambda *_: 50,
    "chips": lambda *_: 30,
    "pump": lambda price, _: price / 2,
    "boiler": lambda price, _: price,
    "engine": lambda price, _: 30 - price / 2,
}


def moments(site, data, start_s, hours, policy, orders, tick_s=None):
    """One for each cycle of a closed loop. `orders` are given in the first."""
    found, snapshots = [], []

    class Solver(Driver):
        def solve(self, request):
            snapshots.append(request.snapshot)
            super().solve(request)

    class Loop(ClosedLoop):
        def inputs(self):
            return [*super().inputs(), *orders * (len(found) == 1)]

        def end_tick(self, *_):
            found.append(Moment.live(controller.last_cycle, controller.plan, snapshots[-1]))

    controller = Controller(site.with_control(mode="auto"))
    Loop(
        Simulation(site, data, start_s, start_s + hours * 3600, tick_s), Solver(controller, Planner(policy))
    ).run()
    return found


def random_orders(rng, site, start_s):
    orders = []
    for name in rng.choice(list(site.assets), 3, replace=False).tolist():
        main, from_s = site.rated[name][0], start_s + 1800 * int(rng.integers(2, 10))
        period = from_s, from_s + 1800 * int(rng.integers(1, 8))
        held = float(rng.choice([main.low, main.high]))
        orders += [
            [AddDirective(SIGNED, "outage", name, *period)],
            [AddDirective(SIGNED, "override", name, *period, held)],
            [SetMode(SIGNED, name, str(rng.choice(["shadow", "off", "manual"])))],
        ][rng.choice(3, p=[0.4, 0.4, 0.2])]
    return orders + [SetMode(SIGNED, None, "shadow")] * int(rng.random() < 0.15)


def made_up(seed):
    rng = np.random.default_rng(seed)
    runs = {
        "min_load": 0.4,
        "min_up": "3h",
        "min_down": "2h",
        "start_cost_eur": int(rng.choice([0, 50, 900])),
    }
    optional = {
        "chips": gas(12, 30, **runs),
        "pump": pump(**(runs if rng.random() < 0.3 else {})),
        "boiler": electric(),
        "engine": chp(),
        "tank": store(30, initial_mwh=int(rng.integers(0, 31)), reserve_mwh=int(rng.choice([0, 6]))),
        "battery": {"kind": "battery", "capacity_mwh": 4, "power_mw": 2},
    }
    assets = {
        name: keys for name, keys in optional.items() if rng.random() < 0.75 or name in ("tank", "pump")
    }
    site = make_site({"horizon": "12h"}, {"import_mw": int(rng.choice([8, 50]))}, gas=gas(30), **assets)
    data = make_data(rng.integers(-10, 160, 72).tolist(), rng.integers(3, 34, 72).tolist())
    policy, tick_s = ("milp", "rules")[seed % 3 == 2], (3600, 1800)[seed % 2]
    return moments(site, data, T0, 5, policy, random_orders(rng, site, T0), tick_s)


class Reader:
    """Judges one sentence about one step. It uses nothing of the explanations' own code."""

    def __init__(self, moment, costs, name, step):
        self.moment, self.plan, self.site, self.costs = moment, moment.plan, moment.site, costs
        self.name, self.step, self.asset = name, step, moment.site.assets[name]
        self.network = self.plan.networks.get(self.asset.network)
        self.rate = self.site.money.eur_rate
        self.prices = self.plan.series["price_eur_mwh"] * self.rate

    def time_s(self, text):
        clock, _, day = text.partition(" ")
        today = datetime.fromtimestamp(self.moment.now_s, self.site.zone).date()
        days = {"": 0, "tomorrow": 1, "yesterday": -1}
        day = today + timedelta(days[day]) if day in days else date.fromisoformat(day[3:])
        return datetime.combine(day, time.fromisoformat(clock), self.site.zone).timestamp()

    def at(self, text):
        step = self.plan.grid.index_at(self.time_s(text))
        assert step > self.step
        return step

    def named(self, label):
        return next(name for name in self.site.assets if self.site.label(name) == label)

    def cost(self, name):
        outdoor_c = self.plan.series.get("outdoor_c", self.prices)[self.step]
        return self.costs[name](self.prices[self.step], outdoor_c) if name in self.costs else None

    def given_mw(self, name, step=None):
        columns, step = self.plan.assets[name], self.step if step is None else step
        is_electric = self.site.assets[name].kind in ("battery", "storage_heating")
        return -columns["electricity_mw"][step] if is_electric else columns["heat_mw"][step]

    def level(self, is_now):
        if is_now:
            return self.moment.cycle.inputs.states[self.name].values["level_mwh"]
        return self.plan.assets[self.name]["level_mwh"][self.step - 1]

    def is_ordered(self, name, step, is_outage):
        start_s, end_s = self.plan.grid.edges_s[step : step + 2]
        holds = self.moment.snapshot.holds.get(name, ())
        return any(h.start_s < end_s and start_s < h.end_s and (h.value is None) == is_outage for h in holds)

    def others(self):
        """The units beside it that no order or mode binds."""
        return [
            name
            for name in self.costs
            if name != self.name
            and name in self.moment.snapshot.states
            and self.site.assets[name].network == self.asset.network
            and not any(self.is_ordered(name, self.step, is_outage) for is_outage in (True, False))
        ]

    def judge(self, text, runs, is_now):
        """Returns the patterns that it found."""
        name, step, asset, network = self.name, self.step, self.asset, self.network
        holds, level = self.moment.snapshot.holds.get(name, ()), lambda: self.level(is_now)
        marginal, own = network.marginal_eur_mwh[step] * self.rate, self.cost(name)
        checks = {
            rf"heat costs {EACH}": lambda x: runs and (own is None or reads(x, own)),
            rf"[Ii]ts heat would cost {EACH}": lambda x: not runs and (own is None or reads(x, own)),
            rf"with heat at {EACH}": lambda x: own is None or reads(x, own),
            rf"heat costs {EACH}, against {EACH}": lambda x, y: number(x) < number(y) and reads(y, marginal),
            rf"would cost {EACH}, against {EACH}": lambda x, y: number(x) > number(y) and reads(y, marginal),
            rf"though its heat costs {EACH} against {EACH}": lambda x, y: number(x) > number(y),
            rf"{EACH}, about as much": lambda x: abs(number(x) - marginal) <= 0.015 * abs(marginal) + 0.2,
            rf"(?:power price of|hile power costs|power sells at) {EACH}": lambda x: reads(
                x, self.prices[step]
            ),
            rf"{EACH}, (above|below) the plan's mean of {EACH}": lambda x, side, y: (
                reads(y, np.average(self.prices, weights=self.plan.grid.hours))
                and (number(x) > number(y)) == (side == "above")
            ),
            "the cheapest of": lambda: own is None or all(self.cost(n) >= own - 1e-6 for n in self.others()),
            "the only unit": lambda: not self.others(),
            rf"load (?:of|falls to) {N} MW": lambda x: reads(x, network.load_mw[step]),
            "load falls": lambda: network.load_mw[step] < network.load_mw[step - 1],
            "cheaper units cannot": lambda: (
                own is None
                or network.load_mw[step]
                > sum(self.site.assets[n].heat_mw for n in self.others() if self.cost(n) < own)
            ),
            rf"price peak at {AT}, when power costs {EACH}": lambda t, x: (
                reads(x, self.prices[self.at(t)])
                and self.prices[self.at(t)] > self.prices[step]
                and self.prices[self.at(t)] >= self.prices[self.at(t) - 1 : self.at(t) + 2].max()
                and self.given_mw(name, self.at(t)) > 0
            ),
            rf"load peak of {N} MW at {AT}": lambda x, t: (
                reads(x, network.load_mw[self.at(t)]) and number(x) > network.load_mw[step]
            ),
            rf"or use from {AT}": lambda t: self.given_mw(name, self.at(t)) > 0,
            rf"waits to charge from {AT}": lambda t: self.given_mw(name, self.at(t)) < 0,
            rf"be running at {AT}": lambda t: all(
                self.given_mw(name, k) > 0 for k in range(step, self.at(t) + 1)
            ),
            rf"(?:keeps its|t holds) {N} MWh": lambda x: reads(x, level()),
            rf"o hold {N} MWh when": lambda x: reads(x, self.plan.assets[name]["level_mwh"][-1]),
            r"[Ii]t is empty": lambda: level() <= 0.011 * asset.capacity_mwh,
            r"[Ii]t is full": lambda: level() >= 0.989 * asset.capacity_mwh,
            rf"(?:above|refill) its reserve of {N}": lambda x: (
                level() <= number(x) + 0.011 * asset.capacity_mwh
            ),
            rf"n place of {NAME}, whose heat would cost {EACH}": lambda o, x: (
                self.given_mw(self.named(o)) < self.site.assets[self.named(o)].heat_mw
                and (self.cost(self.named(o)) is None or reads(x, self.cost(self.named(o))))
            ),
            rf"helps to charge {NAME},": lambda o: self.given_mw(self.named(o)) < 0,
            rf"{NAME} covers for it": lambda o: self.given_mw(self.named(o)) > 0,
            rf"heat from {NAME}[,.]": lambda o: self.given_mw(self.named(o)) > 0,
            rf"^{NAME} starts,": lambda o: (
                self.given_mw(self.named(o)) > 1e-3 > self.given_mw(self.named(o), step - 1)
            ),
            rf"^{NAME} goes out": lambda o: self.is_ordered(self.named(o), step, True),
            rf"^{NAME} runs out": lambda o: (
                self.plan.assets[self.named(o)]["level_mwh"][step]
                <= (
                    self.site.assets[self.named(o)].reserve_mwh
                    + 0.011 * self.site.assets[self.named(o)].capacity_mwh
                )
            ),
            rf"outage begins at {AT}": lambda t: any(
                h.value is None and h.start_s == self.time_s(t) for h in holds
            ),
            rf"order applies from {AT}": lambda t: any(
                h.value is not None and h.start_s == self.time_s(t) for h in holds
            ),
            rf"(?:outage|order) ends at {AT}": lambda t: any(
                h and h.end_s == self.time_s(t) for h in (*holds, self.moment.cycle.directives.get(name))
            ),
            rf"minimum (run|down) time lasts until {AT}": lambda way, t: (
                runs == (way == "run")
                and 0 < self.time_s(t) - self.plan.grid.edges_s[step] <= 3600 * (12 if runs else 6)
            ),
            rf"start costs {N} \w+, and the run would save only {N}": lambda x, y: (
                reads(x, asset.start_cost_eur * self.rate) and number(y) < number(x)
            ),
            rf"import limit of {N} MW": lambda x: reads(x, self.site.electricity.import_mw),
            "covers the load without it": lambda: network.unmet_mw[step] < 1e-3,
        }
        found = [(pattern, match) for pattern in checks if (match := re.search(pattern, text))]
        for pattern, match in found:
            assert checks[pattern](*match.groups()), (name, step, pattern, text)
        return [pattern for pattern, _ in found]


def number(text):
    return float(text.replace(",", "").rstrip("."))


def reads(text, value):
    return abs(number(text) - value) <= 0.5001 * 10 ** -len(text.partition(".")[2])


def flows(asset, values):
    """Its output and its size. Charging is negative."""
    if asset.kind in ("battery", "storage_heating"):
        return -values["electricity_mw"], asset.power_mw
    size_mw = asset.power_mw if asset.kind == "heat_store" else asset.heat_mw
    return values["heat_mw"] - values.get("injection_mw", 0), size_mw


SIGNS = {
    1: "Runs|Discharging|Told to start|Told to discharge|starts|discharges",
    -1: "Charging|Told to charge|charges",
    0: "Off|At rest|Not charging|Almost|Told to stop|Told to rest|stops|rests",
}


def sign_of(text):
    return next(sign for sign, words in SIGNS.items() if re.match(words, text))


def bears_out(sign, mw, size_mw, rest_share):
    return sign * mw > 0 if sign else abs(mw) <= rest_share * size_mw


def check_headline(moment, costs, name):
    cycle, asset = moment.cycle, moment.site.assets[name]
    told = explain_asset(moment, None, _NoPast(), name)
    headline, order = told["headline"], cycle.directives.get(name)
    assert not (
        asset.has_agent and "limit" in headline + " ".join(told["points"]["electricity_mw"]["reasons"])
    )
    everything = " ".join(
        [headline, *told["reasons"], *(r for p in told["points"].values() for r in p["reasons"])]
    )
    assert not re.search(r"_mw|\{|\bnan\b|\binf\b|None|\dT\d| 0 MW (more|less)", everything), everything
    reading, is_decided = cycle.inputs.states[name].values, cycle.written and name in cycle.guarded
    assert ("local control" in headline) != is_decided, headline
    assert ("eld at" in everything) <= (order is not None and order.kind == "override" and is_decided)
    if not re.search("boiler|pump|chp|store|battery|well|storage", asset.kind):
        return []
    if held := re.match(rf"Held at (a charge of |a discharge of )?{N} MW|Out of service", headline):
        mw, size_mw = flows(asset, reading)
        assert abs(abs(mw) - number(held[2] or "0")) <= 0.05 * size_mw, headline
        return ["met"]
    if not is_decided:
        assert bears_out(sign_of(headline), *flows(asset, reading), 0.03), headline
        return ["local control"]
    if order is not None:
        return ["order"]
    sign = sign_of(headline)
    assert bears_out(sign, *flows(asset, cycle.guarded[name]), 0.02), headline
    if not headline.startswith("Told"):
        assert bears_out(sign, *flows(asset, reading), 0.02), headline
    return Reader(moment, costs, name, moment.step).judge(headline, sign > 0, is_now=True)


def check_switches(moment, costs):
    plan, seen, switches = moment.plan, [], upcoming_switches(moment)
    assert [s.time_s for s in switches] == sorted(s.time_s for s in switches)
    assert all(s.time_s > moment.now_s and ("shadow mode" in s.why) != moment.cycle.written for s in switches)
    for name in moment.site.assets:
        asset, own = moment.site.assets[name], [s for s in switches if s.asset == name]
        if name not in moment.cycle.guarded:
            assert not own or moment.cycle.modes[name] == "manual"
        elif (
            re.search("boiler|pump|chp|store|battery|well", asset.kind)
            and moment.cycle.modes[name] != "manual"
        ):
            # Played from its setpoint on, the switches give the plan in every later step.
            set_mw, size_mw = flows(asset, moment.cycle.guarded[name])
            for step in range(moment.step + 1, len(plan.grid)):
                mw, _ = flows(asset, {point: column[step] for point, column in plan.assets[name].items()})
                start_s, end_s = plan.grid.edges_s[step : step + 2]
                before = [sign_of(s.verb) for s in own if s.time_s <= start_s]
                signs = before[-1:] or [np.sign(set_mw), *[0] * (abs(set_mw) <= 0.02 * size_mw)]
                order = moment.cycle.directives.get(name)
                if not before and (
                    (order and start_s < order.end_s) or (asset.actuators({})[0].min_up_s and own)
                ):
                    continue  # an order or a run time can keep it off the plan until its first switch
                within = [s for s in own if start_s < s.time_s < end_s]
                assert within or any(bears_out(sign, mw, size_mw, 0.05) for sign in signs), (name, step, own)
            for switch in own:
                step = int(plan.grid.edges_s.searchsorted(switch.time_s))
                why = switch.why.removeprefix("Only on paper, in shadow mode. ")
                seen += Reader(moment, costs, name, step).judge(why, sign_of(switch.verb) > 0, is_now=False)
    return seen


def check(found, costs):
    seen = Counter()
    for moment in found:
        seen.update(check_switches(moment, costs))
        for name in moment.site.assets:
            seen.update(check_headline(moment, costs, name))
    return seen


@pytest.mark.slow
def test_made_up_plants_with_orders_and_modes():
    seen = sum((check(made_up(seed), MADE_UP) for seed in range(12)), Counter())
    assert len(seen) >= 30 and seen.total() > 2000  # so that no check passes for lack of sentences


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["milp", "rules"])
@pytest.mark.parametrize(("example", "costs"), [("billund", BILLUND), ("everything", EVERYTHING)])
def test_the_examples(example, costs, policy, seed=0):
    site, start_s = load_site(EXAMPLES / f"{example}.toml"), parse_time("2025-03-10") + seed * 9 * 86400
    orders = random_orders(np.random.default_rng(seed), site, start_s)
    data = scaled_to(site, synthetic_year()) if example == "billund" else synthetic_year()
    assert check(moments(site, data, start_s, 4, policy, orders), costs).total() > 30
