"""The tables of a site file that are not assets."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from heatpilot.model.section import Duration, Name, NonNegative, Section, SeriesName
from heatpilot.model.series_names import HEAT_LOAD
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, format_duration

Mode = Literal["auto", "manual", "shadow", "off"]

MAX_STEPS = 2000


class Control(Section):
    """`[control]`: how often, how far ahead and how boldly the controller acts."""

    mode: Mode = "shadow"
    """`auto` writes setpoints, `manual` only overrides, `shadow` nothing. `off` does not even plan."""
    step_s: Duration = Field(15 * MINUTE_S, alias="step")
    """Length of a plan's step. A new plan is made at each one."""
    horizon_s: Duration = Field(48 * HOUR_S, alias="horizon")
    """How far a plan looks ahead."""
    dispatch_every_s: Duration = Field(10.0, alias="dispatch_every")
    """Time between setpoints."""
    setpoint_ttl_s: Duration = Field(2 * MINUTE_S, alias="setpoint_ttl")
    """Life of a setpoint. After it the device returns to local control."""
    stale_after_s: Duration = Field(2 * MINUTE_S, alias="stale_after")
    """A measurement older than this is not trusted."""
    solve_limit_s: Duration = Field(20.0, alias="solve_limit")
    """Time that the solver has for one plan."""
    gap: float = Field(1e-4, ge=0, le=0.2)
    """Relative distance from the best possible cost at which a plan counts as optimal."""

    @model_validator(mode="after")
    def _durations_fit(self) -> Self:
        for name, field in type(self).model_fields.items():
            if name.endswith("_s") and getattr(self, name) <= 0:
                raise ValueError(f"{field.alias} must be longer than zero")
        step = format_duration(self.step_s)
        if self.step_s < 1 or DAY_S % self.step_s:
            raise ValueError(f"step ({step}) must divide a day; use 5min, 15min or 1h, for example")
        if not 1 <= self.horizon_s / self.step_s <= MAX_STEPS:
            raise ValueError(f"horizon must hold 1 to {MAX_STEPS} steps of {step}; change one of the two")
        if self.setpoint_ttl_s <= self.dispatch_every_s:
            raise ValueError("setpoint_ttl must be longer than dispatch_every, or setpoints lapse in between")
        return self


class Connection(Section):
    """`[electricity]` or `[connections.NAME]`: one metered connection to the grid."""

    fee_eur_mwh: float = Field(0.0, ge=0, le=2000)
    """Added to the price of electricity bought."""
    import_mw: NonNegative | None = None
    """Most that can be drawn."""
    export_mw: NonNegative | None = None
    """Most that can be fed in."""

    @property
    def is_limited(self) -> bool:
        return self.import_mw is not None or self.export_mw is not None

    @property
    def import_limit_mw(self) -> float:
        return math.inf if self.import_mw is None else self.import_mw

    @property
    def export_limit_mw(self) -> float:
        return math.inf if self.export_mw is None else self.export_mw


class HeatNetwork(Section):
    """`[networks.NAME]`: one heat balance. A site without this table has one, named `main`."""

    load_series: SeriesName = HEAT_LOAD
    """The series that holds its load."""
    load_share: NonNegative = 1.0
    """The factor on that series."""
    balancing_units: list[Name] = Field(default_factory=list)
    """What holds the balance between setpoints, in turn. By default the largest fuel boiler."""
