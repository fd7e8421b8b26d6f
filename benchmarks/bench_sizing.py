"""The smallest store of the wind-heated community, on 1,252 steps of 2016 with the well's binaries."""

import sys

from benchmarks.common import timed, verdict
from heatpilot.studies.catalogue import load_study_data
from heatpilot.studies.storage_sizing import study
from heatpilot.studies.storage_sizing.community import CASES, Trial, sized
from heatpilot.studies.storage_sizing.inputs import inputs_of
from tests.support.needs import DATA_DIR


def main():
    inputs, missed = inputs_of(load_study_data(study, [DATA_DIR / "helsinki-2016.csv"])), 0
    for case in CASES:
        with timed() as took:
            answer = sized(inputs, Trial(case))
        print(
            f"{case}: {answer.store_mwh:.2f} MWh on {len(answer.days)} steps, gap {100 * answer.gap:.3f} %, "
            f"{took.wall_s:.1f} s ({took.cpu_s:.1f} s of CPU) with clustering and compiling"
        )
        is_met = answer.gap <= 0.01 and answer.breach_mwh < 1e-3 and took.wall_s < 60
        missed |= verdict(f"{case}: a 1 % gap in under 60 s", is_met)
    return missed


if __name__ == "__main__":
    sys.exit(main())
