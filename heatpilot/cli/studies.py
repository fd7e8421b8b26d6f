"""The commands that run a city, a calibration or a paper's study."""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    EndOption,
    JsonOption,
    OutOption,
    SchedulerOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    WorkersOption,
    chosen_workers,
    note,
    period_option,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError

_MOST_TRACED = 10


def city_command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The city file (TOML).")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A data file, or several. By default the synthetic year."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    trace: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Follow this node's energy from and to the others."),
    ] = None,
    out: OutOption = Path("heatpilot-city"),
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Find where a city's networks overflow, how much wind and PV fit, and where power-to-heat belongs.

    A city has at most 20 items of each sort, and a table of nodes or lines at most 16 MB.
    """
    from heatpilot.city.building import load_city
    from heatpilot.city.simulation import CitySimulation
    from heatpilot.reports.city.output import write_city_report
    from heatpilot.reports.city.summary import city_text, summary_of

    if len(trace or ()) > _MOST_TRACED:
        raise InputError(f"--trace: at most {_MOST_TRACED} nodes can be followed in one run; name fewer")
    period = time_option(start, "--start"), time_option(end, "--end")
    city, dataset = load_city(file, data or (), period, area, shift)
    traced = dict.fromkeys(city.nodes.find(name, "--trace") for name in trace or ())
    prepare_out(out)
    try:
        run = CitySimulation(city).answer(traced)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    summary = summary_of(run, dataset)
    if out is not None:
        note(f"Report: {write_city_report(run, summary, out)}")
    if json:
        print_json(summary)
    else:
        print(city_text(summary))


def calibrate_command(
    site_file: SiteArgument,
    asset: Annotated[str, typer.Option(metavar="NAME", help="The asset to fit.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The log: a CSV, xlsx, xls or ods file. Repeat it to join files."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="In place of --data, for a pipe_network: a daemon's journal."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="The log's own heading for a column. Repeat it for more."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Fit an asset's parameters to a log, and test them on unseen days.

    A pipe_network needs any three of supply_c, return_c, flow_m3_h and produced_mw, with outdoor_c and each
    critical point's NAME_supply_c. It also gets the best fixed curve, and with prices its saving in money.

    A network needs supply_c, and heat_load_mw or produced_mw. The delay needs far_supply_c, the volume and
    the loss need both heats, and the flexibility function needs penalty. Add return_c and outdoor_c.

    Buildings need indoor_c, heating_mw and outdoor_c. The solar gain needs irradiance_w_m2.

    With --json, a pipe_network's curve is in `curve_advice`. The interval of its saving includes an assumed
    15 % for the model's form. A log in which the supply hardly moves is refused.
    """
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.reports.studies.calibration import calibration_text, summary, write_calibration
    from heatpilot.studies.calibration.calibrate import calibrate, read_journal, read_log

    if bool(data) == bool(state) or (state and column):
        raise InputError(
            "give the log either as --data FILE, with any --column, or as a daemon's --state DIR"
        )
    site = load_site(site_file)
    period = period_option(start, end, site.zone)
    if state is None:
        dataset = read_log(data or [], site, asset, _headings(column or []))
    else:
        dataset = read_journal(state, site, asset, *period)
    prepare_out(out)
    calibration = calibrate(site, asset, dataset, *period)
    if out is not None:
        note(f"Report: {write_calibration(calibration, site, out)}")
    if json:
        print_json(summary(calibration))
    else:
        print(calibration_text(calibration, site))


def _headings(pairs: list[str]) -> dict[str, str]:
    headings: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = (part.strip() for part in pair.partition("="))
        if not heading or name in headings:
            raise InputError(
                f"--column: {pair!r}: give each name once, with its heading, as in supply_c=TT101"
            )
        headings[name] = heading
    return headings


def study_command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The study, such as power-to-heat.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A data file (CSV), or several. By default the synthetic year."),
    ] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Repeat a published case, and compare the results with the published ones."""
    from heatpilot.model.errors import NoPlan
    from heatpilot.papers.catalogue import find_study, load_study_data
    from heatpilot.reports.studies.study import study_text, write_study_report

    study = find_study(name)
    hourly = load_study_data(study, data or [], area, shift)
    prepare_out(out)
    for caveat in hourly.caveats:
        note(f"{caveat.label}: {caveat.text}")
    with chosen_workers(workers, scheduler) as map_cases:
        try:
            outcome = study.run(hourly, map_cases)
        except NoPlan as error:
            note(f"error: a case of the study was not solved ({error}); try another year of data")
            raise typer.Exit(1) from None
    if out is not None:
        note(f"Report: {write_study_report(outcome, out)}")
    if json:
        print_json({"study": name, **outcome.to_json()})
    else:
        print(study_text(outcome))
