"""Stands by, takes the lead when it is free, and gives it up before its lease can have expired.

The leader stops writing a margin before its lease ends, by the monotonic clock, so that this holds after a
freeze too. Each new leader takes an epoch above those in etcd and in both journals, and no lower than its
clock's seconds since 1970.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from heatpilot.adapters.fleet.supervisor import FleetSupervisor
from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.adapters.standby import replica
from heatpilot.adapters.standby.etcd import Etcd, EtcdEntry, EtcdError, put, unchanged, under
from heatpilot.adapters.standby.replica import LOST, Member, Term, packed
from heatpilot.adapters.standby.sole_control import daemon_name
from heatpilot.adapters.system.host import lease_time_s
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.controller.runtime.other_daemons import Rivals
from heatpilot.controller.runtime.standby import StandbyController

log = logging.getLogger(__name__)

LEASE_S = 6
MARGIN_S = 1.0  # for clocks that run at different rates, and for messages on their way
ROUND_S = 0.3
COLD_WAIT_S = 1.0  # a daemon without a plan lets one that has a plan go first
UNABLE_LIMIT_S = 3.0
STORE_WITHIN_S = 4.0


class Election:
    """A `ports.Lead`."""

    def __init__(
        self, etcd: Etcd, daemon: Daemon, bus: MqttBus, fleets: FleetSupervisor, rivals: Rivals
    ) -> None:
        assert isinstance(daemon.controller, StandbyController)
        self._etcd, self._daemon, self._bus, self._fleets = etcd, daemon, bus, fleets
        self._controller, self._rivals = daemon.controller, rivals
        self._keys = replica.Keys(self._controller.site.name)
        self._name = daemon_name()
        self._term: Term | None = None
        self._lease = 0
        self._until_s = self._able_s = self._led_s = -math.inf
        self._announced: Member | None = None
        self._others: list[Member] = []
        self._highest_epoch = self._controller.epoch
        self._inputs_revision = 0
        self._followed: object = None
        self._site = self._controller.site
        self._digest = replica.digest(self._site)
        self._reported: dict[str, str | None] = {}
        daemon.standby, daemon.lead = True, self
        fleets.lead_until(-math.inf)

    def check(self) -> None:
        if self._term is not None and not self._term.holds():
            self._step_down("its lease was not renewed in time")

    async def stored(self) -> str | None:
        term, problem = self._term, "etcd gives no answer"
        with suppress(TimeoutError):
            async with asyncio.timeout(STORE_WITHIN_S):
                while term is not None and term is self._term:
                    try:
                        await term.store_orders()
                        await term.store_markets()
                        return None
                    except EtcdError as error:
                        problem = str(error)
                    await asyncio.sleep(ROUND_S)
                return LOST
        return f"the next leader may not have it: {problem}"

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            await self._release()

    async def _run(self) -> None:
        while True:
            await self._round()
            if self._term is not None:
                await self._lead(self._term)
                await self._release()
            await asyncio.sleep(ROUND_S)

    async def _lead(self, term: Term) -> None:
        try:
            async with self._bus.speaking(term.holds, partial(self._report, "leader")):
                self.check()
                if self._term is not term:
                    return
                sharing = asyncio.create_task(term.keep_sharing())
                try:
                    self._step_up(term)
                    while self._term is term:
                        with suppress(TimeoutError):
                            async with asyncio.timeout(term.until_s - lease_time_s()):
                                await asyncio.sleep(ROUND_S)
                                await self._round()
                        self.check()
                finally:
                    sharing.cancel()
                    self._step_down("it is stopping")
        finally:
            term.until_s = -math.inf
            self._report("leader", None)

    def _step_up(self, term: Term) -> None:
        log.info("this daemon, %s, leads with epoch %d", self._name, self._controller.epoch)
        self._controller.lead()
        self._daemon.standby, self._daemon.leader = False, self._name
        self._fleets.lead_until(term.until_s)
        self._daemon.clock.orders_changed()
        if self._controller.plan is not None:
            self._bus.publish(self._controller.plan)

    def _step_down(self, why: str) -> None:
        if self._term is not None:
            self._term, self._daemon.leader, self._followed = None, None, None
            self._daemon.standby = self._controller.standby = True
            self._fleets.lead_until(-math.inf)
            log.warning("this daemon gives up the lead: %s", why)

    async def _release(self) -> None:
        """Let the other take over at once. If in doubt, the lease runs out by itself."""
        lease, self._lease = self._lease, 0
        if lease and await self._fleets.silent():
            with suppress(EtcdError):
                await self._etcd.revoke(lease)

    async def _round(self) -> None:
        term, problem = self._term, None
        try:
            await self._renew()
            inputs = [] if term else [under(self._keys.inputs, self._inputs_revision)]
            seen, revision = await self._etcd.read(under(self._keys.lead), *inputs)
            self._others = [
                replica.unpacked(Member, key, entry.value)
                for key, entry in seen.items()
                if key.startswith(self._keys.members) and entry.lease != self._lease
            ]
            if term is None:
                self._follow(seen, revision)
                await self._campaign(seen)
            else:
                self._confirm(term, seen)
                problem = term.problem
            self._report("standby", self._concern())
        except EtcdError as error:
            problem = str(error)
        except Exception as error:  # the election must go on, whatever etcd holds or answers
            problem = f"internal error in the election ({type(error).__name__}); see the log"
            if problem != self._reported.get("etcd"):
                log.exception("internal error in the election")
        if problem is not None and self._term is None:
            self._daemon.leader = None
            self._report("standby", "no leader is known; without one, the plant returns to local control")
        # With several members, the text would otherwise change at each try.
        self._report("etcd", problem and (self._reported.get("etcd") or problem))

    async def _renew(self) -> None:
        asked_s = lease_time_s()  # etcd counts from a later moment
        if self._lease and (ttl_s := await self._etcd.renew(self._lease)) > 0:
            self._until_s = asked_s + min(ttl_s, LEASE_S) - MARGIN_S
        elif self._term is None:
            self._lease, self._announced = await self._etcd.grant(LEASE_S), None
            self._until_s, self._inputs_revision = asked_s + LEASE_S - MARGIN_S, 0
        else:
            return
        if self._site is not self._controller.site:
            self._site, self._digest = self._controller.site, replica.digest(self._controller.site)
        able = self._bus.connected and not self._controller.inhibited
        if (member := Member(self._name, self._digest, able)) != self._announced:
            await self._etcd.write(
                [], [put(f"{self._keys.members}{self._lease}", packed(member), self._lease)]
            )
            self._announced = member

    def _confirm(self, term: Term, seen: dict[str, EtcdEntry]) -> None:
        self.check()  # a term that has lapsed is never revived
        leader = seen.get(self._keys.leader)
        if self._bus.connected:
            self._able_s = lease_time_s()
        if leader is None or leader.lease != term.lease:
            term.until_s = -math.inf
            self._step_down("etcd no longer has its lease")
        elif max(self._stored_epoch(seen), self._rivals.highest_epoch) > self._controller.epoch:
            self._step_down("another daemon has used a higher epoch")
        elif lease_time_s() - self._able_s > UNABLE_LIMIT_S and any(other.able for other in self._others):
            self._step_down("it has lost the broker, and the standby has not")
        elif self._term is term:
            term.until_s = self._until_s
            self._fleets.lead_until(term.until_s)

    def _stored_epoch(self, seen: dict[str, EtcdEntry]) -> int:
        entry = seen.get(self._keys.epoch)
        return 0 if entry is None else replica.number(self._keys.epoch, entry.value)

    def _follow(self, seen: dict[str, EtcdEntry], revision: int) -> None:
        keys, controller = self._keys, self._controller
        leader = seen.get(keys.leader)
        name = None if leader is None else leader.value.decode(errors="replace")[:100]
        if name is not None and name != self._daemon.leader:
            log.info("this daemon stands by; %r leads", name)
        self._daemon.leader = name
        entry = seen.get(keys.orders)
        if entry is not None and (mark := (entry, name, self._digest)) != self._followed:
            epoch, orders = replica.stamped_orders(keys.orders, entry)
            # Its own are newer only if it has since run alone, or if etcd has gone back to a backup.
            if leader is not None or epoch >= controller.epoch:
                controller.follow(epoch, orders)
            self._followed = mark
        replica.take_inputs(controller, {k: e for k, e in seen.items() if k.startswith(keys.inputs)})
        self._inputs_revision = revision

    async def _campaign(self, seen: dict[str, EtcdEntry]) -> None:
        keys, controller, stored = self._keys, self._controller, self._stored_epoch(seen)
        self._highest_epoch = highest = max(self._highest_epoch, controller.epoch, stored)
        as_seen = [unchanged(key, seen.get(key)) for key in (keys.leader, keys.epoch)]
        if (leader := seen.get(keys.leader)) is not None:
            self._led_s = lease_time_s()
            if leader.lease == self._lease:  # it won, but the answer was lost
                await self._release()
            elif highest > stored:  # devices may have seen it, and would refuse the leader's
                await self._etcd.write(as_seen, [put(keys.epoch, b"%d" % highest)])
            return
        waits = controller.plan is None and lease_time_s() - self._led_s < COLD_WAIT_S
        if waits or self._announced is None or not self._announced.able:
            return
        # The clock can only raise it: above that of a daemon that ran alone without a journal.
        epoch = max(highest + 1, self._rivals.highest_epoch + 1, int(time.time()))
        puts = [
            put(keys.leader, self._name.encode(errors="replace"), self._lease),
            put(keys.epoch, b"%d" % epoch),
            put(keys.orders, replica.stamp(epoch, 0) + packed(orders := controller.operators.orders)),
        ]
        if await self._etcd.write(as_seen, puts):
            controller.follow(epoch, orders)
            self._able_s = lease_time_s()
            self._term = Term(self._etcd, keys, controller, self._lease, self._until_s)

    def _concern(self) -> str | None:
        if differing := [other.name for other in self._others if other.site != self._digest]:
            return f"the site file of {differing[0]} differs from this daemon's; make them alike, and reload"
        if self._term is None:
            return None if self._daemon.leader else "no daemon leads; the plant returns to local control"
        return None if any(other.able for other in self._others) else "no standby is ready to take over"

    def _report(self, part: str, problem: str | None) -> None:
        if problem != self._reported.get(part):
            self._reported[part] = problem
            self._daemon.report(part, problem, essential=False)


class EtcdAlone:
    """Stands in for the journal of a daemon that has none: what etcd has, a restart does not undo."""

    async def stored(self) -> str | None:
        return None
