"""The share of its saving on ideal twins that a backtest of Helsinki's 2016 keeps on rough ones."""

import argparse
import sys

from benchmarks.common import verdict
from heatpilot import backtest
from tests.support.needs import DATA_DIR, ROOT

LEAST_SHARE = 0.9


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bench_rough", description=__doc__)
    parser.add_argument("examples", nargs="*", default=["reference", "helsinki"], metavar="EXAMPLE")
    parser.add_argument("--seed", type=int, nargs="+", default=[0], help="a draw of flaws for each")
    parser.add_argument("--start", default="2016-01-01")
    parser.add_argument("--end", default="2017-01-01")
    given = parser.parse_args()
    missed = 0
    for name in given.examples:
        site, data = ROOT / "examples" / f"{name}.toml", DATA_DIR / "helsinki-2016.csv"
        for seed in given.seed:
            run = backtest(site, data, start=given.start, end=given.end, plant="rough", seed=seed)
            print(
                f"{name}, seed {seed}: saves {run['saving_eur']:,.0f} EUR on rough twins and "
                f"{run['ideal_saving_eur']:,.0f} on ideal ones; "
                f"the flaws cost {run['flaws_cost_eur']:,.0f} EUR; "
                f"unmet {run['unmet_mwh']:,.1f} MWh against {run['baseline_unmet_mwh']:,.1f} under rules; "
                f"{run['limit_violations']} limit violations; "
                f"{run['local_control_share']:.1%} on local control"
            )
            kept = run["saving_kept_share"] or 0.0
            missed |= verdict(
                f"{name} keeps {LEAST_SHARE:.0%} of its saving: {kept:.1%}", kept >= LEAST_SHARE
            )
            sys.stdout.flush()
    return missed


if __name__ == "__main__":
    sys.exit(main())
