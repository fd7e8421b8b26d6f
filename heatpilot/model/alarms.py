"""Alarms after ISA-18.2: the master table of their kinds, and what makes two reports the same alarm."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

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


Priority = Literal["highest", "high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)


class AlarmKind(NamedTuple):
    priority: Priority
    cause: str
    consequence: str
    action: str
    on_delay_s: float = 0.0
    longest_off_delay_s: float = 1800.0  # of one that has been seen to come back


KINDS = {
    "order": AlarmKind(
        "highest",
        "A stop, an outage or a hold has not taken effect.",
        "The unit may be running while people count on it to stand still.",
        "Stop or set the unit at the plant, and let nobody work on it until it is isolated.",
        longest_off_delay_s=0.0,  # or the acknowledgement of one order would cover the next
    ),
    "shortage": AlarmKind(
        "highest",
        "The units' meters show less heat than the load.",
        "The supply cools, and customers lack heat.",
        "Raise or start a unit, or end a hold. If the supply stays hot, check the meters.",
        on_delay_s=120.0,
    ),
    "shortfall": AlarmKind(
        "highest",
        "The units that can run will give less than the load.",
        "Customers get too little heat in that period.",
        "End an outage or a hold, bring a unit back, or start reserve plant.",
    ),
    "later shortfall": AlarmKind(
        "low",
        "By a forecast for over two days ahead, the units that can run will give less than the load.",
        "If the forecast holds, customers get too little heat in that period.",
        "Watch the forecast. Move an outage, or have reserve plant made ready.",
    ),
    "trip": AlarmKind(
        "high",
        "The unit reports that it is not available.",
        "Others take its load, at more cost and with less reserve.",
        "Find the fault at the unit and reset it, or enter an outage.",
    ),
    "telemetry": AlarmKind(
        "high",
        "No asset has a reading that can be trusted.",
        "No setpoints go out, so the whole plant is on local control.",
        "Watch the plant on its own controls. Have the devices' network and any gateway checked.",
    ),
    "clock": AlarmKind(
        "high",
        "A clock is off by more than two minutes.",
        "Its readings are refused, so what it serves is on local control.",
        "Set the clock, and check time synchronisation on the gateway and on this host.",
    ),
    "reserve": AlarmKind(
        "high",
        "A reserve that is sold cannot be held or delivered.",
        "The system operator may charge a penalty.",
        "Free the units that hold it, or tell the system operator.",
    ),
    "bid": AlarmKind(
        "high",
        "The market does not hold heatpilot's latest bid or offer.",
        "After gate closure, the day is settled without it. One that was sent earlier stands.",
        "Open Market. Approve a draft that waits; otherwise, if no bid stands, bid by hand before the gate.",
        longest_off_delay_s=0.0,
    ),
    "result": AlarmKind(
        "high",
        "The result of an auction is over an hour late.",
        "The plan counts on what was offered, which may be more than was bought or sold.",
        "Send the result, also if it is zero, for example with `heatpilot position`.",
        longest_off_delay_s=0.0,
    ),
    "cold point": AlarmKind(
        "high",
        "The supply at a critical point is below its minimum.",
        "Customers there may get too little heat, or lukewarm hot water.",
        "Check the plant's supply, the pumps, the bypass and the sensor. A hold raises the supply.",
        on_delay_s=600.0,
    ),
    "silent point": AlarmKind(
        "medium",
        "A critical point's reading is missing, frozen or cannot be true.",
        "The supply returns to the curve, so the saving stops until the point is trusted again.",
        "Check the sensor, its link, and that the place is not cold.",
        on_delay_s=300.0,
    ),
    "flow": AlarmKind(
        "medium",
        "The customers draw as much water as the pumps can give.",
        "The farthest customers may lack pressure, and so heat.",
        "Look for a leak, an open bypass or a high return. A hold raises the supply.",
        on_delay_s=600.0,
    ),
    "stale": AlarmKind(
        "medium",
        "A reading is missing, too old, flagged by its device or cannot be true.",
        "Units that depend on it are on local control.",
        "Have the sensor and its link checked; `heatpilot doctor` shows what arrives.",
    ),
    "sparse": AlarmKind(
        "medium",
        "Readings are sent only when a value changes.",
        "A steady reading grows too old, and its asset falls to local control.",
        "Use the setting that the alarm names, or have the gateway repeat its values.",
    ),
    "security": AlarmKind(
        "medium",
        "The other units and the stores could not cover the loss of the largest unit.",
        "If it trips, customers get too little heat.",
        "Start a further unit, charge a store, or put off an outage.",
        on_delay_s=60.0,
    ),
    "following": AlarmKind(
        "medium",
        "A unit does not reach its setpoint.",
        "Other units make up the difference, at a higher cost.",
        "Check that it is switched to remote, and that the site file has its real limits.",
    ),
    "sensor": AlarmKind(
        "medium",
        "A store's level jumped by more than its flow explains.",
        "Less of the store is used, until the level is sure again.",
        "Check the level sensor.",
    ),
    "faulty tanks": AlarmKind(
        "low",
        "Some water heaters have a faulty sensor, relay or element.",
        "They are steered without the sensor, or left to their thermostats. A dead one gives no hot water.",
        "List them with `heatpilot faults`, and have them mended.",
    ),
    "commands": AlarmKind(
        "medium",
        "Commands are not getting through to water heaters: a link is too slow, or loses them.",
        "Those tanks are on their thermostats. They have hot water, but save nothing and hold no reserve.",
        "Check the links from the fleet worker to the broker and on to the tanks, or raise `setpoint_ttl`.",
    ),
    "few meters": AlarmKind(
        "low",
        "Requests to a few meters' relays have failed, and are sent again.",
        "Those meters may run their calendars, and save less.",
        "Do what the alarm names.",
    ),
    "meters": AlarmKind(
        "medium",
        "Requests to over a tenth of a fleet's meters have failed.",
        "Those meters may run their calendars, so the load departs from the plan.",
        "Do what the alarm names.",
    ),
    "asset": AlarmKind(
        "medium",
        "An asset reports a state that harms comfort or hygiene.",
        "Customers may have cold rooms or unsafe hot water.",
        "Do what the alarm names.",
    ),
    "input": AlarmKind(
        "medium",
        "Prices, a forecast or a reading that planning needs has not arrived.",
        "There is no new plan, or a cautious limit holds.",
        "Check the feed or the program that publishes it.",
    ),
    "fallback": AlarmKind(
        "medium",
        "No new plan could be made in time.",
        "The plant runs on an older plan, on rules or on local control, at a higher cost.",
        "Watch the heat. If it lasts, have the daemon's log read, and the last reload undone.",
        longest_off_delay_s=300.0,
    ),
    "guard": AlarmKind(
        "medium",
        "A setpoint would have broken a limit.",
        "It was changed or withheld, so the plant departs from the plan.",
        "Check any hold on that unit, and its limit in the site file.",
    ),
    "plan": AlarmKind(
        "medium",
        "The plan asks an asset for a value outside its range.",
        "The asset is kept within its range, so the plant departs from the plan.",
        "Report it as a fault, with the output of `heatpilot explain`.",
    ),
    "prices": AlarmKind(
        "medium",
        "The present hour has no electricity price.",
        "The plan uses earlier days' prices, and may cost more.",
        "Check the price feed.",
    ),
    "feed": AlarmKind(
        "medium",
        "Prices or weather forecasts are not arriving from their source.",
        "Plans rest on older data, and then on estimates.",
        "Check that `heatpilot feed` runs, and read its log.",
    ),
    "quota": AlarmKind(
        "medium",
        "Heat, a hold or a minimum run time needs more of a fuel than its quota has left.",
        "The quota is exceeded, since heat comes first.",
        "Bring another unit back, or get more of the fuel and raise the quota in the site file.",
    ),
    "imbalance": AlarmKind(
        "medium",
        "An outage keeps the plant from its market position.",
        "The difference is settled at the imbalance price.",
        "Trade it intraday, or move the outage.",
    ),
    "part": AlarmKind(
        "medium",
        "A part of heatpilot, or a device that it talks to, has a fault.",
        "What that part does is not done; the rest goes on.",
        "For a device, check its power and network. Otherwise follow the alarm's text and the log.",
    ),
    "quality": AlarmKind(
        "low",
        "A reading is flagged by its device as bad or uncertain, or has never been plausible.",
        "It is not used. If control needs it, units fall to local control once the last good one is too old.",
        "Have the sensor checked, or end the substitution in the control system.",
    ),
    "derated": AlarmKind(
        "low",
        "A unit gives less than its rating.",
        "The plan uses what it can give, and asks for more again later.",
        "Have the unit inspected, or correct its rating in the site file.",
    ),
    "cycles": AlarmKind(
        "low",
        "The supply temperature has swung more than `cycles_per_year` allows for.",
        "The pipes age faster than was budgeted.",
        "Look for a hunting supply controller or frequent holds, or review the budget.",
    ),
    "clock offset": AlarmKind(
        "low",
        "A clock is off by under two minutes.",
        "The offset is allowed for. Beyond two minutes, control stops.",
        "Check time synchronisation on the gateway and on this host.",
    ),
    "balance": AlarmKind(
        "low",
        "The load meter and the units' meters disagree.",
        "Control allows for it, but accounts of heat and cost are less exact.",
        "Have the meters checked, and look for heat that no meter counts.",
        on_delay_s=60.0,
    ),
    "drift": AlarmKind(
        "low",
        "A store's level sensor and its flow disagree.",
        "The level is less sure, so the store may be used less well.",
        "Have the level sensor and the flow meter checked.",
        on_delay_s=60.0,
    ),
}

# Parts that differ from the kind `part`, by subject.
PARTS = {
    "controller": AlarmKind(
        "highest",
        "Another daemon runs for this site.",
        "Only one daemon's setpoints, holds and outages reach the plant.",
        "Find the other daemon, and stop the one that should not run.",
        longest_off_delay_s=0.0,
    ),
    "state": AlarmKind(
        "highest",
        "The saved state cannot be read.",
        "Holds and outages are unknown, so heatpilot takes no control.",
        "Restore the state folder or move it away, restart, and enter the orders again.",
    ),
    "broker": AlarmKind(
        "high",
        "heatpilot has lost its link to the plant, the MQTT broker.",
        "No readings come and no setpoints go, so those units fall to local control.",
        "Watch the plant on its own controls. Have the broker, the network and the password checked.",
    ),
    "broker refusal": AlarmKind(
        "high",
        "The MQTT broker refuses some of heatpilot's messages.",
        "They reach nobody. A unit whose setpoints are refused falls to local control.",
        "Have the broker's access rules and size limit checked for the topics named.",
    ),
    "site_file": AlarmKind(
        "medium",
        "The site file was refused at a reload.",
        "The earlier settings stay in force, and a restart may fail.",
        "Correct the file, try it with `heatpilot reload --preview`, and reload.",
        longest_off_delay_s=0.0,
    ),
}

_UNKNOWN = AlarmKind(
    "medium",
    "See the alarm's text.",
    "The plant may not run as planned.",
    "Read the daemon's log, and see `heatpilot explain`.",
)


def alarm_kind(kind: str, subject: str) -> AlarmKind:
    return PARTS[subject] if kind == "part" and subject in PARTS else KINDS.get(kind, _UNKNOWN)


_FIGURE = re.compile(r"(?<!\w)-?\d[\d.:TZe+-]*")


class Alarm(NamedTuple):
    """With an `extent`, its text is kept until that changes much, and it sounds again when that worsens."""

    kind: str
    subject: str  # an asset, a series, a network or a part
    text: str
    extent: Extent | None = None

    @property
    def guidance(self) -> AlarmKind:
        return alarm_kind(self.kind, self.subject)

    def is_same(self, other: "Alarm") -> bool:
        """Troubles in separate periods are separate alarms."""
        return self == other or (
            self.subject == other.subject
            and alarm_key(*self[:3]) == alarm_key(*other[:3])
            and (self.extent is None or other.extent is None or self.extent.overlaps(other.extent))
        )

    def is_worse_than(self, seen: "Alarm") -> bool:
        if self.extent is None:
            return False
        return self.text != seen.text if seen.extent is None else self.extent.is_worse_than(seen.extent)


@lru_cache(maxsize=4096)
def alarm_key(kind: str, subject: str, text: str) -> tuple[str, str, str]:
    """An alarm is the same while only its figures change. Other words, such as a lower rung, are news."""
    return kind, subject, _FIGURE.sub("#", text)
