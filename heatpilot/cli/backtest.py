"""`heatpilot backtest`."""

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    ForesightOption,
    JsonOption,
    OutOption,
    PlantOption,
    PolicyOption,
    SeedOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    TickOption,
    duration_option,
    note,
    prepare_out,
    print_json,
    progress,
    time_option,
)


def command(
    site_file: SiteArgument,
    data: DataOption,
    start: StartOption = None,
    end: EndOption = None,
    policy: PolicyOption = "milp",
    foresight: ForesightOption = "forecast",
    tick: TickOption = None,
    out: OutOption = None,
    area: AreaOption = None,
    shift: ShiftOption = None,
    json: JsonOption = False,
    plant: PlantOption = "ideal",
    seed: SeedOption = 0,
) -> None:
    """Run the controller against the simulated plant, without a broker, and compare it with rules."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.period import select_period
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.reports.text import summary_text
    from heatpilot.simulators.backtest import backtest
    from heatpilot.simulators.rough import flaws_of
    from heatpilot.simulators.simulation import Simulation

    site = load_site(site_file)
    period = time_option(start, "--start"), time_option(end, "--end")
    dataset, start_s, end_s = select_period(load_data(data, site, area, shift), site, *period)
    tick_s, flaws = duration_option(tick, "--tick"), flaws_of(site, plant, seed)
    simulation = Simulation(site, dataset, start_s, end_s, tick_s, foresight == "perfect", flaws=flaws)
    prepare_out(out)
    with progress("backtest", 1.0) as advance:
        comparison = backtest(simulation, policy, advance, two_cores=True)
    if out is not None:
        from heatpilot.reports.run_report import write_run_report

        note(f"Report: {write_run_report(comparison, out)}")
    if json:
        print_json(comparison.summary())
    else:
        print(summary_text(comparison.summary()))
