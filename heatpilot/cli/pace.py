"""`heatpilot pace`: pause, step or speed up a running simulation."""

from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import JsonOption, SiteArgument, print_json
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.adapters.mqtt.connection import Broker
    from heatpilot.simulators.pace import PaceOrder, PaceState

ANSWER_WITHIN_S = 5.0
_ACTIONS = "pause, resume, step [N], speed X or lockstep"


def command(
    site_file: SiteArgument,
    broker_url: Annotated[str, typer.Option("--broker", metavar="URL", help="The simulator's broker.")],
    action: Annotated[
        list[str] | None, typer.Argument(metavar="[ACTION]", help=f"{_ACTIONS}. Without one it only asks.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Pause, step or change the speed of a running `simulate`, and show its lag."""
    import asyncio

    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.connection import Broker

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

    from heatpilot.simulators.pace import MAX_SPEED, MAX_STEPS, PaceOrder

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
    from heatpilot.adapters.mqtt.connection import Connection
    from heatpilot.simulators.pace import ORDER_TOPIC, STATE_TOPIC, PaceState

    codec, done = Codec(site_name), asyncio.Event()
    answers: list[PaceState] = []

    def on_packet(packet: Packet) -> None:
        with suppress(DecodeError):
            if (state := read_payload(PaceState, packet.payload)).id == order.id:
                answers.append(state)
                if not (order.step and state.steps_left):
                    done.set()

    async with Connection(broker, [codec.topic(STATE_TOPIC)], on_packet) as connection:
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
