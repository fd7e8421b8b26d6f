"""A short campaign, and broken controllers that each of its checks must catch."""

from dataclasses import replace
from itertools import pairwise

import pytest

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.controller.core import Controller
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.site.flaws import Flaws, PlantFlaws
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.simulators.campaign.faults import MINUTES, Fault, draw_faults
from heatpilot.simulators.campaign.operator import OperatorOrder, draw_orders
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.needs import ROOT

SITE = load_site(ROOT / "examples" / "tight.toml")
START_S = parse_time("2025-01-20")


def campaign(faults, days=0.25, **keys):
    return run_campaign(SITE, synthetic_year(), START_S, START_S + days * DAY_S, faults, **keys)


def fault(kind, minutes=10, **keys):
    return Fault(kind, START_S + 2.25 * HOUR_S, START_S + 2.25 * HOUR_S + minutes * 60, **keys)


def tampering(change):
    class Tampering(Controller):
        def handle(self, event, now_s):
            effects = [change(e) if isinstance(e, Setpoint) else e for e in super().handle(event, now_s)]
            return [effect for effect in effects if effect is not None]

    return Tampering


@pytest.mark.slow
def test_a_short_campaign_with_every_kind_of_fault_passes():
    start_s = parse_time("2025-04-20")
    end_s = start_s + 8 * DAY_S
    faults = draw_faults(SITE, start_s, end_s, seed=1, mean_interval_s=8 * HOUR_S)
    # These days leave nothing to gain over the default rules, which are spared the lost messages.
    site = SITE.with_control(chp_rule="priority")
    verdict = run_campaign(site, synthetic_year(), start_s, end_s, faults, seed=1)
    assert set(verdict.faults) == set(MINUTES)
    assert verdict.passed, str(verdict)
    assert verdict.actions > 0 and verdict.fallbacks > 0


@pytest.mark.slow
def test_a_short_campaign_on_a_rough_plant_is_safe():
    start_s = parse_time("2025-04-20")
    end_s = start_s + 2 * DAY_S
    drawn = draw_faults(SITE, start_s, end_s, seed=2, mean_interval_s=8 * HOUR_S)
    faults = [replace(f, end_s=min(f.end_s, f.start_s + 900)) for f in drawn]
    orders = [o._replace(end_s=o.start_s + 1800) for o in draw_orders(SITE, start_s, end_s, 2, DAY_S)]
    flaws = flaws_of(SITE, "rough", 2)
    verdict = run_campaign(SITE, synthetic_year(), start_s, end_s, faults, 2, flaws=flaws, orders=orders)
    # Two days are too few for a saving to outweigh the faults.
    assert {check for check, holds in verdict.checks.items() if not holds} <= {"a saving against rules"}, (
        verdict
    )
    assert verdict.orders_judged >= 3


@pytest.mark.slow
def test_a_trip_in_winter_is_met_as_well_as_on_local_control():
    verdict = campaign([fault("trip", 120, source="gas")])
    assert verdict.unmet_mwh <= verdict.local_unmet_mwh > 0


@pytest.mark.slow
def test_doing_nothing_fails():
    checks = campaign([fault("lost messages", size=1)], new_controller=tampering(lambda _: None)).checks
    assert not checks["control back within two cycles"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda s: replace(s, values={"heat_mw": 999}) if s.asset == "hp" else s, "no limit violated"),
        (
            lambda s: replace(s, values=dict.fromkeys(s.values, 0), hold=True),
            "no more unmet heat than local control",
        ),
        (lambda s: replace(s, values={"limit_mw": 0}) if s.asset == "wind" else s, "a saving against rules"),
    ],
)
def test_a_controller_that_sends_bad_setpoints_fails(change, check):
    assert not campaign([fault("duplicated messages")], new_controller=tampering(change)).checks[check]


def order(kind, asset="hp", value=0.0):
    return OperatorOrder(kind, asset, START_S + 2.2 * HOUR_S, START_S + 2.8 * HOUR_S, value)


def ordered(given, faults=(), **keys):
    verdict = campaign(faults, days=0.125, orders=[given], **keys)
    return verdict.orders_without_effect, verdict.orders_judged, verdict.actions_lost


@pytest.mark.slow
def test_an_order_is_met_by_what_the_unit_can_truly_give():
    flaws = PlantFlaws({"hp": Flaws(capacity_share=0.8)})
    assert ordered(order("override", value=300), flaws=flaws) == (0, 1, 0)


@pytest.mark.slow
def test_an_outage_that_is_acknowledged_and_held_but_never_completes_fails():
    stuck = tampering(lambda s: replace(s, values={"heat_mw": 90}) if s.asset == "hp" and s.hold else s)
    assert ordered(order("outage")) == (0, 1, 0)
    assert ordered(order("outage"), new_controller=stuck) == (1, 1, 0)


@pytest.mark.slow
def test_an_order_that_lapses_fails_unless_the_link_is_down():
    lapsing = tampering(lambda s: None if s.time_s > START_S + 2.6 * HOUR_S else s)
    assert ordered(order("outage", "eb"), new_controller=lapsing)[0] == 0  # local control leaves it off too
    assert ordered(order("override", "eb", 100), new_controller=lapsing)[0] == 1
    cut = Fault("lost messages", START_S + 2.6 * HOUR_S, START_S + 3 * HOUR_S, size=1)
    assert ordered(order("override", "eb", 100), [cut]) == (0, 1, 0)


def test_orders_of_every_kind_come_throughout_and_one_at_a_time():
    orders = draw_orders(SITE, START_S, START_S + 365 * DAY_S, seed=1)
    assert len(orders) == pytest.approx(365 / 4, rel=0.3)
    assert {o.kind for o in orders} == {"override", "outage", "manual"}
    assert {o.asset for o in orders} == {"hp", "eb", "oil", "tank"}
    assert all(first.end_s < second.start_s for first, second in pairwise(orders))


@pytest.mark.slow
def test_a_controller_that_ignores_a_slow_clock_lets_setpoints_outlive_their_time():
    deaf = tampering(lambda s: replace(s, clock_offset_s=0.0))
    flaws = PlantFlaws({"hp": Flaws(clock_ahead_s=-60)})
    assert (
        campaign([fault("lost messages", size=1)], 0.125, flaws=flaws, new_controller=deaf).expired_obeyed
        == 5
    )


@pytest.mark.slow
def test_a_controller_that_forgets_fails():
    verdict = campaign([fault("restart")], new_controller=lambda site, epoch, _: Controller(site, epoch))
    assert verdict.actions_lost == verdict.actions == 1


@pytest.mark.slow
def test_a_device_that_ignores_expiry_fails(monkeypatch):
    receive = Plant.receive
    monkeypatch.setattr(
        Plant, "receive", lambda plant, s, now_s: receive(plant, replace(s, valid_until_s=1e12), now_s)
    )
    assert campaign([fault("lost messages", size=1)]).expired_obeyed > 0
