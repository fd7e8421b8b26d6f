"""The keys of a pipe network, and the totals that follow from them."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from tests.support.pipe_networks import layout_of, pipe

# Out of order on purpose. 1000 m of 200 mm hold 31.416 m³, and of 100 mm 7.854 m³.
FORK = [
    pipe("hub", "end", count=4, load_share=0.25, loss_w_m_k=0.2, wall_mm=0),
    pipe("plant", "hub", diameter_mm=200, load_share=0.75, loss_w_m_k=0.4, wall_mm=0),
]


def test_a_table_gives_its_totals_and_the_way_to_a_point():
    layout = layout_of(pipes=FORK)
    assert (layout.total_volume_m3, layout.total_loss_mw_per_k) == approx((62.832, 0.0012), rel=1e-4)
    # A quarter of the flow passes the second half of the water.
    assert layout.ways["end"] == approx((31.416 + 4 * 31.416, 0.0004 + 4 * 0.0008), rel=1e-4)


def test_walls_and_losses_follow_from_the_diameter():
    """3.4 mm of steel around 100 mm: 1.1045 m³ at 3.768 MJ/m³/K is 1.156 kWh/K, beside the water's 9.163."""
    layout = layout_of(pipes=[pipe("plant", "end", load_share=1)])
    assert (layout.mwh_per_k, layout.total_loss_mw_per_k) == approx((0.010319, 0.00022), rel=1e-4)


def test_totals_make_a_tree_that_has_them():
    points = dict.fromkeys("abcd", 60)
    layout = layout_of(volume_m3=900, loss_mwh_per_year=8760 * 0.99, critical_points=points)
    assert (layout.total_volume_m3, layout.total_loss_mw_per_k) == approx((900, 0.99 / (67 + 32)))
    ways_m3 = [layout.ways[name].volume_m3 for name in points]
    assert ways_m3 == sorted(ways_m3, reverse=True)
    assert sum(b.length_m * b.parallel for b in layout_of(length_km=30).tree) == approx(30_000)


@pytest.mark.parametrize("peak_mw", [0.05, 10_000])
def test_a_typical_tree_exists_for_any_size(peak_mw):
    assert layout_of(volume_m3=50, peak_mw=peak_mw).total_volume_m3 == approx(50)


def test_rounded_shares_are_scaled_to_one():
    rows = [pipe("plant", name, load_share=0.33) for name in ("a", "b", "end")]
    assert [branch.load_share for branch in layout_of(pipes=rows).tree] == approx([1 / 3] * 3)


def test_a_least_follows_the_weather():
    layout = layout_of(pipes=FORK, critical_points={"end": [[10, 58], [-10, 66]]})
    assert layout.least_c("end", np.array([-20, 0, 20])) == approx([66, 62, 58])
    assert (layout.least_c("end", None), layout.least_c("hub", 0.0)) == (66, 55)
    assert layout_of(pipes=FORK, critical_points={"end": 50}).least_c("hub", 0.0) == 50


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "no size; give volume_m3"),
        ({"pipes": FORK, "volume_m3": 5}, "volume_m3: this follows from pipes"),
        ({"volume_m3": 5, "length_km": 5}, "length_km: this follows from volume_m3"),
        ({"pipes": [*FORK, pipe("plant", "end")]}, "row 3 makes a loop"),
        ({"pipes": [*FORK, pipe("end", "plant")]}, "row 3 makes a loop"),
        ({"pipes": [*FORK, pipe("a", "b"), pipe("b", "a")]}, "no way leads from plant to b"),
        ({"pipes": [*FORK, pipe("hubb", "b")]}, "row 3 starts at hubb.*did you mean 'hub'"),
        ({"pipes": FORK[:1]}, "no row starts at the plant"),
        ({"pipes": FORK[1:]}, "adds up to 0.75"),
        ({"pipes": [*FORK, pipe("hub", "spur")]}, "nobody takes heat at or beyond spur"),
        ({"pipes": FORK * 51}, "at most 100"),
        ({"pipes": FORK, "critical_points": {"ende": 60}}, "ends at ende; did you mean 'end'"),
        ({"volume_m3": 5, "critical_points": {}}, "at least 1"),
        ({"volume_m3": 5, "critical_points": {"Nørre Allé": 60}}, "small letters"),
        ({"volume_m3": 5, "critical_points": {"least": 60}}, "are taken"),
        ({"volume_m3": 5, "critical_points": {"a": [[65, -12]]}}, "out of range"),
        ({"volume_m3": 5, "critical_points": {"a": 96}}, "a needs 96 °C"),
        ({"volume_m3": 5, "min_customer_c": 96}, "min_customer_c: .* needs 96 °C"),
        ({"volume_m3": 5, "substations": {"radiator_supply_c": 95}}, "radiator_supply_c needs 95"),
    ],
)
def test_a_bad_network_is_refused_with_its_remedy(keys, words):
    with pytest.raises(ValidationError, match=words):
        layout_of(**keys)
