"""The commands that run the simulated plant on the bus, and pace it."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    DataOption,
    EndOption,
    JsonOption,
    PlantOption,
    RatesOption,
    ShiftOption,
    SiteArgument,
    StartOption,
    TickOption,
    duration_option,
    names_option,
    note,
    period_option,
    print_json,
    progress,
    rates_option,
)
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.time import format_duration, format_time

if TYPE_CHECKING:
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.model.site.flaws import Flaws
    from heatpilot.model.site.site import Site
    from heatpilot.simulators.bus.pace import PaceOrder, PaceState

# The others read the network's temperatures from its twin, and a fleet reports tank by tank.


def simulate_command(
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
    iec104: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the twins over IEC 60870-5-104 as well.")
    ] = None,
    sparkplug: Annotated[
        bool, typer.Option("--sparkplug", help="Serve the site's Sparkplug B devices as edge nodes.")
    ] = False,
    external: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A device on MQTT takes this asset's place.")
    ] = None,
    external_wait: Annotated[
        str, typer.Option(metavar="DURATION", help="How long to wait for such a device, in real time.")
    ] = "5s",
    noise: Annotated[
        float, typer.Option(metavar="SHARE", help="The sensors' standard deviation, such as 0.01 for 1 %.")
    ] = 0.0,
    quantum: Annotated[
        float, typer.Option(metavar="STEP", help="Round readings to multiples of this.")
    ] = 0.0,
    latency: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Delay each reading by up to this simulated time.")
    ] = None,
    loss: Annotated[float, typer.Option(metavar="SHARE", help="The share of readings that is lost.")] = 0.0,
    seed: Annotated[int, typer.Option(metavar="N", help="For a rough plant, noise, latency and loss.")] = 0,
    paused: Annotated[
        bool, typer.Option("--paused", help="Hold the first tick; see `heatpilot pace`.")
    ] = False,
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    plant: PlantOption = "ideal",
) -> None:
    """Replay data and simulate the plant over MQTT, for `heatpilot run --clock bus`.

    A twin with a [devices.NAME] table is served only on its field bus. The sensors' flags spoil readings
    only: money and energy are counted from the true values. An external device's answer counts for the
    whole tick, so keep ticks short. While it is silent, it gives nothing.

    With --json, `external_silent_s` is how long it was silent. `max_lag_s` is the most that a tick was late.

    With --opcua, the nodes follow `nsu=urn:heatpilot:twins;s=`. Read ASSET.POINT, ASSET.available and
    site.SERIES. Write ASSET.set.POINT, ASSET.set.hold, ASSET.set.latch_s and ASSET.heartbeat. With
    --sparkplug, the metrics are ASSET/POINT, ASSET/set/POINT and ASSET/set/heartbeat.

    With --iec104, common addresses count from 1 in the site file's order, and the site's meters come last.
    Measurements begin at 1001 and setpoints at 2001, in the order in which `probe` lists them. 1901 is off
    after a trip, 2901 is the hold, 2902 the latch in seconds and 2903 the heartbeat. A command's feedback is
    at its address plus 1000.
    """
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.cli.run import run_until_stopped
    from heatpilot.model.site.site import SITE_SOURCE
    from heatpilot.reports.text import summary_text
    from heatpilot.simulators.bus.serving import serving
    from heatpilot.simulators.bus.simulator import WAIT_S, BusSimulator
    from heatpilot.simulators.rough import flaws_of
    from heatpilot.simulators.simulation import Simulation

    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed: {speed:g} is not a speed; give a number above zero, such as 3600")
    of_all = _flaws(noise, quantum, latency, loss, seed)
    wait_s = duration_option(external_wait, "--external-wait") or WAIT_S
    site = load_site(site_file)
    outside = _external_names(external or [], site)
    broker = Broker.parse(broker_url)
    period = period_option(start, end, site.zone)
    dataset, start_s, end_s = select_period(
        load_data(data, site, area, shift, rates=rates_option(rates)), site, *period
    )
    own = [name for name in (*site.assets, SITE_SOURCE) if name not in outside]
    flaws = flaws_of(site, plant, seed, spared=outside).overlaid(dict.fromkeys(own, of_all))
    tick_s = duration_option(tick, "--tick")
    simulation = Simulation(site, dataset, start_s, end_s, tick_s, external=outside, flaws=flaws)
    for text in dataset.notes:
        note(f"Note: {text}")
    if not (modbus or opcua or iec104 or sparkplug) and (
        unserved := [n for n in site.devices if n not in outside]
    ):
        remedy = "add --modbus, --opcua, --iec104 or --sparkplug to serve them"
        note(f"Note: [devices] takes {', '.join(unserved)} off MQTT; {remedy}")
    simulator = BusSimulator(simulation, broker, note, external_wait_s=wait_s)
    simulator.pace.paused = paused

    async def run() -> None:
        async with serving(simulator.field, modbus, opcua, note, iec104, broker if sparkplug else None):
            with progress("simulate", 1.0) as advance:
                await simulator.run(speed, advance)

    run_until_stopped(run())

    notes = list(dataset.notes)
    if not simulation.finished:
        notes.append(f"stopped early: the summary ends at {format_time(simulation.time_s)}")
        note(notes[-1])
    silent_s = {name: twin.silent_s for name, twin in simulation.plant.external.items()}
    for name in filter(silent_s.get, silent_s):
        notes.append(f"{name} was silent for {format_duration(silent_s[name])}, in which it gave nothing")
        note(notes[-1])
    summary = simulation.record().summary() | {"data": dataset.source, "notes": notes} | flaws.summary()
    summary |= {"measured_weather": list(simulation.measured_weather), **simulation.archive_use}
    if outside:
        summary["external_silent_s"] = silent_s
    if speed is not None or simulator.pace.max_lag_s:
        summary["max_lag_s"] = simulator.pace.max_lag_s
        note(f"It was at most {simulator.pace.max_lag_s:.3f} s behind real time.")
    if summary["local_control_share"] == 1:
        note(
            "No setpoint took effect, so the plant was on local control throughout. Check that a controller "
            'runs with --clock bus, and that its site file has mode = "auto" in [control], not "shadow".'
        )
    if json:
        print_json(summary)
    else:
        print(summary_text(summary))


def _flaws(noise: float, quantum: float, latency: str | None, loss: float, seed: int) -> "Flaws":
    from heatpilot.model.site.flaws import Flaws

    for flag, share in (("--noise", noise), ("--loss", loss)):
        if not 0 <= share <= 1:
            raise InputError(f"{flag}: {share:g} is not a share from 0 to 1; write 2 % as 0.02")
    if not 0 <= quantum < math.inf:
        raise InputError(f"--quantum: {quantum:g} is not a step; give a number above zero, such as 0.1")
    if seed < 0:
        raise InputError(f"--seed: {seed} is negative; give a whole number, 0 or more")
    latency_s = duration_option(latency, "--latency") or 0.0
    return Flaws().model_copy(
        update={"noise": noise, "quantum": quantum, "latency_s": latency_s, "loss": loss}
    )


def _external_names(texts: list[str], site: "Site") -> list[str]:
    names = names_option(texts, site.assets)
    for name in names:
        if name not in site.assets:
            raise InputError(f"--external: the site has no asset {name!r}; {suggest(name, site.assets)}")
        if (asset := site.assets[name]).sets_supply or asset.has_agent:
            raise InputError(
                f"--external: {name} is of kind {asset.kind}, which only a twin can play; leave it out"
            )
    return names


ANSWER_WITHIN_S = 5.0
_ACTIONS = "pause, resume, step [N], speed X or lockstep"


def pace_command(
    site_file: SiteArgument,
    broker_url: Annotated[str, typer.Option("--broker", metavar="URL", help="The simulator's broker.")],
    action: Annotated[
        list[str] | None, typer.Argument(metavar="[ACTION]", help=f"{_ACTIONS}. Without one it only asks.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Pause, step or change the speed of a running `simulate`, and show its lag."""
    import asyncio

    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site

    order = _order(action or [])
    state = asyncio.run(_exchange(load_site(site_file).name, Broker.parse(broker_url), order))
    if json:
        print_json(state.model_dump(exclude={"id"}))
        return
    pace = "lock-step" if state.speed is None else f"{state.speed:g} x real time, {state.lag_s:g} s behind"
    doing = f"{state.steps_left} steps left" if state.steps_left else "paused" if state.paused else "running"
    print(f"{state.time}: {doing}; {pace}")


def _order(words: list[str]) -> "PaceOrder":
    import secrets

    from heatpilot.simulators.bus.pace import MAX_SPEED, MAX_STEPS, PaceOrder

    token = secrets.token_hex(8)
    try:
        match words:
            case []:
                return PaceOrder.model_validate({"id": token})
            case ["pause" | "resume" as word]:
                return PaceOrder.model_validate({"id": token, "paused": word == "pause"})
            case ["step"] | ["step", _] if (count := int([*words, "1"][1])) > 0:
                return PaceOrder.model_validate({"id": token, "step": count})
            case ["speed", speed]:
                return PaceOrder.model_validate({"id": token, "speed": float(speed)})
            case ["lockstep"]:
                return PaceOrder.model_validate({"id": token, "lockstep": True})
    except ValueError:
        pass
    raise InputError(
        f"cannot read the action {' '.join(words)[:80]!r}; write {_ACTIONS}, "
        f"with N from 1 to {MAX_STEPS} and X above 0, up to {MAX_SPEED:g}"
    )


async def _exchange(site_name: str, broker: "Broker", order: "PaceOrder") -> "PaceState":
    import asyncio
    from contextlib import suppress

    from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet, read_payload
    from heatpilot.adapters.mqtt.connection import MqttConnection
    from heatpilot.simulators.bus.pace import ORDER_TOPIC, STATE_TOPIC, PaceState

    codec, done = Codec(site_name), asyncio.Event()
    answers: list[PaceState] = []

    def on_packet(packet: Packet) -> None:
        with suppress(DecodeError):
            if (state := read_payload(PaceState, packet.payload)).id == order.id:
                answers.append(state)
                if not (order.step and state.steps_left):
                    done.set()

    async with MqttConnection(broker, [codec.topic(STATE_TOPIC)], on_packet) as connection:
        await connection.require()
        connection.publish(Packet(codec.topic(ORDER_TOPIC), order.model_dump_json().encode()))
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_WITHIN_S):
                await done.wait()
    if not answers:
        raise InputError(
            f"no simulation of the site {site_name} answers at {broker}; start `heatpilot simulate` there, "
            f"and check that this login may write {ORDER_TOPIC}"
        )
    return answers[-1]
