"""Random orders, modes, trips and restarts through the closed loop: what is shown as met must be so."""

import tomllib
from collections import Counter
from pathlib import Path
from random import Random

import pytest

from heatpilot.controller.core import Controller
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.order_state import Evidence
from heatpilot.model.orders import AddDirective, CancelDirective, SetMode, Signed
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year

SIGNED = Signed("shift", "test")
TICK_S = 60
# For each asset of the example: what its twin reports, and the least and most that an operator may ask.
ASSETS = {
    "chp": ("heat_mw", 12, 30),
    "gas": ("heat_mw", 0, 180),
    "pump": ("heat_mw", 4, 20),
    "boiler": ("heat_mw", 0, 30),
    "tank": ("heat_mw", -30, 30),
    "pipes": ("supply_c", 70, 110),
    "link": ("heat_mw", 0, 3),
    "well": ("heat_mw", 0, 0.1),
    "houses": ("offset_k", -1, 1),
    "battery": ("electricity_mw", -4, 4),
    "wind": ("electricity_mw", 0, 10),
    "cold": ("electricity_mw", 0, 3),
    "heaters": ("electricity_mw", 0, 4),
    "homes": ("electricity_mw", 0, 0.2),
}
RESTS_BY_ITSELF = {"pipes", "cold", "heaters", "homes"}  # on a curve, a demand, a timer or thermostats


@pytest.fixture(scope="module")
def year():
    return synthetic_year()


def hindered_site():
    """The example of every kind, with limits that get in an order's way."""
    tables = tomllib.loads((Path(__file__).parents[2] / "examples/everything.toml").read_text())
    del tables["market"], tables["reserves"]
    tables["control"]["horizon"] = "3h"
    tables["electricity"]["import_mw"] = 22
    tables["assets"]["chp"] |= {"min_up": "40min", "min_down": "30min", "ramp_mw_per_min": 1}
    tables["assets"]["pump"] |= {"min_load": 0.2, "min_down": "20min"}
    tables["assets"]["tank"] |= {"capacity_mwh": 12, "initial_mwh": 6}
    tables["assets"]["battery"]["capacity_mwh"] = 2
    return Site.model_validate(tables)


def disagrees(order, values):
    """By over a tenth of the value and 3 % of the range, or by 1.5 K; or it stands still, and should not."""
    point, low, high = ASSETS[order.asset]
    if order.kind == "outage" and order.asset in RESTS_BY_ITSELF:
        return False
    wanted, read = order.held or 0.0, values[point]
    if order.asset == "wind":
        read = max(-read, wanted)
    allowed = 1.5 if point == "supply_c" else 0.1 * abs(wanted) + 0.03 * max(-low, high)
    return abs(read - wanted) > allowed or (read == 0 and wanted != 0)


class Shift(ClosedLoop):
    def __init__(self, year, seed, plant, policy, hours):
        self.site, self.random = hindered_site(), Random(seed)
        start_s = float(year.series["heat_load_mw"].edges_s[0]) + self.random.randrange(10, 110) * DAY_S
        flaws = flaws_of(self.site, plant, seed)
        simulation = Simulation(self.site, year, start_s, start_s + hours * HOUR_S, TICK_S, flaws=flaws)
        super().__init__(simulation, Driver(Controller(self.site), Planner(policy)))
        self.read, self.silent = {}, set()
        self.seen, self.met, self.lies = Counter(), set(), []

    def inputs(self):
        """Keeps each twin's last reading, also one that a silence hides from the controller."""
        sent = list(super().inputs())
        readings = [one for one in sent if isinstance(one, Telemetry)]
        self.read |= {one.source: one.values for one in readings if one.source not in self.silent}
        fleet = self.simulation.plant.twins["homes"]  # it reports tank by tank
        self.read["homes"] = fleet.telemetry(self.simulation.time_s, {})
        return [one for one in sent if not (isinstance(one, Telemetry) and one.source in self.silent)]

    def deliver(self, orders):
        super().deliver(orders)
        self.judge()
        if self.random.random() < 0.4:
            self.meddle(self.random.choice(list(ASSETS)))
            self.judge()

    def meddle(self, name):
        random, driver, now_s = self.random, self.driver, self.driver.now_s
        start_s = random.choice([None, None, now_s + random.uniform(0, 900)])
        end_s = (start_s or now_s) + random.uniform(600, HOUR_S)
        odds = {
            "override": 14,
            "outage": 6,
            "mode": 3,
            "site": 1,
            "end": 1,
            "trip": 1,
            "mute": 1,
            "boot": 0.4,
        }
        (what,) = random.choices(list(odds), list(odds.values()))
        if what in ("override", "outage"):
            driver.handle(AddDirective(SIGNED, what, name, start_s, end_s, random.uniform(*ASSETS[name][1:])))
        elif what in ("mode", "site"):
            mode = random.choice(["auto", "auto", "manual", "manual", "shadow", "off"])
            driver.handle(SetMode(SIGNED, name if what == "mode" else None, mode))
        elif what == "end":
            driver.handle(CancelDirective(SIGNED, random.randint(1, 20)))
        elif what == "trip":
            self.simulation.plant.twins[name].tripped ^= True
        elif what == "mute":
            self.silent ^= {name}
        else:
            driver.controller = Controller(
                self.site, driver.controller.epoch + 1, driver.controller.checkpoint()
            )

    def judge(self):
        controller, now_s = self.driver.controller, self.driver.now_s
        states = controller.order_states(now_s)
        for order in controller.operators.standing(now_s):
            found = states[order.id]
            self.seen[found.state] += 1
            assert bool(found.why) == (found.state not in ("met", "scheduled"))
            if found.state == "met":
                self.met.add(order.asset)
                assert order.start_s <= now_s and controller.operators.modes[order.asset] in (
                    "auto",
                    "manual",
                )
                if disagrees(order, self.read[order.asset]):
                    self.lies.append((now_s, order, self.read[order.asset]))


def shift(year, seed, plant="ideal", policy="rules", hours=2):
    loop = Shift(year, seed, plant, policy, hours)
    loop.run()
    return loop


@pytest.mark.slow
def test_no_order_is_met_while_its_reading_disagrees(year):
    shifts = [shift(year, seed, plant) for seed, plant in enumerate(["ideal", "rough"] * 2)]
    assert [lie for one in shifts for lie in one.lies] == []
    seen = sum((one.seen for one in shifts), Counter())
    assert seen["met"] > 500 and len(set().union(*(one.met for one in shifts))) >= 12
    assert {"scheduled", "waiting", "moving", "not_met", "outranked", "not_controlled"} <= set(seen)


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["ideal", "rough"])
@pytest.mark.parametrize("seed", [10, 11])
def test_nor_under_optimal_plans(year, seed, plant):
    loop = shift(year, seed, plant, "milp", 3)
    assert loop.lies == [] and loop.met


@pytest.mark.slow
def test_a_state_that_ignores_the_reading_is_caught(year, monkeypatch):
    monkeypatch.setattr(Evidence, "agrees", lambda *_: True)
    assert shift(year, 0, hours=1).lies
