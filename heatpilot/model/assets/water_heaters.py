"""The `water_heaters` kind: a fleet as the plan and the guard see it, one store of electricity."""

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import TANK_FAULTS
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.site.section import SeriesName

THERMOSTATS = "thermostats"
FORCED = "forced_mw"
# Deprecated telemetry, which repeats `floor_mwh`.
RISK_LEVELS = tuple(f"risk_{level}_mwh" for level in range(1, 7))
# A fleet's bid curve: what its tanks would draw in the coming cycle, were the price so many EUR/MWh higher.
WANTED = "wanted_mw"
BID_POINTS = {
    "wanted_100_dearer_mw": 100.0,
    "wanted_20_dearer_mw": 20.0,
    "wanted_5_dearer_mw": 5.0,
    WANTED: 0.0,
    "wanted_5_cheaper_mw": -5.0,
    "wanted_20_cheaper_mw": -20.0,
    "wanted_100_cheaper_mw": -100.0,
}
# The counts of meters whose last request has failed, each with its cause and remedy.
METER_TROUBLES = {
    "unconfirmed_meters": "gave no answer in 6 h; check your Datahub gateway, then ask the network operator",
    "rejected_meters": "did not take a request; see the description in their answers",
    "refused_meters": "are refused by Datahub; check their ids and authorisations; see error_code",
    "unresponsive_meters": "show no tank that starts when it is released; check the element and the relay",
}
# Tanks join and leave, so the site file does not bound a fleet's readings.
_ANY, _OPTIONAL = Point(0.0, 1e7), Point(0.0, 1e12, required=False)


@KINDS.register("water_heaters")
class WaterHeaters(TankFleet):
    """A fleet of electric water heaters. Its agent sums the tanks' reports into its telemetry.

    Its setpoint is `electricity_mw`. Without prices, under `rules` or in an outage it has `thermostats = 1`,
    which releases the tanks within `peak_share`. Its telemetry leaves silent tanks out of the sums:

    - `electricity_mw`, `power_mw`, `thermostat_mw`: what the tanks draw, their rating, and what they would
      draw if released.
    - `least_mw`, `most_mw`: the targets that they can follow in the coming cycle.
    - `wanted_mw`: what they would draw by their bids. `wanted_5_dearer_mw`, `wanted_20_cheaper_mw` and so on
      give that at other prices.
    - `forced_mw`: what they draw at any price. Set no import limit below its evening value. `forced_share`
      is the share of the draws in tanks that are left to their thermostats.
    - `level_mwh`, `capacity_mwh`, `floor_mwh`: their estimated heat, the most that they would take, and what
      comfort and hygiene need.
    - `tanks`, `silent_tanks`, `blocked_tanks`, `opted_out_tanks`, `unreached_tanks`: counts.
    - `stranded_tanks`, `estimated_mw`: the tanks of lost workers, and their estimated power, which is in the
      sums.
    - `lukewarm_tanks`, `lukewarm_h`, `failing_tanks`: tanks that break the hygiene rule, their hours so far,
      and those that do not recover by themselves.
    - `missing_sensor_tanks`, `frozen_sensor_tanks`, `biased_sensor_tanks`, `welded_relay_tanks`,
      `dead_tanks`: tanks with each fault.
    - `scheduled_mw`: the expected load behind meters' relays. `scheduled_meters` and `awaited_meters` have
      a confirmed schedule and a request under way. `unconfirmed_meters`, `rejected_meters` and
      `refused_meters` have failed, and the tanks of `unresponsive_meters` seldom start when released.

    In a plan, `wanted_mw` is the load by the tanks' bids, and `shadow_eur_mwh` is what limits, a peak charge
    and the position add to their price. With a position, the fleet absorbs forecast errors while its level is
    from `absorb_from_mwh` to `absorb_to_mwh`. No room is kept ahead for such errors.
    """

    counts = ("cold_draws", "hygiene_breaches", "lukewarm_tank_h")

    recorded = (FORCED,)

    draw_series: SeriesName = "hot_water_mw"
    """The series in which its agent forecasts the draws. Each fleet needs its own."""

    @property
    def response_s(self) -> float | None:
        """A tank may just have switched, and then waits for its turn."""
        return max(self.min_on_s, self.min_off_s) + self.stagger_s

    @property
    def scheduled_series(self) -> str:
        """The expected load of the tanks behind meters' relays, which no plan can move."""
        return f"{self.draw_series.removesuffix('_mw')}_scheduled_mw"

    def points(self) -> dict[str, Point]:
        # Tanks may join, and may have larger elements than the site file says.
        most_mw = 3 * self.rated_mw * self.most_tanks / max(self.count, 1) + 1
        return {
            "electricity_mw": Point(0.0, most_mw),
            "level_mwh": _ANY,
            "floor_mwh": _OPTIONAL,  # the level that comfort and hygiene need
            **dict.fromkeys(RISK_LEVELS, _OPTIONAL),
            "capacity_mwh": _OPTIONAL,
            "power_mw": _OPTIONAL,  # of all its elements
            "least_mw": _OPTIONAL,  # it can follow any target from this to the next in the coming cycle
            "most_mw": _OPTIONAL,
            "thermostat_mw": _OPTIONAL,  # what it would draw if it were left alone
            **dict.fromkeys(BID_POINTS, _OPTIONAL),
            "scheduled_mw": _OPTIONAL,  # what tanks behind meters' relays are taken to draw
            FORCED: _OPTIONAL,  # what its steered tanks draw at any price, for comfort, hygiene or a wish
            "forced_share": _OPTIONAL,  # of the draws, in tanks that replace them at once
            "tanks": _OPTIONAL,
            "silent_tanks": _OPTIONAL,
            "stranded_tanks": _OPTIONAL,  # silent ones whose worker is lost
            "estimated_mw": _OPTIONAL,  # what those are taken to draw; a part of `electricity_mw`
            "unreached_tanks": _OPTIONAL,  # heard ones whose commands do not get through
            "blocked_tanks": _OPTIONAL,  # heard ones that are held off
            "opted_out_tanks": _OPTIONAL,
            **{fault.point: _OPTIONAL for fault in TANK_FAULTS},
            "lukewarm_tanks": _OPTIONAL,  # those that break the hygiene rule now
            "lukewarm_h": _OPTIONAL,  # and the tank-hours of that so far
            "failing_tanks": _OPTIONAL,  # lukewarm ones that will not recover by themselves
            "scheduled_meters": _OPTIONAL,  # meters' relays that have confirmed a schedule for tomorrow
            "awaited_meters": _OPTIONAL,  # meters' relays with a request under way
            **dict.fromkeys(METER_TROUBLES, _OPTIONAL),
        }

    def initial_values(self) -> dict[str, float]:
        return {"electricity_mw": 0.0, "level_mwh": 0.95 * self.full_mwh}

    def series_offered(self) -> tuple[str, ...]:
        return (self.draw_series, self.scheduled_series)[: 2 if self.total("count", "meter") else 1]

    def base_import_mw(self, conditions: Conditions) -> Quantity:
        if self.draw_series not in conditions:
            return self.mean_draw_mw
        return conditions[self.draw_series] + conditions.get(self.scheduled_series, 0.0)

    def concern(self, values: Values) -> str | None:
        if not values.get("failing_tanks"):
            return None
        if "standing" not in self.hygiene_rules:
            return "hygiene: a tank's disinfection is overdue; see failing_tanks"
        return f"hygiene: a tank stays below {self.hygiene_c:g} °C; check its element; see failing_tanks"

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        """Thermostats replace what is drawn and lost."""
        usual_mw = self.base_import_mw(conditions) + self.loss_per_hour * values["level_mwh"]
        most_mw = max(self.peak_share * values.get("power_mw", self.rated_mw), usual_mw)
        return {"thermostat_mw": usual_mw, "least_mw": 0.0, "most_mw": most_mw}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        most_mw = values.get("most_mw", self.rated_mw)
        return (
            Actuator(
                "electricity_mw",
                Role.FOLLOWER,
                low=min(values.get("least_mw", 0.0), most_mw),
                high=most_mw,
                electricity_per_unit=1.0,
                fuel_eur_per_unit_h=float(self.levies_eur_mwh(conditions)),
                rest=values.get("thermostat_mw", self.mean_draw_mw),
            ),
            # At 1 every tank is left to its thermostat, and the target is only what that is expected to draw.
            Actuator(THERMOSTATS, Role.FOLLOWER, 0.0, 1.0, rest=1.0, when_overridden=0.0),
        )
