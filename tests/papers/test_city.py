from dataclasses import replace

from heatpilot.papers.catalogue import find_study, load_study_data
from heatpilot.papers.city.helsinki import solar
from heatpilot.papers.city.inputs import helsinki
from heatpilot.reports.studies.study import write_study_report
from heatpilot.studies.cases import mapper
from tests.support.needs import recorded


def test_pv_overflows_least_by_load_and_less_with_each_fleet():
    year = load_study_data(find_study("city"), [recorded("helsinki-2016.csv")])
    by_load, by_area, fewer, more, aimed = (result.reproduced for result in solar(helsinki(year)).results)
    assert 0 < by_load < by_area and 100 > fewer > more > aimed


def test_a_fortnight_keeps_the_exact_values_and_the_order_of_the_limits(tmp_path):
    study = find_study("city")
    year = load_study_data(study, [recorded("helsinki-2016.csv")])
    days = slice(165 * 24, 179 * 24)
    hourly = replace(year, start_s=year.times_s[days][0], series={n: v[days] for n, v in year.series.items()})
    outcome = study.run(hourly, mapper())
    results = {result.name: result for result in outcome.results}
    assert sum(result.agrees for result in outcome.results if result.evidence == "arithmetic") == 8
    order = ("A", "B", "B, COP 3 local", "B, COP 1 local", "B+C, COP 1 local")
    limits_mw = [results[f"Wind limit at {name}"].reproduced for name in order]
    assert limits_mw == sorted(set(limits_mw))
    assert "Synthetic cities" in write_study_report(outcome, tmp_path).read_text(encoding="utf-8")
