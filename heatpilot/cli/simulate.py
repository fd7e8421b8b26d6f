"""`heatpilot simulate`: the simulated plant on the bus."""

import math
from typing import Annotated

import typer

from heatpilot.cli.options import (
    DataOption,
    EndOption,
    JsonOption,
    SiteArgument,
    StartOption,
    TickOption,
    duration_option,
    note,
    print_json,
    progress,
    time_option,
)
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time


def command(
    site_file: SiteArgument,
    data: DataOption,
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    start: StartOption = None,
    end: EndOption = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Run at X times real time, and not in lock-step.")
    ] = None,
    tick: TickOption = None,
    modbus: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the twins over Modbus TCP as well.")
    ] = None,
    opcua: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the twins over OPC UA as well.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Replay data and simulate the plant over MQTT, for `heatpilot run --clock bus`."""
    from heatpilot.adapters.files.data_file import load_data
    from heatpilot.adapters.files.period import select_period
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.connection import Broker
    from heatpilot.cli.stopping import run_until_stopped
    from heatpilot.reports.text import summary_text
    from heatpilot.simulators.bus import BusSimulator
    from heatpilot.simulators.serving import serving
    from heatpilot.simulators.simulation import Simulation

    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed: {speed:g} is not a speed; give a number above zero, such as 3600")
    site = load_site(site_file)
    broker = Broker.parse(broker_url)
    period = time_option(start, "--start"), time_option(end, "--end")
    dataset, start_s, end_s = select_period(load_data(data, site), site, *period)
    simulation = Simulation(site, dataset, start_s, end_s, duration_option(tick, "--tick"))
    for text in dataset.notes:
        note(f"Note: {text}")
    simulator = BusSimulator(simulation, broker, note)

    async def run() -> None:
        async with serving(simulator.field, modbus, opcua, note):
            with progress("simulate", 1.0) as advance:
                await simulator.run(speed, advance)

    run_until_stopped(run())

    notes = list(dataset.notes)
    if not simulation.finished:
        notes.append(f"stopped early: the summary ends at {format_time(simulation.time_s)}")
        note(notes[-1])
    summary = simulation.record().summary() | {"data": dataset.source, "notes": notes}
    if summary["local_control_share"] == 1:
        note(
            "No setpoint took effect, so the plant was on local control throughout. Check that a controller "
            'runs with --clock bus, and that its site file has mode = "auto" in [control], not "shadow".'
        )
    if json:
        print_json(summary)
    else:
        print(summary_text(summary))
