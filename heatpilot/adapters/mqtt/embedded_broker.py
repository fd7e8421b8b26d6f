"""A broker inside the process, so that the demo needs no server. Not for a real plant."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from heatpilot.adapters.mqtt.connection import Broker

LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[Broker]:
    """Listens on a loopback port that the system chooses."""
    import amqtt.broker

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    server = amqtt.broker.Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:0"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await server.start()
    try:
        # amqtt has no public way to tell the port, and one chosen beforehand could be taken meanwhile.
        yield Broker(LOOPBACK, server._servers["default"].instance.sockets[0].getsockname()[1])
    finally:
        await server.shutdown()
