"""How large a trouble is and when it is due, so that a real change can be told from figures that creep."""

import math
from dataclasses import dataclass

_GROWTH = 1.25  # a figure that changes by less than this factor has not changed
_SHIFT_SHARE = 0.2  # nor has a time that moves by less than this share of the time left,
_LEAST_SHIFT_S = 900.0  # or by no more than this


@dataclass(frozen=True, slots=True)
class Extent:
    """Of both figures, more is worse. A trouble that has no period is one of the present."""

    peak: float  # such as the MW that are missing
    total: float = 0.0  # over the period, such as MWh
    start_s: float = -math.inf
    end_s: float = math.inf
    as_of_s: float = 0.0  # the start of the plan that foresees it

    def overlaps(self, other: "Extent") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s

    def is_worse_than(self, earlier: "Extent") -> bool:
        return (
            self.peak > _GROWTH * earlier.peak
            or self.total > _GROWTH * earlier.total
            or self._is_well_before(self.start_s, earlier.start_s)
        )

    def differs_from(self, earlier: "Extent") -> bool:
        """One that has begun and runs its course as foreseen does not differ."""
        share_left = 1.0
        if -math.inf < earlier.start_s < self.as_of_s:
            share_left = (earlier.end_s - self.as_of_s) / (earlier.end_s - earlier.start_s)
        return (
            self.is_worse_than(earlier)
            or _GROWTH * self.peak < earlier.peak
            or _GROWTH * self.total < earlier.total * share_left
            or self._is_well_before(earlier.start_s, self.start_s)
            or self._is_well_before(*sorted((self.end_s, earlier.end_s)))
        )

    def _is_well_before(self, first_s: float, second_s: float) -> bool:
        first_in_s, second_in_s = (max(time_s - self.as_of_s, 0.0) for time_s in (first_s, second_s))
        return first_in_s < min(second_in_s - _LEAST_SHIFT_S, second_in_s * (1 - _SHIFT_SHARE))
