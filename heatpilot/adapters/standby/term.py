"""One daemon's time as the leader, and its writes to etcd, which hold only under that lease."""

import asyncio
from itertools import count

from heatpilot.adapters.lease_clock import lease_time_s
from heatpilot.adapters.standby.etcd import Etcd, EtcdError, leased, put, sorts_before
from heatpilot.adapters.standby.replica import Keys, inputs_of, packed, stamp
from heatpilot.controller.follower import Follower

SHARE_EVERY_S = 0.5
LOST = "this daemon lost the lead; give the command again to the leader"


class Term:
    def __init__(self, etcd: Etcd, keys: Keys, controller: Follower, lease: int, until_s: float) -> None:
        self.lease = lease
        self.until_s = until_s
        self.problem: str | None = None  # with sharing
        self._etcd, self._keys, self._controller = etcd, keys, controller
        self._fence = leased(keys.leader, lease)
        self._epoch, self._stored = controller.epoch, controller.desk.orders
        self._serials = count(1)
        self._writing = asyncio.Lock()
        self._marks: dict[str, object] = {}

    def holds(self) -> bool:
        return lease_time_s() < self.until_s

    async def store_orders(self) -> None:
        """Returns once etcd has the orders that stand now, or later ones. Else raises `EtcdError`."""
        async with self._writing:
            if not self.holds() or self._controller.standby:
                raise EtcdError(LOST)
            if (orders := self._controller.desk.orders) is self._stored:
                return
            key, head = self._keys.orders, stamp(self._epoch, next(self._serials))
            conditions = [self._fence, sorts_before(key, head)]
            if not await self._etcd.write(conditions, [put(key, head + packed(orders))]):
                raise EtcdError(LOST)
            self._stored = orders

    async def keep_sharing(self) -> None:
        shared = None
        while True:
            try:
                if (revision := self._controller.revision) != shared:
                    await self.share()
                shared, self.problem = revision, None
            except EtcdError as error:
                self.problem = str(error)
            except Exception as error:  # or the standby would fall behind unnoticed
                self.problem = f"internal error while sharing with the standby ({type(error).__name__})"
            await asyncio.sleep(SHARE_EVERY_S)

    async def share(self) -> None:
        await self.store_orders()
        for name, mark, part in list(inputs_of(self._controller)):
            if self._marks.get(name) != mark:
                if not await self._etcd.write([self._fence], [put(self._keys.inputs + name, packed(part))]):
                    raise EtcdError(LOST)
                self._marks[name] = mark
