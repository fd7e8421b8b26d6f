"""The `network-flexibility` study."""

from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.reports.findings import Caveat
from heatpilot.reports.study.outcome import PERFECT_FORESIGHT, Outcome, Part
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.network_flexibility import comparison
from heatpilot.studies.network_flexibility.charts import year_charts
from heatpilot.studies.network_flexibility.comparison import IDEAL, SIGNALS, VARIED, VARIED_IN, Years
from heatpilot.studies.network_flexibility.exact import exact_results
from heatpilot.studies.network_flexibility.inputs import City, city_of, input_notes
from heatpilot.studies.network_flexibility.plants import SCENARIOS
from heatpilot.studies.network_flexibility.soft_link import Case, Linked, soft_link
from heatpilot.studies.network_flexibility.steps import step_responses

SERIES = (PRICE, HEAT_LOAD)
TIMEZONE = "Europe/Zagreb"

_PAPER = (
    'Dominković, Junker, Lindberg and Madsen, "Implementing flexibility into energy planning models: '
    'Soft-linking of a high-level energy planning model and a short-term operational model" (2020)'
)


def run(hourly: Hourly, map_cases: MapCases) -> Outcome:
    city = city_of(hourly)
    years = solve_years(city, map_cases)
    results = [*comparison.costs(years), *comparison.effects(years), *comparison.sensitivities(years)]
    return Outcome(
        "Zagreb's heat grids as stores, steered by the marginal cost of heat",
        _PAPER,
        hourly.description,
        [*hourly.caveats, PERFECT_FORESIGHT, *_shortfalls(years)],
        [*input_notes(city), *hourly.notes],
        [exact_results(), step_responses(), Part(results, year_charts(years))],
        hourly.synthetic,
    )


def solve_years(city: City, map_cases: MapCases) -> Years:
    cases = []
    for name in reversed(SCENARIOS):  # the slowest first
        cases += [
            Case(city, name, SIGNALS | (VARIED if name == VARIED_IN else {})),
            Case(city, name, ideal=True),
        ]
    answers = map_cases("Scenarios, by soft link and with an ideal store", soft_link, cases)
    return {
        case.scenario: Linked(linked.rigid, {**linked.flexible, IDEAL: ideal.rigid})
        for case, linked, ideal in zip(cases[::2], answers[::2], answers[1::2], strict=True)
    }


def _shortfalls(years: Years) -> list[Caveat]:
    most_mwh = max(run.unmet_mwh for year in years.values() for run in (year.rigid, *year.flexible.values()))
    text = f"A run leaves up to {most_mwh:,.0f} MWh a year unmet, which its cost does not count."
    return [Caveat("Unmet heat", text, alarming=True)] if most_mwh > 0.5 else []
