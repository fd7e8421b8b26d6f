"""The `city` study."""

from heatpilot.reports.findings import Caveat
from heatpilot.reports.study.outcome import Outcome
from heatpilot.studies.cases import MapCases
from heatpilot.studies.city import inputs
from heatpilot.studies.city.exact import exact_results
from heatpilot.studies.city.shanghai import shanghai_cases
from heatpilot.studies.city.solar import solar
from heatpilot.studies.city.wind import wind_limits
from heatpilot.studies.hourly import Hourly

SERIES, TIMEZONE = inputs.SERIES, inputs.TIMEZONE

_PAPER = 'Mikkola, "Modelling of smart multi-energy carrier networks for sustainable cities" (2012)'
_MADE_UP = Caveat(
    "Synthetic cities", "The networks, profiles and trips are generated, as is all of Shanghai."
)
_FORESIGHT = Caveat("Perfect foresight", "The vehicles know their trips and the overflow two days ahead.")


def run(hourly: Hourly, map_cases: MapCases) -> Outcome:
    north, south = inputs.helsinki(hourly), inputs.shanghai(hourly.hours)
    wind, heat_caveat = wind_limits(north, map_cases)
    return Outcome(
        "Wind and PV in the networks of Helsinki and Shanghai",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _MADE_UP, _FORESIGHT, heat_caveat],
        [*inputs.input_notes(south), *hourly.notes],
        [exact_results(north), wind, solar(north), shanghai_cases(south)],
        hourly.synthetic,
    )
