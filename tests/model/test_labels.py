from pathlib import Path

import pytest
from pydantic import ValidationError

from heatpilot.adapters.journal import codec
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.standby.replica import digest
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.inputs.inbox import Inbox
from heatpilot.model.assets.base import KINDS
from heatpilot.model.labels import LABELS, label_of, readable, unit_of
from heatpilot.model.site.changes import site_changes
from heatpilot.policies.portfolio import Planner
from tests.support.planning import make_plan
from tests.support.sites import gas, make_site, store
from tests.support.tank_fleets import fleet_site

EXAMPLES = Path(__file__).parents[2] / "examples"
EVERY_KIND = ("everything", "billund-solar", "billund-network", "meter-relays")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("heat_pump", "Heat pump"),
        ("north_chp", "North CHP"),
        ("pv", "PV"),
        ("hp_2", "Heat pump 2"),
        ("eBoiler", "eBoiler"),
        ("ørsted", "Ørsted"),
        ("K-12", "K-12"),
        ("_", "_"),
    ],
)
def test_a_name_is_made_readable(name, shown):
    assert readable(name) == shown


def test_the_longest_ending_gives_the_unit():
    columns = ("price_eur_mw_h", "price_eur_mwh", "sold_mw_h", "flow_m3_h", "blocked_h", "cold_draws")
    assert [unit_of(column, "DKK") for column in columns] == ["DKK/MW/h", "DKK/MWh", "MW·h", "m³/h", "h", ""]
    assert (label_of("heat_mw"), label_of("flue_gas_c")) == ("Heat", "Flue gas")


@pytest.mark.slow
def test_every_value_of_every_kind_has_a_label():
    values, kinds = set(), set()
    for example in EVERY_KIND:
        site = load_site(EXAMPLES / f"{example}.toml")
        series = {name: 5.0 for name in site.series_needed if name not in ("price_eur_mwh", "heat_load_mw")}
        plan = make_plan(site, [40] * 4, [5] * 4, **series)
        for name, asset in site.assets.items():
            kinds.add(asset.kind)
            own = {*asset.points(), *asset.counts, *(a.point for a in site.rated[name]), *plan.assets[name]}
            # These are called by the user's own names for critical points and reserves.
            named = {f"{point}_supply_c" for point in getattr(asset, "critical_points", ())}
            named |= {f"for_{reserve}_{way}_mw" for reserve in site.reserves for way in ("up", "down")}
            values |= own - named
    assert kinds >= {kind for kind in KINDS.names() if KINDS[kind].__module__.startswith("heatpilot.")}
    assert values - LABELS.keys() == set()


@pytest.mark.parametrize("label", ["Halmkedel på Ærø", "热泵 2", "دیگ‌بخار", "<b>=1", "x" * 64])
def test_a_label_may_be_in_any_script_and_is_journaled(label):
    site = make_site(gas=gas(label=label))
    assert codec.decode_site(codec.encode_site(site)).label("gas") == label
    assert site.label("gone_chp") == "Gone CHP"


@pytest.mark.parametrize("label", ["", "  ", "\u200b", "a\nb", "a\u2028b", "a\x1b[0m", "\u202eab", "x" * 65])
def test_a_label_is_one_short_line(label):
    with pytest.raises(ValidationError, match="a label"):
        make_site(gas=gas(label=label))


def test_a_new_label_changes_nothing_else():
    old, new = (make_site(gas=gas(), tank=store(**keys)) for keys in ({}, {"label": "Big tank"}))
    assert [str(change) for change in site_changes(old, new)] == ['assets.tank.label: added ("Big tank")']
    assert "label" not in codec.encode_site(old)
    assert digest(old) == digest(new)
    planner, inbox = Planner(), Inbox(old, Checkpoint())
    assert planner.prepare(old) is planner.prepare(new)
    level = inbox.assets.levels["tank"]
    inbox.configure(new)
    assert inbox.assets.levels["tank"] is level
    fleets = [
        fleet_site(2, workers={"w": ["g0"]}, **keys).assets.values() for keys in ({}, {"label": "Homes"})
    ]
    assert len({a.terms_of("w", 60) for assets in fleets for a in assets if a.has_agent}) == 1
