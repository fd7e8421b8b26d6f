"""What a log says about an asset, and how well that holds on days that the fit has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from heatpilot.model.arrays import Floats


class Estimate(NamedTuple):
    """`value` is None if the log cannot identify it, and `remark` then says why."""

    name: str  # a key below the asset's table, if `is_key`
    unit: str
    present: float | None
    value: float | None = None
    margin: float | None = None  # half of the 95 % interval
    remark: str = ""
    is_key: bool = True


class Validation(NamedTuple):
    """One quantity on the unseen days; NaN elsewhere. The models are `fitted`, `present` and `naive`."""

    name: str
    title: str
    unit: str
    naive: str  # what the naive model assumes
    measured: Floats
    models: Mapping[str, Floats]
    errors: Mapping[str, float]  # mean absolute


@dataclass(slots=True)
class Calibration:
    asset: str
    source: str
    edges_s: Floats
    fitted_days: int
    unseen_days: int
    estimates: list[Estimate] = field(default_factory=list)
    validations: list[Validation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
