"""The `network` kind."""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS, SiteTables
from heatpilot.model.network.supply import LONGEST_GAP_H, SetsSupply
from heatpilot.model.physics.pipes import DISTANCES, FlexibilityFunction, Pipe
from heatpilot.model.quantities import MWH_PER_M3_K, NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site.section import NonNegative, Positive
from heatpilot.model.time import HOUR_S

FAR_SUPPLY = "far_supply_c"
_DEADBAND_K = 1.0
# The load may change by this factor, either way, while cooler water is on its way.
_LOAD_SWING = 1.4
# What an estimate keeps for the next one, beside the pipe.
_TIME, _INTERVAL = "pipe_time_s", "pipe_interval_h"
_LOWERED = "pipe_lowered_k_h"
_DRAW_KEYS = ("pipe_curve_c", "pipe_drop_k", "pipe_load_mw")


class _Draw(NamedTuple):
    curve_c: float
    drop_k: float  # from the curve to the return
    load_mw: float


@KINDS.register("network")
class Network(SetsSupply):
    """The supply pipes as a store, charged by a supply above the curve. `heat_mw` is what they give back.

    Its setpoint is `supply_c`, with `offset_k` from the curve beside it. Its telemetry is `supply_c` at the
    plant. Optional are `far_supply_c`, which is only recorded, and `level_mwh` and `heat_mw`, which are
    otherwise estimated. The reading must follow the setpoint within 1 K, or the supply cannot be raised. A
    reading that moves 3 K further than the ramp allows sends it to local control.

    Under `rules` and in an outage the supply returns to the curve. `min_customer_c` and `max_flow_m3_h` never
    lift the supply above the curve, so the curve itself must satisfy them.
    """

    counts = ("pipe_change_mwh", "pipe_loss_mwh")

    volume_m3: Positive
    """Water in the supply pipes."""
    ramp_k_per_h: Positive
    """Fastest change of the supply temperature that the pipes may bear."""
    max_raise_k: float = Field(15.0, ge=0, le=50)
    """Most that the supply may lie above the curve."""
    max_lower_k: float = Field(0.0, ge=0, le=20)
    """Most that the supply may lie below the curve."""
    min_customer_c: float | None = Field(None, ge=20, le=200)
    """The supply is not lowered so far that the farthest customer would get less than this."""
    max_flow_m3_h: Positive | None = None
    """The supply is not lowered so far that the customers would draw more water than this."""
    max_supply_c: float = Field(120.0, ge=20, le=200)
    """The hottest supply."""
    loss_mw_per_k: NonNegative = 0.0
    """Extra heat loss for each kelvin that all the water is above the curve."""
    ground_c: float = Field(8.0, ge=-10, le=30)
    """What the water cools towards on its way to the customers."""
    precedence: bool = False
    """With `store`: no fuel-fired unit or tank serves the load while heat remains in the network."""
    model: Literal["transport", "store"] = "transport"
    """How it is planned: heat comes back after the water's delay, or at will as from an ideal store."""
    policy: Literal["direct", "price_signal"] = "direct"
    """What sets the supply: the MILP itself, or the flexibility function under a published penalty."""
    flexibility: FlexibilityFunction = Field(default_factory=FlexibilityFunction)
    """For `price_signal`: the function's parameters."""

    @property
    def mwh_per_k(self) -> float:
        return self.volume_m3 * MWH_PER_M3_K

    @property
    def capacity_mwh(self) -> float:
        return self.mwh_per_k * self.max_raise_k

    @property
    def decay_per_h(self) -> float:
        return self.loss_mw_per_k / self.mwh_per_k

    def highest_c(self, curve_c: Quantity) -> Quantity:
        return np.minimum(curve_c + self.max_raise_k, self.max_supply_c)

    def lowest_c(self, curve_c: Quantity, drop_k: Quantity, load_mw: Quantity) -> Quantity:
        """`drop_k` is from the curve to the return. The customers' limits never lift it above the curve."""
        lowest_c = curve_c - self.max_lower_k
        if self.min_customer_c is not None:
            least_mw_per_k = np.maximum(load_mw, 1e-6) / _LOAD_SWING / (drop_k + self.max_raise_k)
            cooling = np.exp(np.minimum(DISTANCES[-1] * self.loss_mw_per_k / least_mw_per_k, 10.0))
            lowest_c = np.maximum(lowest_c, self.ground_c + (self.min_customer_c - self.ground_c) * cooling)
        if self.max_flow_m3_h is not None:
            least_drop_k = load_mw * _LOAD_SWING / (self.max_flow_m3_h * MWH_PER_M3_K)
            lowest_c = np.maximum(lowest_c, curve_c - drop_k + least_drop_k)
        return np.minimum(lowest_c, curve_c)

    def pipe(self, values: Values) -> Pipe:
        level_mwh = values.get("level_mwh")
        return Pipe.of(values, None if level_mwh is None else level_mwh / self.mwh_per_k)

    def lowered_days(self, values: Values) -> float:
        """How much more the supply has lain below the curve than above, in days at `max_lower_k`."""
        return values.get(_LOWERED, 0.0) / (24 * self.max_lower_k)

    def problem_in(self, site: SiteTables) -> str | None:
        if problem := super().problem_in(site):
            return problem
        table = site.heat_networks[self.network]
        coolest_c, hottest_c = (pick(supply_c for _, supply_c in table.supply_curve) for pick in (min, max))
        if self.max_lower_k > (most_k := (coolest_c - table.return_c) / 2):
            return f"max_lower_k: this would more than double the flow; use at most {most_k:g}"
        if self.max_lower_k and self.model == "store":
            return 'max_lower_k: an ideal store cannot lend heat; set model = "transport", or remove this'
        if self.min_customer_c is not None and self.min_customer_c > hottest_c:
            return f"min_customer_c: the supply curve reaches only {hottest_c:g} °C; lower this"
        if self.precedence and self.model != "store":
            return 'precedence: this rule needs an ideal store; set model = "store", or remove it'
        if self.policy == "price_signal" and (
            self.model == "store" or not self.max_lower_k + self.max_raise_k
        ):
            return (
                'policy: a price signal needs model = "transport", and a max_raise_k or max_lower_k above 0'
            )
        return None

    def points(self) -> dict[str, Point]:
        temperature = self.temperature_point
        most_mwh = self.mwh_per_k * (self.max_raise_k + 30)
        return {
            SUPPLY: temperature,
            FAR_SUPPLY: temperature._replace(required=False),
            "level_mwh": Point(-most_mwh, most_mwh, required=False),
            "heat_mw": Point(-1e5, 1e5, required=False),
        }

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        actuator = self.without_curve(Role.SPARE, _DEADBAND_K, values)
        if (draw := self._draw(conditions, values)) is None:
            return (actuator,)
        # The coming cycle is taken to be as long as the last one.
        hours = values.get(_INTERVAL, 1 / 360)
        sent_k = values.get(SUPPLY, draw.curve_c) - draw.curve_c
        passage = self.pipe(values).passage(draw.load_mw * hours / self.mwh_per_k, draw.drop_k, sent_k)
        flow_mw_per_k = passage.turnovers * self.mwh_per_k / hours
        taken_mw_per_k = flow_mw_per_k * (1 - passage.fresh_share)
        returning_mw = flow_mw_per_k * (passage.arriving_k - passage.fresh_share * sent_k)
        return (
            actuator._replace(
                low=float(self.lowest_c(*draw)),
                high=float(self.highest_c(draw.curve_c)),
                rest=draw.curve_c,
                heat_per_unit=((self.network, -taken_mw_per_k),),
                heat_at_zero_mw=returning_mw + taken_mw_per_k * draw.curve_c,
            ),
        )

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        if (draw := self._draw(conditions, values)) is None:
            return {}
        later = self._after(values, draw, values[SUPPLY], hours)
        del later["heat_mw"]  # the step was balanced with the actuator's
        return later

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        if (draw := self._draw(conditions, earlier)) is None:
            return self.initial_values() | dict(values)
        hours = max(time_s - earlier.get(_TIME, time_s), 0.0) / HOUR_S
        meanwhile = (self._draw({}, earlier) if hours <= LONGEST_GAP_H else None) or draw
        doubted = self.doubted(values[SUPPLY], earlier, meanwhile.curve_c, hours)
        later = self._after(earlier, meanwhile, self.supply_c(doubted, values[SUPPLY]), hours) | doubted
        if not 0 < hours <= LONGEST_GAP_H:
            later[_INTERVAL] = earlier.get(_INTERVAL, 1 / 360)
        return later | dict(zip(_DRAW_KEYS, draw, strict=True)) | {_TIME: time_s} | dict(values)

    def _draw(self, conditions: Conditions, values: Values) -> _Draw | None:
        """What the customers ask for now; where that is not known, what they last did."""
        curve_c = conditions.get(of_network(self.network, "curve_c"))
        if curve_c is None:
            return _Draw(*(values[key] for key in _DRAW_KEYS)) if _DRAW_KEYS[0] in values else None
        # Its plans rest on the table's return, so its limits do too, whatever is measured.
        return_c = conditions[of_network(self.network, "return_c")]
        drop_k = curve_c - conditions.get(of_network(self.network, "usual_return_c"), return_c)
        load_mw = conditions.get(of_network(self.network, "load_mw"), values.get(_DRAW_KEYS[2], 0.0))
        return _Draw(float(curve_c), float(drop_k), max(float(load_mw), 0.0))

    def _after(self, values: Values, draw: _Draw, supply_c: float, hours: float) -> dict[str, float]:
        pipe, sent_k, heat_mw = self.pipe(values), supply_c - draw.curve_c, 0.0
        # A past above the curve earns at most a day below it.
        lowered_k_h = values.get(_LOWERED, 0.0) - sent_k * min(hours, LONGEST_GAP_H)
        lowered = {_LOWERED: max(lowered_k_h, -24 * self.max_lower_k)} if self.max_lower_k else {}
        if hours:
            passage = pipe.passage(draw.load_mw * hours / self.mwh_per_k, draw.drop_k, sent_k)
            heat_mw = passage.turnovers * self.mwh_per_k / hours * (passage.arriving_k - sent_k)
            pipe = pipe.advanced(passage.turnovers, sent_k, math.exp(-self.decay_per_h * hours))
        return pipe.values() | {
            "level_mwh": pipe.mean_k * self.mwh_per_k,
            "heat_mw": heat_mw,
            _INTERVAL: hours,
            **lowered,
        }
