"""What `position` and `trade` share."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import time_option
from heatpilot.model.errors import InputError

if TYPE_CHECKING:
    from heatpilot.model.dealings import Trade
    from heatpilot.model.messages import SeriesIssue

BrokerOption = Annotated[
    str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
]
TimeOption = Annotated[
    str | None,
    typer.Option("--time", metavar="TIME", help="When it was agreed. By default now; a later one wins."),
]


def agreed_s(text: str | None) -> float:
    time_s = time_option(text, "--time")
    return round(time.time(), 3) if time_s is None else time_s


def publish(site_name: str, broker_url: str, messages: Sequence["SeriesIssue | Trade"]) -> bool:
    """Returns whether a daemon is listening."""
    import asyncio

    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.mqtt.courier import deliver

    delivery = asyncio.run(deliver(site_name, Broker.parse(broker_url), messages))
    if delivery.refusals:
        raise InputError(f"the daemon refused {'; '.join(delivery.refusals)}")
    return delivery.daemon_online
