"""Makes a long period's relaxation integral, by fixing many steps' binaries at a time on the warm LP."""

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.arrays import Floats
from heatpilot.policies.milp.branching import HARMLESS, INTEGRAL, Relax, breaches
from heatpilot.policies.milp.compiled import Compiled, Numbers

# Of the steps that are still fractional. The others are left free to make up for them.
_SHARE_A_ROUND = 0.3
# Of the objective. A round that costs more holds a bad choice, which halving then singles out.
_DEAR_SHARE = 0.002


def dive(
    compiled: Compiled, numbers: Numbers, relax: Relax, steps: NDArray[np.int64], objective: float, x: Floats
) -> Floats | None:
    """Values for the integers, each of which belongs to one of the `steps`, from the relaxed solution `x`."""
    integers, breach = compiled.integers, breaches(compiled, numbers)
    lower, upper = numbers.column_lower[integers], numbers.column_upper[integers]
    most = len(integers)

    def tried(picked: NDArray[np.intp], values: Floats) -> tuple[float, Floats, Floats, Floats]:
        low, high = lower.copy(), upper.copy()
        low[picked] = high[picked] = values[picked]
        reached, found = relax(low, high)
        return np.inf if np.isnan(reached) else reached, found, low, high

    while True:
        down, up = np.floor(x[integers] + INTEGRAL), np.ceil(x[integers] - INTEGRAL)
        if not (fractional := up > down).any():
            return np.asarray(x[integers].round())
        breach_down, breach_up = breach(x, down), breach(x, up)
        rounded, harm = np.where(breach_up < breach_down, up, down), np.minimum(breach_down, breach_up)
        # Only one in each step, since two of them may exclude each other.
        order = np.flatnonzero(fractional)[harm[fractional].argsort(kind="stable")]
        order = order[np.sort(np.unique(steps[order], return_index=True)[1])]
        count = max(int((harm[order] < HARMLESS).sum()), int(np.ceil(_SHARE_A_ROUND * len(order))))
        picked = order[: min(count, most)]
        best = tried(picked, rounded)
        if best[0] > objective + _DEAR_SHARE * abs(objective):
            if len(picked) > 1:
                most = len(picked) // 2
                continue
            best = min(best, tried(picked, up + down - rounded), key=lambda trial: trial[0])
        if best[0] == np.inf:
            return None
        (objective, x, lower, upper), most = best, 2 * most
