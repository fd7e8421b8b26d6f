from itertools import product

import pytest

from heatpilot.adapters.journal.codec import decode_site, encode_site
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.tanks import COLUMNS, EQUIPMENT, METER, RELAY, SMART

SITE = 'name = "test"\n[assets.homes]\nkind = "water_heaters"\ntanks = "fleet.csv"\npower_kw = 2\n'
CLEAN = "id,gateway,count,volume_l,power_kw\nflat,north,2,150,1.5\n007,,,300,\n"
MIXED = "id,count,equipment,volume_l\na,2,smart,150\nb,, Relay ,200\nc,,,300\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, site=SITE, encoding="utf-8"):
        (tmp_path / "fleet.csv").write_bytes(text.encode(encoding))
        (tmp_path / "site.toml").write_text(site)
        return load_site(tmp_path / "site.toml")

    return loaded


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
        ("Our tanks\n\nID,Gateway,Count,Volume (l),Power (kW),Street\n" + CLEAN.split("\n", 1)[1], "cp1252"),
    ],
)
def test_groups_single_tanks_and_defaults(load, text, encoding):
    fleet = load(text, encoding=encoding).assets["homes"]
    roster = fleet.roster
    assert (roster.ids, roster.gateways) == (("flat-1", "flat-2", "007"), ("north", "north", "g0"))
    assert (roster.volume_l.tolist(), roster.power_kw.tolist()) == ([150, 150, 300], [1.5, 1.5, 2])
    assert (fleet.count, fleet.rated_mw) == (3, 0.005)


def test_one_column_is_enough(load):
    assert load("id\nanna\nben\n").assets["homes"].roster.ids == ("anna", "ben")
    assert load("volume_l\n100\n200,5\n").assets["homes"].roster.volume_l.tolist() == [100, 200.5]


def test_equipment_is_the_cell_s_or_the_site_s_and_sets_the_hygiene_rule(load):
    fleet = load(MIXED, SITE + 'equipment = "meter"\n').assets["homes"]
    assert fleet.roster.equipment.tolist() == [SMART, SMART, RELAY, METER]
    assert fleet.on_cycle(fleet.has_thermometer()).tolist() == [False, False, True, True]
    assert fleet.hygiene_rules == {"standing": 2, "cycle": 2}
    assert load(MIXED, SITE + 'hygiene = "standing"\n').assets["homes"].hygiene_rules == {"standing": 4}


def test_a_single_relay_is_a_relay_and_keeps_the_standing_rule_by_its_probe(load):
    site = SITE + '[[assets.homes.relays]]\npreset = "shelly"\nids = ["b"]\n'
    fleet = load("id\na\nb\n", site).assets["homes"]
    assert (fleet.roster.equipment.tolist(), fleet.hygiene_rules) == ([SMART, RELAY], {"standing": 2})
    with pytest.raises(InputError, match="line 3: 'b' is listed under relays"):
        load("id,count,equipment\na,3,\nb,1,smart\n", site)


def test_a_cool_thermostat_is_refused_only_where_a_tank_must_be_disinfected(load):
    load(CLEAN, SITE + "hot_c = 60\n")
    with pytest.raises(InputError, match="hot_c must be at least 3 K above disinfect_c"):
        load(MIXED, SITE + "hot_c = 60\n")


@pytest.mark.parametrize("text", [CLEAN, MIXED, "equipment\nmeter\n", "id\na\n", "count,power_kw\n3,0.1\n"])
def test_a_stored_site_has_the_same_totals_without_its_file(load, text):
    site = load(text)
    fleet, stored = site.assets["homes"], decode_site(encode_site(site)).assets["homes"]
    for total in ("count", "rated_mw", "full_mwh", "mean_draw_mw", "loss_per_hour"):
        assert getattr(stored, total) == pytest.approx(getattr(fleet, total), rel=1e-12)
    for total in product(("count", *COLUMNS), EQUIPMENT):
        assert stored.total(*total) == pytest.approx(fleet.total(*total), rel=1e-12)
    assert sorted(stored.roster.equipment) == sorted(fleet.roster.equipment)
    assert stored.hygiene_rules == fleet.hygiene_rules


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no header found"),
        ("id,count\n", "has a header but no tanks"),
        ("id,volume\na,200\n", "line 1: unknown column 'volume'; name it volume_l"),
        ("id,power_w\na,3000\n", "name it power_kw"),
        ("id,power_kw\na,3000\n", "line 2: power_kw is '3000'; write a number from 0.1 to 100"),
        ("id,equipment\na,shelly\n", "line 2: equipment is 'shelly'; write smart, relay or meter"),
        ("id,equipement\na,relay\n", "name it equipment"),
        ("id,count\na,1.5\n", "line 2: count is '1.5'; write a whole number"),
        ("id;count\na;1.000\n", "line 2: count '1.000' can be read in two ways"),
        ("id,count\na,2\na-2,1\n", "line 3: the id 'a-2' is also that of line 2"),
        ("id,gateway\na,x/#\n", "line 2: gateway is 'x/#'"),
        ("id,gateway\na,north\nb,North\n", "line 3: the gateway 'North' is 'north' further up"),
        ("id,count\na,2\nTotal,2\n", "line 3: 'Total' is no tank"),
        ("id,count\na,2000000\nb,1\n", "has 2000001 tanks"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(load, text, said):
    with pytest.raises(InputError, match=r"site.toml, line 4: assets.homes.tanks: .*fleet.csv") as refusal:
        load(text)
    assert said in str(refusal.value)


def test_relays_alone_are_the_fleet_and_are_stored(load):
    relays = '[[assets.homes.relays]]\npreset = "shelly"\nids = ["a", "b"]\nsilent_after = "2min"\n'
    site = load("", SITE.replace('tanks = "fleet.csv"', "") + relays)
    fleet, stored = site.assets["homes"], decode_site(encode_site(site)).assets["homes"]
    assert (fleet.roster.ids, fleet.rated_mw) == (("a", "b"), 0.004)
    assert (stored.count, stored.relays) == (2, fleet.relays)


def test_count_is_needed_without_a_file_and_must_agree_with_one(load):
    with pytest.raises(InputError, match="count is missing"):
        load(CLEAN, SITE.replace('tanks = "fleet.csv"', ""))
    with pytest.raises(InputError, match="has 3 tanks, not 5"):
        load(CLEAN, SITE + "count = 5\n")
