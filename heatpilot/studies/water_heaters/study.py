"""The `water-heaters` study."""

from dataclasses import replace

from heatpilot.reports.findings import Caveat
from heatpilot.reports.study.outcome import PERFECT_FORESIGHT, Outcome, Part, shown
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.water_heaters import inputs
from heatpilot.studies.water_heaters.coordination import (
    charts,
    coordination_results,
    magnitudes,
    run_experiment,
)
from heatpilot.studies.water_heaters.groundwork import exact_results, price_results, separate_results

SERIES = inputs.PRICES
EXTRA_SERIES = inputs.RECORDED_PV
TIMEZONE = inputs.TIMEZONE

_PAPER = (
    'Huuki, Karhinen, Böök, Lindfors, Kopsakangas-Savolainen and Svento, "Utilizing the flexibility of '
    'distributed thermal storage in solar power forecast error cost minimization"'
)
_IN_SAMPLE = Caveat(
    "In-sample",
    f"The distributions are fitted to the data of the study itself, and its {inputs.SAMPLES} random years "
    "are drawn from them. Live control has only the past to learn from.",
)


def run(hourly: Hourly, map_cases: MapCases) -> Outcome:
    year, notes = inputs.papers_year(hourly), list(inputs.NOTES)
    papers = run_experiment("Synthetic errors", year, map_cases)
    parts = [
        exact_results(),
        price_results(hourly),
        separate_results(year, papers.alone),
        Part(coordination_results(papers), charts(papers, "Synthetic errors")),
        magnitudes(papers),
    ]
    if hourly.extra and (errors := inputs.recorded_errors(hourly.extra)) is not None:
        real = run_experiment("Recorded errors", replace(year, errors=errors), map_cases)
        parts.append(Part(coordination_results(real, "Recorded errors, "), charts(real, "Recorded errors")))
        notes.append(
            "Recorded errors are scaled by capacity to 1 MWp, moved to Helsinki's noon and laid over the "
            f"year by month and hour. They come to {shown(real.alone.deficit_mwh)} MWh of deficit and "
            f"{shown(real.alone.surplus_mwh)} MWh of surplus."
        )
    elif hourly.extra:
        notes.append("The recorded PV series hold no forecast error, so they are left out.")
    return Outcome(
        "Water heaters against a solar forecast error",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _IN_SAMPLE, PERFECT_FORESIGHT],
        [*notes, *hourly.notes],
        parts,
        hourly.synthetic,
    )
