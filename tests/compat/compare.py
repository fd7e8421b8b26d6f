"""The recordings, and how today's results are compared with them."""

import json
import re
from functools import cache
from math import inf

import pytest

from tests.compat import observe

RELEASES = sorted(path.name for path in (observe.HERE / "releases").iterdir())
# One part in 100,000, or a thousandth of the unit: room for another order of sums, and for no other plan.
TOLERANCE = {"rel": 1e-5, "abs": 1e-3}
# Compared by key only: savings, which depend on the value of stored energy, prose, and a bid's points and
# offers, which are now made from scenarios and at each gate's own time.
MAY_MOVE = re.compile(r"saving|stored_\w*eur|\.notes|\.points$|^\.reserves\.\w+\[\d+\]\.(up|down)_")
# A fleet's draws and policy are no longer those of 0.1.0. These figures depend on them, and may differ by
# so much. The tanks of `everything` can take 0.6 MWh in its backtest, which costs under 60 EUR.
OF_A_FLEET = {
    "backtest everything": {
        r"\.(baseline_)?(cost|fees)_eur": 60.0,
        r"\.(heat_demand|(baseline_)?stored_electricity)_mwh": 0.6,
    },
    # With another fleet in the model, the solver also picks another of two equally cheap plans for the
    # first two hours of `boiler`, `tank` and `cold`.
    "plan everything": {
        r"\.cost_eur": 60.0,
        r"\.objective_eur|\.assets\.homes\.\w+\[\d\]": inf,
        r"\.assets\.(boiler|tank|cold)\.\w+\[[01]\]": 2.0,
    },
    "plan water-heaters": {r"\.(cost|objective)_eur|\.assets\.tanks\.(electricity_mw|level_mwh)\[\d+\]": inf},
}
# The load model is another. This is its error on a single made-up day of about 1,300 MW.
OF_THE_LOAD_MODEL = {"forecast": {r"\.mae": 16.0, r"\.mape_percent": 1.2, r"\.coverage_80": 0.2}}


@cache
def recorded(release, part):
    return json.loads((observe.HERE / "releases" / release / f"{part}.json").read_text(encoding="utf-8"))


def lost(before, now):
    """The paths that are gone, or have a new type. A value that was only ever null may become anything."""
    return {
        path: f"was {types}, is {now.get(path, 'missing')}"
        for path, types in before.items()
        if path not in now or (types != "null" and not set(now[path].split()) <= set(types.split()))
    }


def moved(before, now, path="", allowed=None):
    if MAY_MOVE.search(path):
        return
    if isinstance(before, dict) and isinstance(now, dict):
        for key, value in before.items():
            yield from moved(value, now.get(key, "missing"), f"{path}.{key}", allowed)
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for place, pair in enumerate(zip(before, now, strict=True)):
            yield from moved(*pair, f"{path}[{place}]", allowed)
    else:
        wider = [{"abs": most} for paths, most in (allowed or {}).items() if re.fullmatch(paths, path)]
        if now != (pytest.approx(before, **[*wider, TOLERANCE][0]) if isinstance(before, float) else before):
            yield f"{path} was {before!r:.100}, is {now!r:.100}"
