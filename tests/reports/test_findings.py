import pytest

from heatpilot.reports.findings import aims, caveats


@pytest.mark.parametrize(("draws", "labels"), [(4, ["Saving at the cost of comfort"]), (3, []), (0, [])])
def test_more_cold_draws_than_on_thermostats_flag_the_saving(draws, labels):
    found = caveats({"cold_draws": draws, "baseline_cold_draws": 3})
    assert [caveat.label for caveat in found] == labels
    assert all(caveat.alarming and "4 against 3" in caveat.text for caveat in found)


def test_cold_draws_without_a_baseline_flag_nothing():
    assert caveats({"cold_draws": 4}) == []


@pytest.mark.parametrize("breaches", [0, 1])
def test_a_hygiene_breach_is_marked(breaches):
    (finding,) = aims({"hygiene_breaches": breaches})
    assert finding.alarming == bool(breaches)


@pytest.mark.parametrize(("baseline_eur", "is_told"), [(-600, True), (-400, False), (0, False)])
def test_a_baseline_that_earns_much_by_its_imbalances_is_pointed_out(baseline_eur, is_told):
    found = caveats({"saving_eur": -1000, "baseline_imbalance_eur": baseline_eur, "imbalance_eur": 0})
    assert [caveat.label for caveat in found] == ["The baseline gained by its imbalances"] * is_told


def test_a_peak_charge_for_a_sliver_of_a_month_is_flagged():
    december = {"peak_eur": 9.0, "timezone": "Europe/Oslo", "start": "2026-11-30T23:00:00Z"}
    assert caveats(december | {"end": "2026-12-31T23:00:00Z"}) == []
    (caveat,) = caveats(december | {"end": "2027-01-01T00:00:00Z"})
    assert "only 1 h of January 2027" in caveat.text
