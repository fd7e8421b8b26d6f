"""The campaign kills a trading daemon, and broken controllers that each of its market checks must catch."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from heatpilot.controller.core import Controller
from heatpilot.model.market.activations import ActivationVerdict
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.campaign import counterparty
from heatpilot.simulators.campaign.trading import TradingTrial
from heatpilot.simulators.campaign.trial import Host
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, electric, gas, make_data, make_site

TABLES = {
    "market": {"imbalance": "single_price", "bids": "fixed", "approval": True},
    "reserves": {"r": {"product": "mfrr", "assets": ["eb"], "up_mw": 3, "price_eur_mw_h": 5}},
}
SITE = make_site({"horizon": "48h"}, tables=TABLES, eb=electric(), gas=gas())
START_S, END_S = T0 + 5 * HOUR_S, T0 + 26 * HOUR_S
SEED = 1


@cache
def data():
    """Synthetic: the first two hours of the second day call for up-regulation."""
    made = make_data([40] * 120, 8)
    up = [500 if hour % 24 >= 23 or hour % 24 < 1 else 40 for hour in range(120)]
    regulation = {"price_up_eur_mwh": up, "price_down_eur_mwh": [40] * 120, "price_imbalance_eur_mwh": up}
    return replace(
        made, series={**made.series, **{n: Series.regular(T0, HOUR_S, v) for n, v in regulation.items()}}
    )


def failed(new_controller, seed=SEED):
    with TemporaryDirectory() as folder:
        host = Host(SITE, "milp", Path(folder), new_controller)
        trial = TradingTrial(Simulation(SITE, data(), START_S, END_S), (), seed, host, kill_factor=3)
        trial.run()
    return {check for check, failures in trial.counterparty.failures.items() if failures}


@pytest.mark.slow
def test_no_bid_or_obligation_is_lost_or_doubled():
    verdict = run_campaign(SITE, data(), START_S, END_S, (), SEED, kill_factor=3)
    assert not verdict.market_failures and set(verdict.market_cases) == set(counterparty.CHECKS), str(verdict)
    assert verdict.kills["the bid, before the broker"] and verdict.kills["an activation"], str(verdict)
    assert "pass  no bid lost" in str(verdict)


def forgetting(**emptied):
    def new_controller(site, epoch, checkpoint):
        changes = {key: empty(getattr(checkpoint, key)) for key, empty in emptied.items() if checkpoint}
        return Controller(site, epoch, checkpoint and replace(checkpoint, **changes))

    return new_controller


def tampering(change):
    class Tampering(Controller):
        def handle(self, event, now_s):
            effects = (change(effect, self.epoch) for effect in super().handle(event, now_s))
            return [effect for effect in effects if effect is not None]

    return Tampering


BROKEN = {
    "takes what it journaled for sent": (
        forgetting(sent=lambda sent: tuple(replace(one, state="sent") for one in sent)),
        counterparty.BIDS_THERE,
    ),
    "forgets what it sent, as the first release did": (forgetting(sent=lambda _: ()), counterparty.BIDS_ONCE),
    "has new ids after each start": (
        tampering(
            lambda e, epoch: replace(e, id=f"{e.id}/{epoch}") if isinstance(e, Bid | ReserveOffer) else e
        ),
        counterparty.BIDS_ONCE,
    ),
    "forgets the position": (
        forgetting(series=lambda series: {n: s for n, s in series.items() if n != "position_mw"}),
        counterparty.RESULTS_KEPT,
    ),
    "sends no energy bids": (
        tampering(lambda e, _: None if isinstance(e, ReserveOffer) and e.of == "energy" else e),
        counterparty.ENERGY_BIDS,
    ),
    "answers no order": (
        tampering(lambda e, _: None if isinstance(e, ActivationVerdict) else e),
        counterparty.ANSWERED,
    ),
    "forgets its activations": (
        forgetting(deals=lambda deals: replace(deals, activations=())),
        counterparty.DELIVERED,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_controller_fails(fault):
    new_controller, check = BROKEN[fault]
    assert check in failed(new_controller)
