"""The smallest store of the wind-heated community, on 1,252 steps with the well's binaries."""

import sys

from benchmarks.common import timed, verdict
from heatpilot.papers.catalogue import load_study_data
from heatpilot.papers.storage_sizing import study
from heatpilot.papers.storage_sizing.community import BAU, CASES, SizingTrial, inputs_of, sized
from tests.support.needs import DATA_DIR

# January was so cold and calm that even the relaxation leaves heat unmet.
_WITHOUT_SOLUTION = (2016, BAU)


def main():
    missed = 0
    for year in (2015, 2016):
        inputs = inputs_of(load_study_data(study, [DATA_DIR / f"helsinki-{year}.csv"]))
        for case in CASES:
            with timed() as took:
                answer = sized(inputs, SizingTrial(case, scheme="exact"))
            print(
                f"{year} {case}: {answer.store_mwh:.2f} MWh on {len(answer.days)} steps, "
                f"gap {100 * answer.gap:.3f} %, balances missed by {answer.breach_mwh:.2f} MWh, "
                f"{took.wall_s:.1f} s ({took.cpu_s:.1f} s of CPU) with clustering and compiling"
            )
            if (year, case) == _WITHOUT_SOLUTION:
                missed |= verdict(
                    "no store serves, found in under 60 s", not answer.serves and took.wall_s < 60
                )
            else:
                is_met = answer.serves and answer.gap <= 0.01 and took.wall_s < 60
                missed |= verdict("a 1 % gap in under 60 s", is_met)
    return missed


if __name__ == "__main__":
    sys.exit(main())
