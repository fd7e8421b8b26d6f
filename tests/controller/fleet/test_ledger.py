import numpy as np
import pytest
from pytest import approx

from heatpilot.accounting.households import estimated_statements
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec, decode_prices
from heatpilot.controller.core import Controller
from heatpilot.controller.fleet.ledger import HouseholdLedger
from heatpilot.controller.fleet.pricing import FleetPricing
from heatpilot.controller.fleet.table import TankTable
from heatpilot.model.fleet.tanks import OFF, RELAY, THERMOSTAT, TankReports
from heatpilot.model.results.households import ledger_key
from heatpilot.model.series import Series
from heatpilot.model.time import parse_time
from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import make_plan
from tests.support.sites import T0, make_data, make_site
from tests.support.tank_fleets import fleet_site

FEBRUARY = parse_time("2026-02-01T00:00+02:00")
FULL_KWH = 18.0  # 300 l heated by 360 / 7 K. With 3 kW a thermostat buys its heat an hour after the draw.
KEYS = {"volume_l": 300.0, "hot_c": 15 + 360 / 7, "cold_c": 15.0, "loss_w_per_k": 0.0}


class Books:
    """One tank that reports every hour from `time_s`, at these hourly prices."""

    def __init__(self, prices, time_s=FEBRUARY, stored=None, **keys):
        self.site = fleet_site(1, **KEYS | keys)
        fleet, self.time_s = self.site.assets["homes"], time_s
        self.ledger, self.table = HouseholdLedger(fleet, self.site.zone, stored), TankTable(fleet)
        self.ledger.take_prices(Series.regular(time_s, 900, np.repeat(prices, 4)))

    def report(self, kw, heat_kwh=FULL_KWH, blocked=False, after_h=1, tank="t0"):
        self.time_s += 3600 * after_h
        table = self.table
        table.heat_kwh[0], table.until_s[0], table.state[0] = heat_kwh, np.inf, OFF if blocked else THERMOSTAT
        batch = TankReports("homes", "g0", self.time_s, (tank,), np.array([60.0]), np.array([float(kw)]))
        self.ledger.add_reports(batch, np.array([True]), table, np.array([0]), 5400)

    def stated(self, month="2026-02", row=0):
        totals = estimated_statements([self.ledger.checkpoint()]).months[month]
        return {figure: column[row] for figure, column in totals.items()}


def waits_and_reheats(books):
    books.report(0, after_h=0)
    books.report(0, FULL_KWH - 2, blocked=True)
    books.report(2)


def test_a_tank_that_waits_for_the_cheap_hour():
    books = Books([300.0, 100.0])
    waits_and_reheats(books)
    # The thermostat buys half of what is outstanding in each hour: 1 kWh at 0.30, and 0.5 kWh at 0.10.
    expected = {"hours": 2, "energy_kwh": 2, "unpriced_kwh": 0, "cost_eur": 0.2, "blocked_h": 1}
    assert books.stated() == approx(expected | {"saving_eur": 0.35 - 0.2})


def test_a_raised_tank_is_charged_its_higher_loss():
    books = Books([1000.0], loss_w_per_k=2.0)
    hotter_kwh = 0.87 * FULL_KWH + 10 * 0.35  # 10 K above a thermostat's mean, so 20 W more
    books.report(0, hotter_kwh, after_h=0)
    books.report(0, hotter_kwh, blocked=True)
    assert books.stated()["saving_eur"] == approx(-0.02 / 2)


def test_a_tank_that_was_never_blocked_saved_nothing():
    books = Books([300.0, 100.0])
    books.report(0, after_h=0)
    books.report(0, FULL_KWH - 2)
    books.report(2)
    assert books.stated()["saving_eur"] == 0


def test_heat_regained_in_a_silence_takes_the_saving_back():
    books = Books([100.0] * 40)
    books.report(0, after_h=0)
    books.report(0, FULL_KWH - 2, blocked=True)
    books.report(3, after_h=5)
    for _ in range(30):
        books.report(0)
    stated = books.stated()
    assert (stated["hours"], stated["energy_kwh"], stated["saving_eur"]) == approx((31, 0, 0), abs=1e-6)


@pytest.mark.parametrize(("kw", "hours", "unpriced_kwh"), [(2, 2, 2), (np.nan, 1, 0)])
def test_no_price_and_no_power_are_not_made_up(kw, hours, unpriced_kwh):
    books = Books([100.0])
    for each in (0, 1, kw):
        books.report(each, after_h=int(each != 0))
    stated = books.stated()
    assert (stated["hours"], stated["unpriced_kwh"], stated["cost_eur"]) == approx((hours, unpriced_kwh, 0.1))


def test_months_turn_at_local_midnight_and_a_restart_loses_nothing():
    books = Books([100.0, 200.0], FEBRUARY - 3600)
    books.report(0, after_h=0)
    books.report(1)
    stored = books.ledger.checkpoint()
    again = Books([], FEBRUARY, stored)
    again.report(3)
    assert (again.stated("2026-01")["cost_eur"], again.stated()["cost_eur"]) == approx((0.1, 0.6))
    books.report(3)
    assert list(estimated_statements([stored]).months) == ["2026-01"]


def test_a_household_that_joins_or_moves_between_workers_has_one_row():
    ledgers = []
    for kw in (1, 2):
        books = Books([100.0], equipment="relay")
        books.report(0, after_h=0, tank="007")
        books.report(kw, tank="007")
        ledgers.append(Books([], stored=books.ledger.checkpoint(), equipment="relay").ledger.checkpoint())
    stated = estimated_statements(ledgers)
    assert (stated.ids, stated.equipment[1]) == (("t0", "007"), RELAY)
    assert stated.total("energy_kwh").tolist() == [0, 3]


def test_old_months_are_dropped():
    books = Books([])
    for _ in range(30):
        books.report(1, after_h=731)
        books.report(1)
    assert len(estimated_statements([books.ledger.checkpoint()]).months) == 25


def test_behind_a_meter_the_same_energy_is_bought_at_the_usual_hours():
    books = Books([100.0] * 12 + [300.0] * 12, equipment="meter")
    flat = Habits(books.site.zone, shares=np.full(48, 1 / 24))
    for piece, (kwh, blocked) in enumerate(((0.25, 0.0), (0.0, 1.0))):
        quarters = np.ones((1, 48))
        books.ledger.add_metered(flat, ("t0",), FEBRUARY + piece * 43_200, kwh * quarters, blocked * quarters)
    books.ledger.add_metered(flat, ("t0",), FEBRUARY + 86_400, np.full((1, 4), np.nan), np.ones((1, 4)))
    expected = {"hours": 24, "energy_kwh": 12, "unpriced_kwh": 0, "cost_eur": 1.2, "blocked_h": 12}
    assert books.stated() == approx(expected | {"saving_eur": 12 * 0.2 - 1.2})


def test_a_worker_is_told_what_each_quarter_costs_but_no_forecast_and_no_steering_price():
    grid = {"fee_eur_mwh": 7, "co2_t_mwh": 1, "fees": [{"eur_mwh": 17, "from_h": 1, "to_h": 2}]}
    tanks = {"kind": "water_heaters", "count": 10, "tax_eur_mwh": 3}
    site = make_site({"horizon": "3h"}, grid, {"objective": {"co2_eur_t": 100}}, tanks=tanks)
    published = {"price_eur_mwh": Series.regular(T0, 900, [10, 20, 30, 40] * 2)}
    (prices,) = FleetPricing().prices(site, make_plan(site, [25] * 3, 0), published, T0)
    paid = decode_prices(FleetCodec(site.name).topics.encode(prices)).paid_eur_mwh
    assert paid.start_s == T0
    assert paid.values == approx([20, 30, 40, 50, 30, 40, 50, 60, *[np.nan] * 4], nan_ok=True)


def test_in_closed_loop_the_agent_s_totals_are_the_twin_s():
    site = fleet_site(10, tax_eur_mwh=20).with_control(mode="auto", horizon_s=12 * 3600)
    prices, controller = ([10.0] * 3 + [200.0] * 3) * 8, Controller(site)
    simulation = Simulation(site, make_data(prices, [0.0] * 48), T0, T0 + 12 * 3600, 900)
    ClosedLoop(simulation, Driver(controller, Planner("milp"))).run()
    controller.handle(simulation.plant.twins["homes"].reports(T0 + 12 * 3600)[0], T0 + 12 * 3600)
    stated = estimated_statements([controller.checkpoint().fleets[ledger_key("homes")]])
    true = simulation.record().households["homes"]
    for figure in ("hours", "energy_kwh", "cost_eur", "blocked_h"):
        assert stated.total(figure) == approx(true.total(figure), rel=1e-3) and true.total(figure).any()
