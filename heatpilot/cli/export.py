"""`heatpilot export`."""

import math
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.explain import StateOption
from heatpilot.cli.options import note, prepare_out
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time, parse_time

_FILES = ("site.toml", "data.csv", "scenario.toml")


def command(
    state: StateOption,
    day: Annotated[str, typer.Option(metavar="DATE", help="Such as 2026-01-05, in the site's time zone.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder for the scenario, its site and its data.")
    ],
) -> None:
    """Write a day of the journal as a scenario for `heatpilot bench`."""
    import tomlkit

    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.reports.files import write_csv, write_text
    from heatpilot.simulators.scenarios.incident import incident_of

    try:
        wanted = date.fromisoformat(day.strip())
        parse_time(day)  # refuses absurd years
    except (ValueError, InputError):
        raise InputError(f"--day: {day[:40]!r} is not a day; write it like 2026-01-05") from None
    site_file, data_file, scenario_file = paths = [out / name for name in _FILES]
    for path in filter(Path.exists, paths):
        raise InputError(f"{path} exists already; choose another folder, or remove it")
    with JournalReader(state) as journal:
        incident = incident_of(journal, wanted)
    prepare_out(out)
    write_text(site_file, tomlkit.dumps(incident.site))
    rows = (
        [format_time(time_s), *("" if math.isnan(value) else round(float(value), 6) for value in values)]
        for time_s, *values in zip(incident.times_s, *incident.columns.values(), strict=True)
    )
    write_csv(data_file, ["time", *incident.columns], rows)
    comments = "".join(f"# Note: {text}\n" for text in incident.notes)
    tables = {"site": site_file.name, "data": data_file.name, **incident.scenario}
    write_text(scenario_file, comments + tomlkit.dumps(tables))
    for text in incident.notes:
        note(f"Note: {text}")
    print(f"{scenario_file}: {tables['duration']}, events: {len(tables['event'])}; `heatpilot bench` runs it")
