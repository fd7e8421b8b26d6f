"""Journals that earlier releases wrote open whole, and a daemon resumes from them."""

import json
import lzma
import sqlite3
import zlib
from contextlib import closing

import pytest

from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.store import Journal
from tests.compat import observe
from tests.compat.compare import RELEASES, lost, moved, recorded

JOURNALS = {path.parent.name: path for path in observe.HERE.rglob("journal.sqlite.xz")}


def unpacked(name, folder):
    (folder / name).mkdir()
    (folder / name / "journal.sqlite").write_bytes(lzma.decompress(JOURNALS[name].read_bytes()))
    return folder / name


def stored(state, query):
    """Each row's time and JSON, read with no code of the package."""
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        rows = db.execute(query).fetchall()
    return [
        (time_s, json.loads(zlib.decompressobj(zdict=primer or b"").decompress(data)))
        for time_s, data, primer in rows
    ]


def records(state, kind):
    query = "SELECT time_s, data, primer FROM records LEFT JOIN sites ON sites.id = site"
    return stored(state, f"{query} WHERE kind = '{kind}' ORDER BY records.id")


def holds(now, before):
    """Whether all that was stored is still there."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


def again(record):
    return json.loads(codec.encode(record))


@pytest.mark.parametrize("name", JOURNALS)
def test_every_cycle_plan_and_the_saved_state_are_read_without_loss(name, tmp_path):
    state = unpacked(name, tmp_path)
    cycles, plans = records(state, "cycle"), records(state, "plan")
    assert len(cycles) >= 4 and len(plans) >= 4
    with JournalReader(state) as journal:
        assert not any(record.damaged for record in journal.records_after(0, 10_000))
        assert holds([again(cycle) for cycle in journal.cycles(0, 2e9)], [cycle for _, cycle in cycles])
        for _, entry in plans:
            found = journal.plan_record(entry["plan"]["id"])
            assert holds(again(found.plan), entry["plan"]) and holds(again(found.snapshot), entry["snapshot"])
    [(_, saved)] = stored(state, "SELECT 0, memory, NULL FROM state")
    with Journal(state) as journal:
        assert holds(again(journal.load_checkpoint()), saved)
        journal.write(())  # migrates the file itself
        assert holds(again(journal.load_checkpoint()), saved)
    assert {order["kind"] for order in saved["orders"]["directives"]} == {"override", "outage"}
    assert saved["orders"]["asset_modes"]["tank"]["mode"] == "shadow"
    if name in RELEASES:
        assert saved["orders"]["acknowledged"] and saved["fleets"]["homes"]["ids"] == ["t0", "t1", "t2"]
        assert records(state, "trade") and records(state, "activation")


@pytest.mark.parametrize("release", RELEASES)
def test_explain_replay_and_report_say_what_the_release_said(release, tmp_path):
    before, now = recorded(release, "journal"), observe.from_journal(unpacked(release, tmp_path))
    for command, keys in before["keys"].items():
        assert lost(keys, observe.shape(now[command])) == {}, command
    assert list(moved(before["report"], now["report"])) == []
    assert now["replay"]["agrees"]


def test_the_first_format_is_explained_and_replayed(tmp_path):
    now = observe.from_journal(unpacked("format-1", tmp_path))
    assert now["replay"]["agrees"] and "anna" in json.dumps(now["explain"])
