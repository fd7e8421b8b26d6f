"""The journal beside a daemon, on a disk that fills or hangs."""

import asyncio
import math
import sqlite3
import threading
from contextlib import asynccontextmanager, closing

import pytest

from heatpilot.adapters.journal import schema, service
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.schema import FILE_NAME
from heatpilot.adapters.journal.service import JournalService
from heatpilot.adapters.journal.store import Journal
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch, Unreadable
from heatpilot.controller.runtime.bus_clock import BusClock
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.errors import InputError
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.orders import SetMode
from tests.support.daemon import in_loop, until
from tests.support.journal import SIGNED, small_site
from tests.support.sites import T0


class Disk(Journal):
    """SQLite itself reports that it is full."""

    def __init__(self, folder):
        super().__init__(folder)
        self.full, self.answers, self.threads = False, threading.Event(), set()
        self.answers.set()

    def _open(self):
        self.threads.add(threading.current_thread())
        self.answers.wait()
        db = super()._open()
        db.execute(f"PRAGMA max_page_count = {1 if self.full else 10**6}")
        return db

    def _add(self, db, entry, clock_s):
        if self.full:  # or the first entries would fit into the last page, as many as the thread is quick
            db.execute("CREATE TABLE ballast AS SELECT zeroblob(100000)")
        return super()._add(db, entry, clock_s)


class Nowhere:
    def publish(self, message):
        pass


@asynccontextmanager
async def journaled(folder):
    disk = Disk(folder)
    daemon = Daemon(lambda: Controller(small_site()), BusClock, Nowhere(), None)
    daemon.journal = JournalService(disk, daemon)
    daemon.observers.append(daemon.journal)
    async with daemon.journal.serving():
        loops = asyncio.create_task(daemon.run())
        for part in ("broker", "solver"):
            daemon.report(part, None)
        daemon.clock.receive(Clock(T0, 1))
        await until(lambda: daemon.controller.last_cycle)
        assert await daemon.journal.stored() is None
        yield daemon, disk
        loops.cancel()
    assert threading.current_thread() not in disk.threads


def events(folder, *kinds):
    with JournalReader(folder) as reader:
        return reader.events(0, math.inf, kinds)


def count_cycles(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        return db.execute("SELECT count(*) FROM records WHERE kind = 'cycle'").fetchone()[0]


@in_loop
async def test_an_action_is_on_disk_with_its_memory_when_it_is_acknowledged(tmp_path):
    async with journaled(tmp_path) as (daemon, disk):
        assert (await daemon.command(SetMode(SIGNED, "hp", "off"))).not_stored is None
        assert disk.load_checkpoint().orders.asset_modes["hp"].mode == "off"
        assert events(tmp_path, "accepted")[0].data["done"] == "hp is in off mode"
        with pytest.raises(InputError):
            await daemon.command(SetMode(SIGNED, "pump", "off"))
        for _ in range(500):
            daemon.feed(Unreadable("telemetry/hp", "not JSON"))
    assert [event.kind for event in events(tmp_path, "start", "refused", "stop")] == [
        "start",
        "refused",
        "stop",
    ]
    assert 10 <= len(events(tmp_path, "rejected")) <= 12
    Journal(tmp_path).close()  # so the lock is free


@pytest.mark.parametrize(("fault", "said"), [("full", "disk is full"), ("hung", "does not answer")])
@in_loop
async def test_a_bad_disk_raises_an_alarm_and_loses_no_action(tmp_path, monkeypatch, fault, said):
    for name, value in {"MAX_QUEUED": 150, "PATIENCE_S": 1.0, "RETRY_S": (0.05, 0.05)}.items():
        monkeypatch.setattr(service, name, value)

    def alarmed():
        return any(said in reason for reason in daemon.status.reasons)

    async with journaled(tmp_path) as (daemon, disk):
        disk.full = fault == "full"
        if fault == "hung":
            disk.answers.clear()
        for _ in range(400):
            assert daemon.feed(Dispatch())
        assert said in (await daemon.command(SetMode(SIGNED, "hp", "off"))).not_stored
        await until(alarmed)
        assert daemon.problems == {}
        await daemon.ready()

        disk.full = False
        disk.answers.set()
        await until(lambda: not alarmed() and events(tmp_path, "accepted"))
        assert disk.load_checkpoint().orders.asset_modes["hp"].mode == "off"
    lost = sum(event.data["lost"] for event in events(tmp_path, "gap"))
    assert lost >= 250
    assert count_cycles(tmp_path) + lost >= 1 + 400


@in_loop
async def test_a_stop_with_a_full_queue_still_counts_what_was_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "MAX_QUEUED", 10)
    monkeypatch.setattr(service, "RETRY_S", (60, 60))
    async with journaled(tmp_path) as (daemon, disk):
        disk.full = True
        for _ in range(30):
            daemon.feed(Dispatch())
        await until(lambda: "disk is full" in str(daemon.status.reasons))
        disk.full = False
    gap, stop = events(tmp_path, "gap", "stop")
    assert gap.data["lost"] >= 20 and stop.kind == "stop"


@in_loop
async def test_an_alarm_blames_the_disk_only_if_it_is_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(schema, "BUSY_S", 0.01)
    monkeypatch.setattr(service, "RETRY_S", (0.05, 0.05))

    async def alarm(words):
        daemon.feed(Dispatch())
        await until(lambda: words in str(daemon.status.reasons))
        return next(reason for reason in daemon.status.reasons if words in reason).partition(words)[2]

    async with journaled(tmp_path) as (daemon, disk):
        with closing(sqlite3.connect(disk.path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert await alarm("is not written: ") == (
                "database is locked; close the other program that has it open"
            )
        (tmp_path / "junk").write_text("not a database" * 100)
        with closing(sqlite3.connect(tmp_path / "junk", check_same_thread=False)) as damaged:
            disk.prune = lambda: damaged.execute("SELECT * FROM sqlite_master")
            said = await alarm("is not pruned: file")
            assert "damaged" in said and "disk" not in said
            assert (await daemon.command(SetMode(SIGNED, "hp", "off"))).not_stored is None
            del disk.prune
            daemon.feed(Dispatch())
            await until(lambda: "the journal" not in str(daemon.status.reasons))
