"""The fault campaign over 1,098 days. Give a site file as an argument to try another."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from operator import add
from pathlib import Path

from benchmarks.common import recorded_year
from heatpilot.adapters.files.site_file import load_site
from heatpilot.simulators.campaign.faults import draw_faults
from heatpilot.simulators.campaign.verdict import run_campaign
from tests.support.needs import ROOT

# Of the recorded years, only 2016 has sun and wind without long gaps, so it runs with three seeds.
YEARS_AND_SEEDS = ((2016, 1), (2016, 2), (2016, 3))


def one_year(site_file, year_and_seed):
    year, seed = year_and_seed
    site = load_site(site_file)
    dataset, start_s, end_s = recorded_year(site, year)
    return run_campaign(site, dataset, start_s, end_s, draw_faults(site, start_s, end_s, seed), seed)


def main():
    site_file = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "examples" / "tight.toml"
    with ProcessPoolExecutor(len(YEARS_AND_SEEDS)) as pool:
        verdict = reduce(add, pool.map(partial(one_year, site_file), YEARS_AND_SEEDS))
    print(verdict)
    return int(not verdict.passed)


if __name__ == "__main__":
    sys.exit(main())
