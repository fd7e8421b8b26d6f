"""The copy against a real VictoriaMetrics, and a stand-in for the answers that only InfluxDB gives."""

import json
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from heatpilot.adapters.history import exporter
from heatpilot.adapters.history.database import Database, HistoryRow, InfluxTarget, Unavailable
from heatpilot.adapters.history.exporter import Copier
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.journal.stored import EventEntry
from heatpilot.model.results.accounts import Account
from tests.support.databases import Victoria
from tests.support.journal import small_history
from tests.support.sites import T0

HOUR_S = 3600


def record(state, quarters, **options):
    """An account for each quarter-hour, which costs its number in euros."""
    entries = []
    for n in quarters:
        account = Account(T0 + 900 * n, T0 + 900 * (n + 1), {}, {}, {}, float(n), 0.0, 0.0, {})
        entries.append(EventEntry(account.end_s, "account", {"account": account}))
    with Journal(state, **options) as journal:
        journal.write(entries)
        while journal.prune():
            pass


def costs(quarters):
    return [(T0 + 900 * n, n) for n in quarters]


def copy(url, state, progress=None, **keys):
    """As a daemon that has just started would."""
    progress = progress or Progress()
    copier = Copier(InfluxTarget(url, **keys), state, "test", progress)
    while copier.copy_batch():
        pass
    return progress


@contextmanager
def stand_in(answer=lambda lines: (204, "")):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = self.rfile.read(int(self.headers["Content-Length"])).decode().split("\n")
            status, message = answer(lines)
            server.asked = (self.path, self.headers["Authorization"])
            server.stored += [line for line in lines if status == 204 and line.startswith("money")]
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps({"message": message}).encode() if message else b"")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.stored, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def stored_costs(server):
    return [int(line.split("cost_eur=")[1].split(",")[0]) for line in server.stored]


def test_measurements_forecasts_plans_and_setpoints_arrive(tmp_path):
    with Journal(tmp_path) as journal:
        journal.write(small_history().entries)
    with Victoria(tmp_path) as database:
        copy(database.url, tmp_path)
        cycles = (T0, T0 + 10, T0 + HOUR_S)
        assert database.points("measured:heat_load_mw", asset="site") == [(t, 25) for t in cycles]
        assert database.points("measured:level_mwh", asset="tank") == [(t, 50) for t in cycles]
        # The pump is overridden to 4 MW for two hours, after which it is the cheapest and makes its 10.
        assert database.points("setpoint:heat_mw", asset="hp", sent="yes") == [(t, 4) for t in cycles]
        assert database.points("plan:heat_mw", asset="hp", ahead_h="1") == [
            (T0 + HOUR_S, 4),
            (T0 + 2 * HOUR_S, 10),
        ]
        assert database.points("forecast:price_eur_mwh", ahead_h="1")[0] == (T0 + HOUR_S, pytest.approx(0.3))
        assert [t for t, _ in database.points("plan_total:cost_eur", status="previous")] == [T0 + HOUR_S]


@pytest.mark.slow
def test_a_day_of_outage_and_restarts_lose_and_double_nothing(tmp_path):
    with Victoria(tmp_path) as database:
        record(tmp_path, range(10))
        copy(database.url, tmp_path)
        database.stop()
        record(tmp_path, range(10, 107))
        with pytest.raises(Unavailable, match="does not answer"):
            copy(database.url, tmp_path, progress := Progress())
        assert progress.backlog[0] == 24 * HOUR_S
        record(tmp_path, range(107, 250))
        database.start()
        assert copy(database.url, tmp_path).written_points == 240
        assert copy(database.url, tmp_path).written_points == 0
        assert database.points("money:cost_eur") == costs(range(250))


def test_a_death_between_the_write_and_the_cursor_doubles_nothing(tmp_path, monkeypatch):
    def die(state_dir, place):
        if place.record:
            raise SystemExit

    record(tmp_path, range(150))
    with Victoria(tmp_path, deduplicates=True) as database:
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(exporter, "store", die)
            copy(database.url, tmp_path)
        assert database.points("money:cost_eur") == costs(range(100))
        assert copy(database.url, tmp_path).written_points == 150
        assert database.points("money:cost_eur") == costs(range(150))


def test_names_stay_text(tmp_path):
    names = ["a b,c=d", 'Åsa "1"', "x heat_mw=9 1", "ends\\", "b\\,site=other"]
    with Victoria(tmp_path) as database:
        writer = Database(InfluxTarget(database.url), "my site,x=1")
        assert (
            writer.write(HistoryRow("measured", {"asset": name}, {"heat_mw": 1.0}, T0) for name in names) == 0
        )
        found = {tags.pop("asset"): (tags, points) for tags, points in database.series()}
    same = ({"__name__": "measured:heat_mw", "site": "my site,x=1"}, [(T0, 1)])
    assert found == dict.fromkeys([*names[:3], "ends/", "b/,site=other"], same)


def test_a_wrong_path_that_refuses_everything_costs_no_point(tmp_path):
    record(tmp_path, range(5))
    with Victoria(tmp_path) as database, pytest.raises(Unavailable, match="refuses even a plain point"):
        copy(f"{database.url}/wrong", tmp_path)
    assert json.loads((tmp_path / exporter.CURSOR_FILE).read_text())["record"] == 0


@pytest.mark.parametrize(
    ("status", "remedy"),
    [(401, "TOKEN"), (404, "BUCKET"), (429, "429"), (503, "503"), (200, "URL"), (302, "URL"), (400, "URL")],
)
def test_a_refusal_of_the_request_is_waited_out(tmp_path, status, remedy):
    record(tmp_path, range(5))
    answers = [status]
    with stand_in(lambda _: (answers[-1], "")) as server:
        with pytest.raises(Unavailable, match=remedy):
            copy(server.url, tmp_path, token="secret", bucket="a&b")
        answers.append(204)
        copy(server.url, tmp_path, token="secret", bucket="a&b")
    assert stored_costs(server) == [0, 1, 2, 3, 4]
    assert server.asked == ("/api/v2/write?org=heatpilot&bucket=a%26b&precision=ms", "Token secret")


def test_one_point_refused_for_good_is_skipped_alone_and_named(tmp_path, caplog):
    def answer(lines):
        if any("cost_eur=7," in line for line in lines):
            return 400, "no sevens for secret"
        return (413, "too large") if len(lines) > 4 else (204, "")

    record(tmp_path, range(20))
    with stand_in(answer) as server:
        progress = copy(server.url, tmp_path, token="secret")
    assert stored_costs(server) == [n for n in range(20) if n != 7]
    assert (progress.written_points, progress.refused_points) == (19, 1)
    (logged,) = caplog.records
    assert "cost_eur=7," in logged.fields["line"] and logged.fields["reason"] == "no sevens for ***"


def test_a_partial_write_is_counted_and_not_sent_again(tmp_path):
    record(tmp_path, range(20))
    message = "failure writing points to database: partial write: points beyond retention policy dropped=3"
    with stand_in(lambda lines: (422, message) if lines[0].startswith("money") else (204, "")) as server:
        progress = copy(server.url, tmp_path)
    assert (progress.written_points, progress.refused_points) == (17, 3)


def test_what_retention_or_damage_takes_is_counted_and_the_rest_is_sent(tmp_path, caplog):
    with stand_in() as server:
        record(tmp_path, range(3))
        copy(server.url, tmp_path)
        record(tmp_path, range(3, 20), keep_s=HOUR_S)  # 15 to 19 stay
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db, db:
            db.execute("UPDATE records SET data = x'00' WHERE time_s = ?", (T0 + 900 * 18,))
        assert copy(server.url, tmp_path).lost_records == 12 + 1
    assert stored_costs(server) == [0, 1, 2, 15, 16, 18, 19]
    assert "13 records were pruned or damaged" in caplog.text


def test_what_was_pruned_before_the_history_began_is_no_loss(tmp_path):
    record(tmp_path, range(20), keep_s=HOUR_S)
    with stand_in() as server:
        assert copy(server.url, tmp_path).lost_records == 0
    assert stored_costs(server) == [15, 16, 17, 18, 19]


@pytest.mark.parametrize("later", [range(50, 52), range(50, 60)])
def test_another_journal_under_the_cursor_is_sent_whole(tmp_path, later):
    with stand_in() as server:
        record(tmp_path / "old", range(5))
        copy(server.url, tmp_path / "old")
        record(tmp_path / "new", later)
        shutil.copy(tmp_path / "old" / exporter.CURSOR_FILE, tmp_path / "new")
        copy(server.url, tmp_path / "new")
    assert stored_costs(server) == [*range(5), *later]


def test_another_bucket_or_a_damaged_cursor_gets_the_whole_journal(tmp_path):
    record(tmp_path, range(5))
    with stand_in() as server:
        copy(server.url, tmp_path)
        assert copy(server.url, tmp_path, bucket="other").written_points == 5
        for damage in (b"", b"[]", b"\xff", b'{"record": "x"}'):
            (tmp_path / exporter.CURSOR_FILE).write_bytes(damage)
            assert copy(server.url, tmp_path, bucket="other").written_points == 5
