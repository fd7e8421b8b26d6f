"""A short campaign, and broken controllers that each of its checks must catch."""

from dataclasses import replace

import pytest

from heatpilot.adapters.files.site_file import load_site
from heatpilot.controller.core import Controller
from heatpilot.model.messages import Setpoint
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.simulators.campaign.faults import MINUTES, Fault, draw_faults
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.plant import Plant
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


def test_a_short_campaign_with_every_kind_of_fault_passes():
    start_s = parse_time("2025-04-20")
    end_s = start_s + 8 * DAY_S
    faults = draw_faults(SITE, start_s, end_s, seed=1, mean_interval_s=8 * HOUR_S)
    verdict = run_campaign(SITE, synthetic_year(), start_s, end_s, faults, seed=1)
    assert set(verdict.faults) == set(MINUTES)
    assert verdict.passed, str(verdict)
    assert verdict.actions > 0 and verdict.fallbacks > 0


def test_a_trip_in_winter_is_met_as_well_as_on_local_control():
    verdict = campaign([fault("trip", 120, source="gas")])
    assert 0 < verdict.unmet_mwh <= verdict.local_unmet_mwh + 1e-3


def test_doing_nothing_fails():
    checks = campaign([fault("lost messages", size=1)], new_controller=tampering(lambda _: None)).checks
    assert not checks["control back within two cycles"]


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


def test_a_controller_that_forgets_fails():
    verdict = campaign([fault("restart")], new_controller=lambda site, epoch, _: Controller(site, epoch))
    assert verdict.actions_lost == verdict.actions == 1


def test_a_device_that_ignores_expiry_fails(monkeypatch):
    receive = Plant.receive
    monkeypatch.setattr(
        Plant, "receive", lambda plant, s, now_s: receive(plant, replace(s, valid_until_s=1e12), now_s)
    )
    assert campaign([fault("lost messages", size=1)]).expired_obeyed > 0
