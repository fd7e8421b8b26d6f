"""Every study's rows on the recorded year, as the manual reports them."""

from collections import defaultdict

import pytest

from heatpilot.papers.catalogue import find_study, load_study_data, study_names
from heatpilot.studies.cases import mapper
from tests.support.needs import recorded
from tests.support.studies import assert_honest


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("name", study_names())
def test_no_row_agrees_far_from_the_published_number_and_none_is_counted_twice(name):
    study = find_study(name)
    data = recorded("helsinki-2015.csv" if name == "storage-sizing" else "helsinki-2016.csv")
    outcome = study.run(load_study_data(study, [data]), mapper())
    assert_honest(outcome.to_json())
    # Two simulated figures are equal to the last bit only if they are one figure, or both at a bound.
    names = defaultdict(list)
    for row in outcome.results:
        if row.verdict and row.evidence != "arithmetic" and row.reproduced % 1:
            names[row.reproduced].append(row.name)
    assert [same for same in names.values() if len(same) > 1] == []
