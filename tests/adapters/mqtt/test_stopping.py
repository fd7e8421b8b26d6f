"""A stop at any moment of connecting leaves nothing behind for asyncio to complain of."""

import asyncio
import gc
import socket
import threading

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from tests.support.daemon import PATIENCE_S, in_loop


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_stop_in_any_turn_of_the_loop_is_silent(caplog):
    async def connected_before_stop(turns):
        async with embedded_broker() as broker, MqttConnection(broker, ["a"], print) as connection:
            for _ in range(turns):
                await asyncio.sleep(0)
                threading.Event().wait(0.0002)  # lets the library's thread keep pace
            return connection.connected.is_set()

    turns = 0
    while not asyncio.run(connected_before_stop(turns)):
        turns += 1
    gc.collect()
    assert turns > 5
    assert [record.getMessage() for record in caplog.records if record.name == "asyncio"] == []


@in_loop
async def test_a_socket_that_opens_after_the_stop_is_closed(monkeypatch):
    dialling, answer, sockets = threading.Event(), threading.Event(), []
    create_connection = socket.create_connection

    def slowly(*args, **options):
        dialling.set()
        answer.wait(PATIENCE_S)
        sockets.append(create_connection(*args, **options))
        return sockets[-1]

    monkeypatch.setattr(socket, "create_connection", slowly)
    with socket.create_server(("127.0.0.1", 0)) as server:
        async with MqttConnection(Broker(*server.getsockname()), [], print):
            await asyncio.to_thread(dialling.wait, PATIENCE_S)
            asyncio.get_running_loop().call_later(0.05, answer.set)
        assert [each.fileno() for each in sockets] == [-1]
    assert asyncio.all_tasks() == {asyncio.current_task()}
