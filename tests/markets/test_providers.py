"""Each kind of provider from the sale to the meter: its band, its energy bid, and its twin's answer."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.markets.break_even import break_even_eur_mwh
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, make_plan
from tests.support.providers import DOWN, UP, battery, fleet, heaters, selling, shiftable
from tests.support.rig import Rig
from tests.support.sites import T0, chp, electric, gas, make_data, store

TICK_S = 300


class Ordered(ClosedLoop):
    """Sells `up_mw` for three hours, activates the second, and meters the asset `x`."""

    def __init__(self, site, up_mw, policy="milp", start_s=T0, lead_h=2):
        data = make_data([50, 51, 52, 53] * 24, 20, warm_mw=1, cold_mw=2)
        self.from_s = start_s + (lead_h + 1) * HOUR_S
        simulation = Simulation(site, data, start_s, self.from_s + 2 * HOUR_S, TICK_S)
        super().__init__(simulation, Driver(Controller(site), Planner(policy)))
        self.up_mw, self.metered_mw, self.planned_mw, self.counted, self.plan = up_mw, [], None, [], None
        self.run()

    def inputs(self):
        operator, now_s, sent = self.simulation.system_operator, self.simulation.time_s, []
        if now_s == self.simulation.start_s:
            sold = Series.regular(self.from_s - HOUR_S, HOUR_S, [abs(self.up_mw)] * 3)
            sent.append(operator.sell("r", "up" if self.up_mw > 0 else "down", sold, now_s))
        if now_s == self.from_s:
            self.planned_mw = self.plan.assets["x"]["electricity_mw"][self.plan.grid.index_at(now_s)]
            operator.activate("r", now_s, now_s + HOUR_S, self.up_mw)
        return [*sent, *super().inputs()]

    def deliver(self, orders):
        self.plan = next((order for order in orders if isinstance(order, Plan)), self.plan)
        super().deliver(orders)

    def end_tick(self, start_s, outcome):
        twin = self.simulation.plant.twins["x"]
        self.counted.append(dict(twin.counted))
        if 900 <= start_s - self.from_s < HOUR_S - 300:  # between the ramps
            self.metered_mw.append(twin.electricity_mw)

    @property
    def given_mw(self):
        return self.planned_mw - np.array(self.metered_mw)


SLOW = {"ramp_mw_per_min": 0.05, "fuel_eur_mwh": 10}
CASES = {
    "battery": (battery(), 2),
    "storage heating": (heaters(), 2),
    "shiftable load": (shiftable(), 1),
    "valves": (chp(bypass_mw=3, condensing_power_mw=9, **SLOW), 1),
}


@pytest.mark.parametrize("sign", [1, -1], ids=["up", "down"])
@pytest.mark.parametrize("kind", CASES)
def test_an_activation_is_delivered_as_metered(kind, sign):
    asset, size_mw = CASES[kind]
    # A lone battery holds the hour after an activation only if `duration` has it keep energy for both.
    duration = "2h" if kind == "battery" else "1h"
    loop = Ordered(selling(["x"], duration=duration, x=asset, gas=gas()), sign * size_mw)
    check(loop.given_mw, sign * size_mw, 0.02)
    totals = loop.simulation.record().reserves
    assert totals["activated_mwh"] == approx(size_mw)
    assert totals["undelivered_mwh"] == totals["reserve_lacking_mw_h"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("up_mw", [0.3, -0.3])
def test_a_fleet_delivers_without_harm_to_its_tanks(up_mw):
    loop = Ordered(selling(["x"], x=fleet(2000), gas=gas()), up_mw, start_s=T0 + 8 * HOUR_S, lead_h=3)
    assert loop.given_mw.mean() == approx(up_mw, rel=0.1)
    assert not any(counts["cold_draws"] or counts["hygiene_breaches"] for counts in loop.counted)


def test_a_named_store_gives_the_heat_and_is_not_held():
    loop = Ordered(selling(["x", "tank"], x=electric(25), tank=store()), 3)
    check(loop.given_mw, 3, 0.02)
    assert loop.simulation.record().reserves["undelivered_mwh"] == 0


def test_a_fallback_plan_delivers_too():
    loop = Ordered(selling(["x"], x=battery(), gas=gas()), 2, "rules")
    check(loop.given_mw, 2, 0.02)


def with_battery(product="mfrr", **keys):
    rig = Rig(selling(["b"], product, b=battery(capacity_mwh=100), **keys))
    rig.prices([40] * 48)
    rig.series(UP, [3] * 24)
    rig.series(DOWN, [3] * 24)
    return rig


def test_a_battery_gets_its_band_and_bids_the_worth_of_its_content():
    rig = with_battery("fcr_n", gas=gas())
    rig.cycle(20, b={"electricity_mw": 0, "level_mwh": 50}, gas=20)
    values = rig.setpoints["b"].values
    assert (values["fcr_up_mw"], values["fcr_down_mw"]) == approx((3, 3))
    rig = with_battery(gas=gas())
    rig.cycle(20, b={"electricity_mw": 0, "level_mwh": 50}, gas=20)
    period = [offer for offer in rig.seen(ReserveOffer) if offer.of == "energy"][-1].periods[0]
    assert period[2:6] == approx((3, 3, 40 / 0.8 + 10, 40 * 0.9 - 10))


def test_the_tracker_spends_a_batterys_room_only_for_heat():
    # Other import takes 5 MW of the limit. The boiler gives way, though the battery could give 3 MW more.
    rig = with_battery(eb=electric(), gas=gas(fuel_eur_mwh=500), electricity={"import_mw": 10})
    readings = {"b": {"electricity_mw": -2, "level_mwh": 50}, "eb": 9, "gas": 11}
    assert rig.cycle(20, **readings)["b"] == approx(-2)
    rig.now_s += 10
    rig.read("site", grid_import_mw=7 + 5)
    assert rig.cycle(20, **readings) == approx({"b": -2, "eb": 7, "gas": 13})


def test_a_load_asks_what_it_pays_at_other_times_and_a_valve_what_the_heat_is_worth():
    site = selling(["h", "chp"], h=heaters(initial_mwh=0), chp=chp(bypass_mw=2), gas=gas())
    plan = make_plan(site, [20, 100, 100, 100], 20, warm_mw=1)  # it buys all in the first hour
    (load,), (_, bypass) = site.rated["h"], site.rated["chp"]
    check(break_even_eur_mwh(site, plan, "h", load, "down", ["gas"]), 20, 0.1)
    check(break_even_eur_mwh(site, plan, "chp", bypass, "down", ["gas"]), [20, 50, 50, 50])


def test_the_system_operator_finds_a_battery_too_empty():
    # It begins with 0.5 MWh, which give 1.6 MW for a quarter-hour, and rests without a controller.
    site = selling(["x"], x=battery(initial_mwh=0.5), gas=gas())
    simulation = Simulation(site, make_data([50] * 96, 20), T0, T0 + HOUR_S)
    simulation.system_operator.sell("r", "up", Series.regular(T0, HOUR_S, [3]), T0)
    ClosedLoop(simulation, None).run()
    assert simulation.record().reserves["reserve_lacking_mw_h"] == approx(3 - 1.6)
