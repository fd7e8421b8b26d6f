"""The program of the fleet worker.

On the wall clock the daemon runs its fleets in this process, so that their traffic delays no setpoint. It
obeys only its own daemon, and ends with it. With `--state` it keeps opt-outs and what it has learnt in
`fleets.npz`. If that file is unreadable, it is left as it is, and all tanks stay on their thermostats.
"""

import asyncio
import logging
import math
import os
import sys
import time
from contextlib import suppress
from functools import partial
from typing import BinaryIO

from heatpilot.adapters.fleet.bus_handler import FleetBusHandler
from heatpilot.adapters.fleet.pipe import Beat, Issued, Permit, Silent, Start, receive
from heatpilot.adapters.fleet.storage import Keeper, load_memories, unreadable
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.solver_worker import frame, tie_to_parent
from heatpilot.adapters.system.host import lease_time_s
from heatpilot.controller.events import Rejected
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.errors import InputError
from heatpilot.model.site.site import Site

ACT_EVERY_S = 0.05
BEAT_EVERY_S = 1.0
_NICENESS = 5  # the daemon comes first where they share a core


class Worker:
    def __init__(self, start: Start, site: Site, answers: BinaryIO) -> None:
        self._broker, self._file = start
        self._answers = answers
        self._refusals = RateLimit(each=MessageRate(20, 1), overall=MessageRate(50, 5))
        self._problems: dict[str, str | None] = {}
        self._connection: MqttConnection | None = None
        self._inhibited = False
        self._permit = Permit(0, frozenset(), -math.inf)
        self._handler = self._resume(site)
        self._filters = self._handler.filters
        self._keeper = Keeper(self._file, self._handler.fleets)

    async def run(self, orders: asyncio.StreamReader) -> None:
        """Until the daemon closes the pipe. Any failure ends the process, which the daemon then replaces."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keeper.run())
            loops = [group.create_task(self._keep_acting()), group.create_task(self._keep_beating())]
            with suppress(EOFError):
                while True:
                    self._obey(await receive(orders))
            self._keeper.stop()
            for task in loops:
                task.cancel()

    def _resume(self, site: Site) -> FleetBusHandler:
        """Without its opt-outs it takes no control, and it leaves an unreadable file as it is."""
        if self._file is not None:
            try:
                return FleetBusHandler(site, load_memories(self._file), self._publish, self._refuse)
            except Exception as error:
                problem = error if isinstance(error, InputError) else unreadable(self._file, error)
                self._problems["memory"], self._file, self._inhibited = str(problem), None, True
        return FleetBusHandler(site, {}, self._publish, self._refuse)

    def _obey(self, order: Site | Permit | Issued) -> None:
        if isinstance(order, Issued):
            self._handler.expect(order.asset, time.time())
            return
        if isinstance(order, Site):
            self._handler.configure(order)
            self._filters = self._handler.filters
            self._keeper.save_again()
            return
        if not self._leads() or order.epoch != self._permit.epoch or order.until_s == -math.inf:
            self._fall_silent()
        self._permit = order
        if order.until_s == -math.inf:
            self._tell(Silent())
        elif not self._inhibited:
            self._handler.permit(order.epoch, order.assets)

    def _leads(self) -> bool:
        return lease_time_s() < self._permit.until_s

    def _fall_silent(self) -> None:
        self._handler.permit(self._permit.epoch, frozenset())
        if self._connection is not None:
            self._connection.discard()

    async def _keep_acting(self) -> None:
        while True:
            filters = self._filters
            self._connection = MqttConnection(
                self._broker,
                filters,
                self._hear,
                on_state=self._on_broker,
                on_settled=self._settle,
                on_refusal=partial(self._problems.__setitem__, "refusal"),
                may_send=self._leads,
            )
            async with self._connection:
                while filters == self._filters:
                    if not self._leads():
                        self._fall_silent()
                    self._handler.act(time.time())
                    await asyncio.sleep(ACT_EVERY_S)
            self._connection.discard()
            self._problems["refusal"] = None

    async def _keep_beating(self) -> None:
        while True:
            own = (*self._problems.values(), self._keeper.problem)
            # Without the broker every worker of a split fleet seems lost.
            others = () if self._problems.get("broker") else self._handler.problems(time.time())
            self._tell(Beat(" | ".join(filter(None, (*own, *others))) or None))
            await asyncio.sleep(BEAT_EVERY_S)

    def _hear(self, packet: Packet) -> None:
        self._handler.hear(packet, time.time())

    def _settle(self, packet: Packet, confirmed: bool) -> None:
        self._handler.pacer.settle(packet, confirmed, time.time())

    def _on_broker(self, problem: str | None) -> None:
        self._problems["broker"] = problem

    def _publish(self, packet: Packet) -> None:
        if self._connection is not None:
            self._connection.publish(packet)

    def _refuse(self, refusal: Rejected) -> None:
        if self._refusals.allows(refusal.topic):
            self._tell(refusal)

    def _tell(self, message: Beat | Silent | Rejected) -> None:
        self._answers.write(frame(message))
        self._answers.flush()


async def _serve(answers: BinaryIO) -> None:
    orders = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(orders), sys.stdin
    )
    with suppress(EOFError):
        await Worker(await receive(orders), await receive(orders), answers).run(orders)


def main() -> None:
    answers = tie_to_parent()
    os.nice(_NICENESS)
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s fleet worker: %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ"
    )
    asyncio.run(_serve(answers))


if __name__ == "__main__":
    main()
