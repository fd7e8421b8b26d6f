"""A recorded plan beside the same plan made again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatpilot.model.plan import Plan
from heatpilot.model.time import format_time
from heatpilot.reports.explain.moment import quantity

_ROUNDING_EUR = 0.01
_NOTABLE = 0.005
_DIFFERENCES_SHOWN = 5


def compare_plans(recorded: Plan, replayed: Plan, gap: float, versions: tuple[str, str]) -> dict[str, Any]:
    """Each lies within its gap above the one optimum, so they lie within the larger gap of each other."""
    gap = max(gap, recorded.gap, replayed.gap)
    tolerance_eur = gap * max(abs(recorded.objective_eur), abs(replayed.objective_eur)) + _ROUNDING_EUR
    difference_eur = replayed.objective_eur - recorded.objective_eur
    sides = {
        side: {
            "status": plan.status,
            "objective_eur": plan.objective_eur,
            "gap": plan.gap,
            "version": version,
        }
        for side, plan, version in zip(("recorded", "replayed"), (recorded, replayed), versions, strict=True)
    }
    return {
        "plan_id": recorded.id,
        "time": format_time(recorded.grid.edges_s[0]),
        "agrees": bool(abs(difference_eur) <= tolerance_eur),
        "difference_eur": difference_eur,
        "tolerance_eur": tolerance_eur,
        **sides,
        "differences": _largest_differences(recorded, replayed),
    }


def _largest_differences(recorded: Plan, replayed: Plan) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for asset, columns in recorded.assets.items():
        for point, then in columns.items():
            now = replayed.assets.get(asset, {}).get(point)
            if now is None or len(now) != len(then):  # another release may report other things
                continue
            step = int(np.abs(now - then).argmax())
            if abs(now[step] - then[step]) > _NOTABLE:
                place = {"asset": asset, "point": point, "time": format_time(recorded.grid.edges_s[step])}
                found.append({**place, "recorded": float(then[step]), "replayed": float(now[step])})
    return sorted(found, key=lambda row: -abs(row["replayed"] - row["recorded"]))[:_DIFFERENCES_SHOWN]


def replay_text(result: Mapping[str, Any]) -> str:
    lines = [f"Plan {result['plan_id']}, made at {result['time']}"]
    for side in ("recorded", "replayed"):
        plan = result[side]
        lines.append(
            f"  {side}: objective {plan['objective_eur']:,.2f} EUR, {plan['status']}, "
            f"gap {100 * plan['gap']:.2g} %, heatpilot {plan['version']}"
        )
    lines.append(
        f"They {'agree' if result['agrees'] else 'DISAGREE'}: the objectives differ by "
        f"{abs(result['difference_eur']):,.2f} EUR, and the gap allows {result['tolerance_eur']:,.2f} EUR."
    )
    lines.append("The largest differences:" if result["differences"] else "No planned value differs.")
    for row in result["differences"]:
        then, now = (quantity(row[side], row["point"]) for side in ("recorded", "replayed"))
        lines.append(f"  {row['asset']} {row['point']} at {row['time']}: recorded {then}, replayed {now}")
    return "\n".join(lines)
