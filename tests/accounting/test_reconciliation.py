"""The page, a backtest and a settlement count the same days alike."""

import asyncio
import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.journal import accounts
from heatpilot.adapters.journal.service import JournalService
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.journal.stored import EventEntry
from heatpilot.adapters.web.views.overview import Overview, Watch
from heatpilot.cli.main import app
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch, PlanIfDue, TickLength
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.market.trades import Trade
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.driver import answer, done
from heatpilot.simulators.simulation import Order, Simulation
from tests.support.daemon import until
from tests.support.savings import assert_adds_up, assert_parts_sum
from tests.support.sites import T0, gas, make_data, make_site, pump, store

UTC = {"timezone": "UTC"}
HOURS = range(24 * 6)
PRICES = [20 + 130 * (7 <= hour % 24 < 12) + 7 * (hour % 5) for hour in HOURS]
DATA = make_data(
    PRICES,
    [20 + hour % 7 + hour // 24 for hour in HOURS],
    price_up_eur_mwh=[price + 400 * (hour % 6 == 2) for hour, price in enumerate(PRICES)],
    price_down_eur_mwh=[price - 20 * (hour % 6 == 5) for hour, price in enumerate(PRICES)],
)
TARIFF = {"fee_eur_mwh": 10, "fees": [{"eur_mwh": 25, "from_h": 7, "to_h": 21}]}
PLANT = {
    "hp": pump(30, 3, tax_eur_mwh=2),
    "gas": gas(start_cost_eur=40),
    "tank": store(60, initial_mwh=30),
}
TRADING = {
    "market": {"imbalance": "two_price", "bids": "fixed"},
    "reserves": {"m": {"product": "mfrr", "assets": ["hp"], "up_mw": 4, "price_eur_mw_h": 5}},
}


class Loop:
    """A daemon with a journal on the twins. It is the daemon's clock, bus and solver."""

    def __init__(self, simulation):
        self.simulation, self.planner = simulation, Planner()
        self.daemon = Daemon(lambda: Controller(simulation.site), lambda _: self, self, self)

    def now_s(self):
        return self.simulation.time_s

    def stalled(self):
        return False

    def solved(self):
        pass

    def publish(self, message):
        if isinstance(message, Order):
            self.simulation.receive(message)

    async def solve(self, request):
        return answer(self.planner, request)

    async def work(self, job):
        return done(self.planner, job)

    async def cycle(self, *more):
        for event in (
            TickLength(self.simulation.usual_tick_s),
            *self.simulation.inputs(),
            *more,
            PlanIfDue(),
            Dispatch(),
        ):
            self.daemon.feed(event)
            await self.daemon.solves_done()

    async def page(self, state_dir, trades):
        """The saving that the page shows when the simulation has ended."""
        daemon, simulation = self.daemon, self.simulation
        journal = JournalService(Journal(state_dir), daemon)
        daemon.observers.append(journal)
        async with journal.serving(), accounts.keeping_books(daemon):
            while not simulation.finished:
                struck = [trade for trade in trades if trade.time_s == simulation.time_s]
                for trade in struck:
                    simulation.receive(trade)
                await self.cycle(*struck)
                simulation.advance()
            # One more reading closes the last account. The final regulation prices come with it.
            final = {
                n: s for n, s in simulation.dataset.series.items() if n in simulation.site.series_settled
            }
            await self.cycle(*(SeriesIssue(name, simulation.end_s, s) for name, s in final.items()))
            await until(lambda: daemon.ledger.saving and daemon.ledger.saving.end_s == simulation.end_s)
            return Overview(daemon, Watch(daemon)).now()["saving"]


@pytest.fixture
def live(tmp_path, monkeypatch):
    monkeypatch.setattr(accounts, "_REST_S", 0.2)
    return lambda simulation, *trades: asyncio.run(Loop(simulation).page(tmp_path, trades))


def settled(state_dir, period):
    result = CliRunner().invoke(app, ["report", period, "--state", str(state_dir), "--json"])
    assert result.exit_code == 0, result.output or result.exception
    return json.loads(result.stdout)["comparison"]


def assert_page_is_settlement(page, settlement):
    assert_parts_sum(settlement)
    for items, side in ((page["items"], "heatpilot"), (page["baseline_items"], "baseline")):
        assert len(items) == 9 and items == approx({item: settlement[side][item] for item in items}, abs=0.01)
    assert page["eur"] == approx(settlement["saving_eur"], abs=0.01)
    for rows in (page["shown"]["by_item"], page["shown"]["by_asset"]):
        parts = [eur for _, eur in (*rows, page["shown"]["stored"])]
        assert sum(parts) == approx(page["shown"]["total"], abs=1e-4)


def counted_three_ways(live, state_dir, tariff, tables, rule="priority", **assets):
    """The page's saving and a backtest's summary, once their costs and a settlement's are seen to agree.

    The priority rule does not look ahead, so it runs alike whether or not it sees beyond the stretch.
    """
    site = make_site({"horizon": "48h", "chp_rule": rule}, tariff, UTC | tables, **PLANT | assets)
    page = live(Simulation(site, DATA, T0, T0 + 52 * HOUR_S))
    tested = backtest(Simulation(site, DATA, T0, T0 + 52 * HOUR_S)).summary()
    assert_page_is_settlement(page, settled(state_dir, "2026-01"))
    assert page["items"] == approx(tested["items"], abs=0.01)
    assert_adds_up(tested)
    assert min(page["items"][item] for item in ("energy_eur", "fees_eur", "running_eur")) > 1000
    return page, tested


@pytest.mark.slow
def test_page_backtest_and_settlement_give_the_same_items_and_saving(live, tmp_path):
    page, tested = counted_three_ways(live, tmp_path, TARIFF, {})
    assert page["baseline_items"] == approx(tested["baseline_items"], abs=0.01)
    assert page["eur"] == approx(tested["saving_eur"], abs=0.01)
    parts = {row["label"]: row["saving_eur"] for row in tested["saving_breakdown"]["by_asset"]}
    assert page["shown"]["stored"] == ["Energy left in store", approx(parts.pop("Tank"), abs=1)]
    assert dict(page["shown"]["by_asset"]) == approx({k: v for k, v in parts.items() if abs(v) > 0.5}, abs=1)
    assert page["eur"] > 10 and abs(page["stored_correction_eur"]) > 10


@pytest.mark.slow
def test_the_default_rules_differ_only_by_what_they_see_ahead(live, tmp_path):
    page, tested = counted_three_ways(live, tmp_path, TARIFF, {}, "economic")
    assert page["eur"] == approx(tested["saving_eur"], abs=0.01 * tested["baseline_cost_eur"])


@pytest.mark.slow
def test_with_a_position_and_a_reserve_the_savings_differ_by_the_baselines_imbalances(live, tmp_path):
    page, tested = counted_three_ways(live, tmp_path, TARIFF, TRADING)
    assert all(abs(page["items"][item]) > 1 for item in ("imbalance_eur", "activation_eur", "capacity_eur"))
    assert page["stand_in_income_eur"] == approx(-page["items"]["capacity_eur"])  # no price was published
    # A backtest's rules have to bid. The calculated ones buy just what they use.
    assert page["baseline_items"] == approx(tested["baseline_items"] | {"imbalance_eur": 0}, abs=0.01)
    assert page["eur"] == approx(tested["saving_eur"] - tested["baseline_items"]["imbalance_eur"], abs=0.01)


@pytest.mark.slow
def test_the_calculated_rules_have_the_planners_simpler_physics(live, tmp_path):
    page, tested = counted_three_ways(
        live, tmp_path, TARIFF, {}, tank=PLANT["tank"] | {"loss_per_hour": 0.002}
    )
    # The twin also loses some of a step's flow: at most 0.1 % of 10 MW for 52 h, at 50 EUR/MWh.
    assert page["eur"] == approx(tested["saving_eur"], abs=26)


@pytest.mark.slow
def test_under_a_peak_charge_the_calculated_rules_gain_by_knowing_the_load(live, tmp_path):
    # A backtest's rules set their peak by a forecast, which on the first day has no history.
    page, tested = counted_three_ways(live, tmp_path, TARIFF | {"peak_eur_mw": 10}, {})
    assert page["items"]["peak_eur"] == approx(10 * 30 / 3)
    assert 0 < tested["saving_eur"] - page["eur"] < 0.04 * tested["baseline_cost_eur"]


@pytest.mark.slow
def test_the_page_keeps_a_trade_that_the_controller_has_forgotten(live, tmp_path):
    site = make_site({"horizon": "48h"}, TARIFF, UTC | {"market": TRADING["market"]}, **PLANT)
    sales = [
        Trade(f"t{day}", at_s := T0 + day * DAY_S, at_s + 5 * HOUR_S, at_s + 6 * HOUR_S, -2, 99)
        for day in (0, 2)
    ]
    page = live(Simulation(site, DATA, T0, T0 + 60 * HOUR_S), *sales)
    assert page["items"]["intraday_eur"] == approx(-2 * (99 - 20) - 2 * (99 - 41))
    assert_page_is_settlement(page, settled(tmp_path, "2026-01"))


@pytest.mark.slow
def test_a_trade_from_before_a_restart_counts_on_the_page(tmp_path):
    site = make_site({"horizon": "48h"}, TARIFF, UTC | {"market": TRADING["market"]}, **PLANT)
    sale = Trade("t", T0 - HOUR_S, T0 + HOUR_S, T0 + 2 * HOUR_S, -2, 99)
    with Journal(tmp_path) as journal:
        journal.write([EventEntry(sale.time_s, "trade", {"trade": sale})])
    loop = Loop(Simulation(site, DATA, T0, T0 + 3 * HOUR_S))
    loop.daemon.state_dir, loop.daemon.resumed_s = tmp_path, T0
    assert asyncio.run(loop.page(tmp_path, ()))["items"]["intraday_eur"] == approx(-2 * (99 - 27))


@pytest.mark.slow
def test_in_a_week_of_flat_prices_each_day_saves_zero(live, tmp_path):
    site = make_site(tables=UTC, gas=gas(fuel_eur_mwh=45), hp=pump(), tank=store(100, initial_mwh=50))
    data, days = make_data([60] * 24 * 9, 20), [f"2026-01-{day:02}" for day in range(5, 12)]
    week = backtest(Simulation(site, data, T0, T0 + 7 * DAY_S))
    # On the first day rules empty the tank, and so pay for 50 MWh less gas.
    assert (week.run.totals["cost_eur"] - week.baseline.totals["cost_eur"])[:24].sum() == approx(2250)
    assert week.summary()["daily_saving_eur"] == approx(dict.fromkeys(days, 0), abs=0.01)
    assert live(Simulation(site, data, T0, T0 + 7 * DAY_S))["eur"] == approx(0, abs=0.01)
    assert [settled(tmp_path, day)["saving_eur"] for day in days] == approx([0] * 7, abs=0.01)


@pytest.mark.slow
def test_the_days_add_up_to_the_saving_of_a_run_that_ends_with_them():
    site = make_site(
        {"horizon": "48h"}, TARIFF, UTC, **PLANT, cell={"kind": "battery", "capacity_mwh": 8, "power_mw": 2}
    )
    one, two = (backtest(Simulation(site, DATA, T0, T0 + days * DAY_S)) for days in (1, 2))
    daily_eur = list(two.daily_saving_eur().values())
    assert (daily_eur[0], sum(daily_eur)) == approx((one.saving_eur, two.saving_eur))
    assert sum(two.run.cost_items().values()) == approx(two.run.cost_eur)
