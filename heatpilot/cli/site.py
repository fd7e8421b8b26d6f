"""The commands that write, check and import a site's files."""

import io
import re
import shlex
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatpilot.cli.options import (
    AreaOption,
    DayfirstOption,
    DecimalOption,
    EndOption,
    FileArgument,
    JsonOption,
    LabelOption,
    RatesOption,
    SeriesOption,
    SheetOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    UnitOption,
    ZoneOption,
    note,
    period_option,
    prepare_out,
    print_json,
    rates_option,
    zone_option,
)
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_duration

if TYPE_CHECKING:
    from heatpilot.model.site.site import Site

TEMPLATE = """\
# A heatpilot site. Replace the figures with your plant's, then run `heatpilot check` on this file.
# A key's name ends in its unit. An omitted key means the ideal case: no loss and no limit.
# Remove the # before a key to use it. `heatpilot schema` lists every key.

name = "my-site"                # MQTT topics begin with heatpilot/my-site/
timezone = "Europe/Helsinki"    # for reports, and for times in data files that have no offset
# currency = "DKK"              # pages and reports show it, and any key or series with eur in its name
# eur_rate = 7.46               # may then be written in it: fee_dkk_mwh, start_cost_dkk, price_dkk_mwh

[control]
mode = "shadow"                 # plans and records, but writes no setpoints until this is "auto"
step = "1h"                     # use "15min" for quarter-hour prices
# horizon = "48h"               # how far a plan looks ahead; by default more if a store calls for it
# dispatch_every = "10s"        # time between setpoints
# setpoint_ttl = "2min"         # after this, a device without a new setpoint goes to local control
# stale_after = "2min"          # a measurement older than this is not trusted

[electricity]
fee_eur_mwh = 15                # grid fees and tax, added to the price of electricity bought
# peak_eur_mw = 4000            # a charge on the highest hourly import of each month
# import_mw = 600               # most that can be drawn
# export_mw = 50                # most that can be fed in

# One table for each asset. The name after "assets." is its name on MQTT and in reports.

[assets.heat_pump]
kind = "heat_pump"
heat_mw = 300                   # rated heat output
cop = 3.0                       # heat out for each unit of electricity in
# Every heat pump and boiler takes these too:
# min_load = 0.3                # least output while running, as a share of heat_mw
# start_cost_eur = 500
# start_time = "10min"          # from the order to the first heat
# min_up = "2h"
# min_down = "1h"
# ramp_mw_per_min = 10

[assets.electric_boiler]
kind = "electric_boiler"
heat_mw = 400
efficiency = 0.99

[assets.gas_boiler]
kind = "fuel_boiler"
heat_mw = 3000
efficiency = 0.9
fuel_eur_mwh = 45               # for each MWh of fuel, with tax and emission costs

[assets.tank]
kind = "heat_store"
capacity_mwh = 5000
power_mw = 400                  # fastest charge and discharge
loss_per_hour = 0.0005          # share of its content
# reserve_mwh = 500             # used only to avoid a shortfall
# initial_mwh = 2500            # where a simulation starts; the daemon uses the measured level

# [assets.solar]                # needs the series irradiance_w_m2
# kind = "pv"
# capacity_mw = 20

# [assets.wind]                 # needs the series wind_speed_m_s
# kind = "wind"
# capacity_mw = 50

# [networks.main]               # the supply that the plant runs on today; needs the series outdoor_c
# supply_curve = [[-26, 115], [8, 75]]

# [assets.pipes]                # chooses the supply temperature, in place of that curve
# kind = "pipe_network"
# peak_mw = 2500                # the design load
# volume_m3 = 68000             # the water in the supply pipes
# ramp_k_per_h = 6              # the fastest change that the pipes may bear
# max_supply_c = 120
# critical_points = { north = 65 }  # the least supply at each far place that reports north_supply_c
"""


def init_command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for site.toml.")],
) -> None:
    """Write a commented site file to start from."""
    path = folder / "site.toml"
    prepare_out(folder)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE)
    except FileExistsError:
        raise InputError(f"{path} exists and is left as it is; edit it, or choose another folder") from None
    quoted = shlex.quote(str(path))
    print(f"Wrote {path}, in shadow mode. Put in your plant's figures, then:")
    print(f"  heatpilot check {quoted}")
    print(f"  heatpilot backtest {quoted} --data FILE.csv")
    print("FILE.csv needs the columns time, price_eur_mwh and heat_load_mw.")


_MODES = {
    "auto": "writes setpoints",
    "shadow": "plans and records, writes no setpoints",
}


def check_command(
    site_path: SiteArgument,
    data: Annotated[
        list[Path] | None,
        typer.Option("--data", metavar="FILE", help="Data, or a log of each unit, to hold against the site."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
) -> None:
    """Validate a site file and summarise it. With --data, the status is 1 if the two disagree.

    A unit's log is headed NAME_heat_mw, NAME_mw or NAME, and a store's NAME_level_mwh or NAME_mwh. A store's
    flow is positive when it discharges. Without a cooler's column, its heat counts as meter error.

    With --json, each disagreement has a `kind`: missing, faulty_cell, period, implausible, gaps,
    load_above_capacity, above_rating, below_rating, below_min_load, min_up, min_down, ramp, out_of_service,
    store_capacity, store_power, store_loss, balance, clock, electricity, fuel, yield or standstill.
    """
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.markets.endurance import endurance_warnings
    from heatpilot.model.site.field.device_maps import device_advice
    from heatpilot.policies.model_size import size_warnings

    site = load_site(site_path)
    result: dict[str, Any] = {"site": site.name, "valid": True}
    if warnings := list(endurance_warnings(site)):
        result["reserve_warnings"] = warnings
    if advice := list(device_advice(site.device_maps)):
        result["device_warnings"] = advice
    if too_large := list(size_warnings(site)):
        result["solver_warnings"] = too_large
    if data:
        from heatpilot.adapters.tabular.data_file import load_data
        from heatpilot.adapters.tabular.period import MAX_GAP_S
        from heatpilot.simulators.logged.checks import check_data

        period = period_option(start, end, site.zone)
        load = partial(load_data, data, site, area, shift, log=True, rates=rates_option(rates), check=False)
        try:
            dataset, refusal = load(), None
        except InputError as error:  # what can be read is still checked
            dataset, refusal = load(needed=()), str(error)
        result |= check_data(site, dataset, *period, MAX_GAP_S, refusal)
    elif start or end or area or shift:
        raise InputError("--start, --end, --area and --shift are about data; add --data FILE")
    if json:
        print_json(result)
    else:
        _summarise(site, site_path)
        for warning in (*warnings, *advice, *too_large):
            print(f"Warning: {warning}")
        if data:
            from heatpilot.reports.text import check_text

            print(f"\n{check_text(result, site)}")
    if not result.get("agrees", True):
        raise typer.Exit(1)


def _on_horizon(site: "Site") -> Iterator[str]:
    from heatpilot.policies.coarsening import fine_steps
    from heatpilot.policies.horizon import slow_assets, suited_horizon_s

    control, slow, suited_s = site.control, slow_assets(site), suited_horizon_s(site)
    names = ", ".join([*slow[:3], *["more"] * (len(slow) > 3)])
    if slow and "horizon_s" not in control.model_fields_set:
        if equal := [name for name, asset in site.assets.items() if asset.needs_equal_steps]:
            yield f"not further, as would suit {names}, because assets.{equal[0]} needs equal steps"
        else:
            yield f"chosen to suit {names}; horizon in [control] sets another"
    elif slow and control.horizon_s < suited_s:
        yield f"{format_duration(suited_s)} would suit {names}; remove horizon from [control] to get that"
    if (fine := fine_steps(site)) is not None:
        yield f"beyond {format_duration(fine * control.step_s)} in at most {control.far_steps} merged steps"


def _summarise(site: "Site", site_path: Path) -> None:
    from heatpilot.model.fleet.settings import TankFleet
    from heatpilot.model.network.layout import NetworkLayout

    control = site.control
    print(f"{site_path} is valid.")
    print(f"Site:     {site.name} ({site.timezone})")
    print(f"Mode:     {control.mode}" + (f" ({_MODES[control.mode]})" if control.mode in _MODES else ""))
    print(f"Plans:    every {format_duration(control.step_s)}, {format_duration(control.horizon_s)} ahead")
    for line in _on_horizon(site):
        print(f"          {line}")
    print(f"Series:   {', '.join(map(site.money.spelt, site.series_needed))}")
    if site.currency != "EUR":
        print(f"Money:    {site.currency}, at {site.eur_rate:g} to the euro")
    for label, names in (("Feeds:", site.feeds), ("Devices:", site.devices), ("Reserves:", site.reserves)):
        if names:
            print(f"{label:9} {', '.join(names)}")
    if site.market.has_position:
        print(f"Market:   bids day-ahead, with {site.market.imbalance} imbalances")
    print("Assets:")
    name_width = max(len(name) for name in site.assets)
    kind_width = max(len(asset.kind) for asset in site.assets.values())
    for name, asset in site.assets.items():
        keys = (field.alias or key for key, field in type(asset).model_fields.items() if field.is_required())
        values = {key: getattr(asset, key, None) for key in ("capacity_mwh", *keys)}
        numbers = site.money.shown({key: v for key, v in values.items() if isinstance(v, int | float)})
        sizes = ", ".join(f"{key} = {v:.10g}" for key, v in numbers.items())
        print(f"  {name:{name_width}}  {asset.kind:{kind_width}}  {sizes}".rstrip())
    for name, asset in site.assets.items():
        if isinstance(asset, TankFleet):
            from heatpilot.reports.settlement.households import equipment_lines

            print(f"What follows for {name}:", *equipment_lines(asset), sep="\n  ")
        if isinstance(asset, NetworkLayout):
            loss_kw_k, pump_mw = 1000 * asset.total_loss_mw_per_k, asset.rated_pump_mw
            print(f"What follows for {name}:")
            print(f"  Supply pipes: {asset.total_volume_m3:,.0f} m³, losing {loss_kw_k:.3g} kW/K")
            print(f"  Pumps:        {asset.flow_limit_m3_h:,.0f} m³/h at most, on {pump_mw:.3g} MW")
            for point in asset.critical_points:
                delay_h = asset.ways[point].volume_m3 / asset.design_flow_m3_h
                print(f"  Point:        {point}_supply_c, {delay_h:.1f} h from the plant at the design flow")


def schema_command() -> None:
    """Print the site file's JSON Schema, for editors."""
    from heatpilot.adapters.sitefile.problems import site_schema

    print_json(site_schema())


def import_command(
    file: FileArgument,
    series: SeriesOption = None,
    area: AreaOption = None,
    timezone: ZoneOption = None,
    name: Annotated[
        str | None, typer.Option("--as", metavar="NAME", help="The series that it is, such as heat_load_mw.")
    ] = None,
    unit: UnitOption = None,
    label: LabelOption = None,
    dayfirst: DayfirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    cumulative: Annotated[
        bool | None, typer.Option("--cumulative/--per-step", help="Whether energy is read from a counter.")
    ] = None,
    vat: Annotated[
        float | None, typer.Option(min=0, max=50, metavar="PERCENT", help="The VAT to take off the prices.")
    ] = None,
    good: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="A code of quality that marks a good row. Repeatable."),
    ] = None,
    missing: Annotated[
        list[float] | None,
        typer.Option(
            metavar="NUMBER", help="A number that means no value, in place of -999 and the like. Repeatable."
        ),
    ] = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    skip_faults: Annotated[
        bool, typer.Option("--skip-faults", help="Make a gap of a cell that is no number or is out of range.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw what was read, as an HTML page.")
    ] = None,
) -> None:
    """Print a meter's, market's or weather service's export as a data file, with a report on its quality."""
    from heatpilot.adapters.tabular.importing import import_file, write_data
    from heatpilot.adapters.tabular.period import report
    from heatpilot.model.site.data_column import DataColumn, zone_named
    from heatpilot.model.site.plausibility import doubt_of

    if plot is not None and plot.suffix.lower() not in (".html", ".htm"):  # so that it replaces no data
        raise InputError(f"--plot: {plot} would be an HTML page; give a name such as plot.html")
    if name is not None and (name == "time" or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name)):
        raise InputError(f"--as: {name!r} cannot name a series; use a name such as heat_load_mw")
    hints = DataColumn(
        column=series or None,
        unit=unit or None,
        area=area or None,
        timezone=zone_option(timezone),
        label=label,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet or None,
        cumulative=cumulative,
        vat_pct=vat,
        good=tuple(good) if good else None,
        missing=tuple(missing) if missing else None,
    )
    dataset = import_file(file, hints, name, shift or (), not skip_faults, rates_option(rates))
    reports = {own: report(own, values) for own, values in dataset.series.items()}
    doubts = {own: doubt_of(own, values) for own, values in dataset.series.items() if not shift}
    warnings = [f"{own} {doubt.text}" for own, doubt in doubts.items() if doubt]
    if plot is not None:
        from heatpilot.reports.formats import write_text
        from heatpilot.reports.imported import import_page

        write_text(plot, import_page(dataset, zone_named(hints.timezone or "UTC"), reports, warnings))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_data(dataset.series, sys.stdout)
    for text in dataset.notes:
        note(f"Note: {text}")
    for lines in reports.values():
        note("\n".join(lines))
    for text in warnings:
        note(f"Warning: {text}")
    if plot is not None:
        note(f"Wrote {plot}")
