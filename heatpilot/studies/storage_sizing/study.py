"""The `storage-sizing` study."""

from functools import partial

from heatpilot.reports.findings import Caveat
from heatpilot.reports.study.outcome import PERFECT_FORESIGHT, Outcome
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.storage_sizing import experiments, inputs
from heatpilot.studies.storage_sizing.community import GAP, sized
from heatpilot.studies.storage_sizing.exact import exact_results
from heatpilot.studies.storage_sizing.experiments import Answers, Scope

SERIES = inputs.SERIES
TIMEZONE = "Europe/Helsinki"

_PAPER = (
    'Bashir, Lund, Pourakbari-Kasmaei and Lehtonen, "Optimizing Power and Heat Sector Coupling for the '
    'Implementation of Carbon-Free Communities" (2021)'
)
_WHOLE = Scope()


def run(hourly: Hourly, map_cases: MapCases, scope: Scope = _WHOLE) -> Outcome:
    given, trials = inputs.inputs_of(hourly), scope.trials
    answers = dict(zip(trials, map_cases("Smallest stores", partial(sized, given), trials), strict=True))
    return Outcome(
        "The smallest store of a community that wind alone heats",
        _PAPER,
        hourly.description,
        [*hourly.caveats, PERFECT_FORESIGHT, *_shortfalls(answers)],
        [*inputs.input_notes(given), *hourly.notes],
        [
            exact_results(),
            experiments.demand_response(answers),
            experiments.wind_sweep(answers),
            experiments.wind_years(answers, scope),
            experiments.cluster_counts(answers, scope),
        ],
        hourly.synthetic,
    )


def _shortfalls(answers: Answers) -> list[Caveat]:
    found = []
    if breaches := [answer.breach_mwh for answer in answers.values() if not answer.serves]:
        text = (
            f"In {len(breaches)} of {len(answers)} cases no store keeps the balances and the cap. "
            f"They miss by up to {max(breaches):,.1f} MWh, and their size is that which misses least."
        )
        found.append(Caveat("No solution", text, alarming=True))
    if gaps := [answer.gap for answer in answers.values() if answer.serves and answer.gap > GAP]:
        text = f"In {len(gaps)} cases the store may be up to {100 * max(gaps):.1f} % too large."
        found.append(Caveat("Wide gap", text))
    return found
