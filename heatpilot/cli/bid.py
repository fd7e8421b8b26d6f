"""`heatpilot bid`."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    JsonOption,
    OutOption,
    ShiftOption,
    SiteArgument,
    note,
    prepare_out,
    print_json,
    time_option,
)
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.model.orders import AddDirective


def command(
    site_file: SiteArgument,
    data: DataOption,
    day: Annotated[str, typer.Option(metavar="DATE", help="The delivery day, in CET or CEST.")],
    outage: Annotated[
        list[str] | None, typer.Option(metavar="ASSET=START/END", help="An asset that is out of service.")
    ] = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
) -> None:
    """Make a day's bid curves and reserve offers, from what was known before the gate closed."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.bid import bid_text, write_bid
    from heatpilot.simulators.day_ahead import bid_from_data

    site = load_site(site_file)
    try:
        delivery = date.fromisoformat(day)
    except ValueError:
        raise InputError(f"--day: {day[:40]!r} is not a date; write it as 2026-01-05") from None
    time_option(str(delivery), "--day")
    outages = tuple(map(_outage, outage or ()))
    dataset = load_data(data, site, area, shift)
    prepare_out(out)
    made = bid_from_data(site, dataset, delivery, outages)
    if made.problem is not None:
        note(f"error: the bid does not pass its check: {made.problem}")
        raise typer.Exit(1)
    summary = made.bid.to_json() | {
        "day": str(delivery),
        "reserves": {offer.reserve: offer.to_json()["periods"] for offer in made.offers},
        "measured_weather": list(made.measured_weather),
        "synthetic": dataset.synthetic,
        "notes": list(made.notes),
    }
    if out is not None:
        write_bid(made.bid, made.offers, summary, out)
        note(f"Files: {out}")
    if json:
        print_json(summary)
    else:
        print(bid_text(made.bid, made.offers, made.plan, summary, site.zone))


def _outage(text: str) -> "AddDirective":
    from heatpilot.model.orders import AddDirective, Signed

    asset, _, period = text.rpartition("=")
    start, _, end = period.partition("/")
    if not asset or not end:
        raise InputError(f"--outage: write {text[:80]!r} as hp=2026-01-05T08:00+02:00/2026-01-05T14:00+02:00")
    start_s, end_s = time_option(start, "--outage"), time_option(end, "--outage")
    return AddDirective(Signed("--outage", "planned"), "outage", asset, start_s, end_s or 0.0)
