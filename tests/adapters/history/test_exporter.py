import asyncio
import signal
import threading

import pytest

from heatpilot.adapters.history import database, exporter
from heatpilot.adapters.history.database import BUCKET, ORG, TOKEN, InfluxTarget
from heatpilot.adapters.history.exporter import Copier, exporting
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.journal.service import JournalService
from heatpilot.adapters.journal.store import Journal
from heatpilot.model.errors import InputError
from tests.support.control_room import SITE, ControlRoom
from tests.support.daemon import in_loop, until
from tests.support.databases import Victoria
from tests.support.sites import T0


@pytest.mark.parametrize(
    "url",
    [
        "",
        "db:8086",
        "ftp://db",
        "http://",
        "http://db:x",
        "http://[",
        "http://a b",
        "http://u:hush@db",
        "http://db?p=hush",
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(tmp_path, url):
    with pytest.raises(InputError, match="--influx") as refusal:
        exporting(url, tmp_path)
    assert "hush" not in str(refusal.value)


def test_it_needs_a_journal():
    with pytest.raises(InputError, match="add --state"):
        exporting("http://db.invalid", None)


def test_the_rest_comes_from_the_environment(tmp_path, monkeypatch):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfhush==\r\n")
    for name, value in {TOKEN: "", f"{TOKEN}_FILE": tmp_path / "token", ORG: "city", BUCKET: ""}.items():
        monkeypatch.setenv(name, str(value))
    target = InfluxTarget.parse("https://db.invalid/influx/")
    assert target == InfluxTarget("https://db.invalid/influx", "city", "heatpilot", "hush==")
    assert "hush" not in repr(target)
    (tmp_path / "token").write_text("two\nlines")
    with pytest.raises(InputError, match="one line"):
        InfluxTarget.parse("https://db.invalid")


@pytest.mark.slow
@in_loop
async def test_control_goes_on_while_the_database_hangs_or_is_down(tmp_path, monkeypatch):
    monkeypatch.setattr(exporter, "EVERY_S", 0.02)
    monkeypatch.setattr(exporter, "ALARM_AFTER_S", 0)
    posting, post = threading.Event(), database.Database._post
    monkeypatch.setattr(database.Database, "_post", lambda *given: posting.set() or post(*given))
    room = ControlRoom(tmp_path, SITE)
    daemon = room.daemon
    daemon.observers.append(journal := JournalService(Journal(tmp_path), daemon))

    async def minutes(count):
        for _ in range(count):
            await room.cycle()
            room.time_s += 60
        await journal.stored()

    with Victoria(tmp_path, deduplicates=True) as server:
        server.process.send_signal(signal.SIGSTOP)
        async with journal.serving(), exporting(server.url, tmp_path)(daemon) as progress:
            await minutes(1)
            await until(posting.is_set)
            await minutes(30)
            assert (progress.written_points, progress.problem) == (0, None)  # its request still hangs
            server.process.kill()
            server.process.wait()
            await until(lambda: "is not written: it does not answer" in str(daemon.status.reasons))
            assert "history" not in daemon.problems
            await minutes(31)
            await until(lambda: progress.lag_s > 60 * 60)
            await asyncio.to_thread(server.start)
            await until(lambda: progress.lag_s < 1 and "history" not in str(daemon.status.reasons))
        # The pump never starts, so after half an hour it is told only 9 %.
        told = [(T0 + 60 * n, 10 if n <= 30 else 0.9) for n in range(62)]
        assert server.points("setpoint:heat_mw", asset="hp") == told
        # The boiler reads 25 MW for an hour, at 50 EUR/MWh.
        assert server.points("money:cost_eur") == [(T0, pytest.approx(1250))]


@pytest.mark.slow
@in_loop
async def test_what_a_daemon_saw_as_a_standby_is_left_to_the_leader(tmp_path):
    room = ControlRoom(tmp_path, SITE)
    room.daemon.observers.append(journal := JournalService(Journal(tmp_path), room.daemon))
    with Victoria(tmp_path) as server:
        async with journal.serving():
            for minute in range(0, 182, 2):
                room.time_s, room.daemon.standby = T0 + 60 * minute, not 100 <= minute < 130
                await room.cycle()
                if minute % 30 == 0:  # each time anew, so that the role must come from the cursor
                    await journal.stored()
                    copier = Copier(InfluxTarget(server.url), tmp_path, "test", Progress())
                    while await asyncio.to_thread(copier.copy_batch):
                        pass
        led = {T0 + 60 * minute for minute in range(100, 130, 2)}
        assert {time_s for time_s, _ in server.points("measured:heat_mw", asset="gas")} == led
        assert server.points("money:cost_eur") == [(T0 + 3600, pytest.approx(1250))]
