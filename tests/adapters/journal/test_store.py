"""The journal's file: what it gives back, its versions, damage and retention."""

import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import astuple, replace

import pytest

from heatpilot.adapters.journal import schema
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.store import Journal, UnreadableState
from heatpilot.adapters.journal.stored import CycleEntry, EventEntry
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.errors import InputError
from heatpilot.model.market.trades import Trade
from heatpilot.model.orders import Directive
from heatpilot.model.series import Series
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.time import DAY_S, HOUR_S
from tests.support.journal import SIGNED, RecordingRig, restore, small_history, small_site
from tests.support.sites import T0


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "journal.sqlite", isolation_level=None)) as db:
        return db.execute(statement).fetchall()


@pytest.fixture
def version_1(tmp_path):
    """It holds the small history."""
    return restore(tmp_path, 1)


def check_small_history(folder, at_once=False):
    """The stored journal has no `at_once`, which then takes its default."""
    with JournalReader(folder) as reader:
        assert reader.span() == (T0, T0 + 3600)
        assert reader.cycle_at(T0 - 1) is reader.plan_record_at(T0 - 1) is reader.plan_record("none") is None
        cycles = [reader.cycle_at(T0 + after_s) for after_s in (9, 10, 9999)]
        assert [cycle.inputs.now_s - T0 for cycle in cycles] == [0, 10, 3600]
        override = Directive(1, "override", "hp", T0, T0 + 7200, 4.0, SIGNED, at_once)
        for cycle in cycles:
            assert (cycle.guarded["hp"], cycle.directives) == ({"heat_mw": 4}, {"hp": override})
            assert (cycle.inputs.site, cycle.inputs.measured) == (small_site(), {"heat_load_mw": 25})
            assert cycle.inputs.states["gas"].since_s == -math.inf
        first, again = reader.plan_record(cycles[2].plan_id), reader.plan_record_at(T0 + 3600)
        assert (first.plan.status, again.plan.status) == ("optimal", "previous")
        for plan, snapshot, version in (first, again):
            assert (snapshot.time_s, snapshot.site, version[0].isdigit()) == (T0, small_site(), True)
            assert snapshot.published["price_eur_mwh"].at(T0 + HOUR_S) == 0.1 + 0.2
            assert snapshot.holds["hp"][0].value == 4 and snapshot.states["tank"].values["level_mwh"] == 50
            assert plan.assets["hp"]["heat_mw"] == pytest.approx([4, 4, 10, 10])
            assert list(plan.grid.hours) == [1] * 4
        kinds = {event.kind for event in reader.events(T0, math.inf)}
        assert kinds == {"start", "accepted", "refused", "rejected", "status", "solve_failed"}
        actions = [event.data for event in reader.events(T0, math.inf, ["accepted", "refused"])]
        assert [a["command"] for a in actions] == ["add_directive", "set_mode", "cancel_directive", "reload"]
        assert {(a["author"], a["reason"]) for a in actions} == {(SIGNED.author, SIGNED.reason)}
        assert actions[3]["site"]["assets"]["gas"] == {
            "kind": "fuel_boiler",
            "heat_mw": 100,
            "fuel_eur_mwh": 60,
        }
        assert reader.events(T0, T0, ["series"])[0].data["series"]["values"][5] == "nan"
    with Journal(folder) as journal:
        checkpoint = journal.load_checkpoint()
    assert (checkpoint.orders.directives, checkpoint.orders.last_id) == ((override,), 1)
    assert checkpoint.orders.asset_modes["tank"].mode == "shadow" and checkpoint.time_s == T0 + 3601
    assert checkpoint.series["heat_load_mw"].at(T0) == checkpoint.history["heat_load_mw"].at(T0) == 25
    assert checkpoint.issued_s["heat_load_mw"][0] == T0 and checkpoint.measured == ("heat_load_mw",)
    assert checkpoint.states["hp"].running


def test_what_is_written_is_read_also_from_a_copy_taken_meanwhile(tmp_path):
    rig, state = small_history(), tmp_path / "a ?#% state"
    with Journal(state) as journal:
        assert journal.load_checkpoint() is None
        journal.write(rig.entries, rig.controller.checkpoint())
        assert JournalReader(state).span() == (T0, T0 + 3600)
        assert {path.stat().st_mode & 0o077 for path in (state, *state.iterdir())} == {0}
        shutil.copytree(state, tmp_path / "copy")
    check_small_history(state, at_once=True)
    check_small_history(tmp_path / "copy", at_once=True)
    assert sql(state, "SELECT count(*) FROM sites") == [(2,)]


@pytest.mark.parametrize("closed", [True, False])
def test_a_copy_is_read_where_sqlite_cannot_make_its_index_file(tmp_path, closed):
    with Journal(tmp_path / "state") as journal:
        journal.write(small_history().entries)
        if closed:
            journal.close()
        copy = shutil.copytree(tmp_path / "state", tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    (copy / "journal.sqlite-shm").symlink_to(tmp_path / "no" / "where")  # permissions do not stop root
    with JournalReader(copy) as reader:
        assert reader.span() == (T0, T0 + 3600)


def test_a_version_1_journal_opens_whole(version_1):
    check_small_history(version_1)


def test_a_version_2_journal_keeps_what_was_learnt_and_agreed(tmp_path):
    with Journal(restore(tmp_path, 2)) as journal:
        checkpoint = journal.load_checkpoint()
    deals, experience, forecast_state, load = (
        checkpoint.deals,
        checkpoint.experience,
        checkpoint.forecast_state,
        "heat_load_mw",
    )
    assert deals.trades == (Trade("x", T0, T0 + HOUR_S, T0 + 2 * HOUR_S, -2, 45.5),)
    (activation,) = deals.activations
    assert astuple(activation)[:6] == ("a", "m", T0, T0 + 2 * HOUR_S, T0 + 3 * HOUR_S, 4)
    assert (deals.baselines["hp"]["heat_mw"].at(T0), deals.approved_day) == (30, "2026-01-06")
    assert checkpoint.peaks == {"main": Peak(T0, 8, 1, 2, 800)}
    assert (checkpoint.fleets["homes"].ids, list(checkpoint.fleets["homes"].arrays["hot_s"])) == (
        ("a", "b"),
        [1, 2],
    )
    assert (*experience.times_s, *experience.samples["error_mw"], experience.expected.at(T0)) == (T0, 3, 4)
    (issued,), skill = forecast_state.unscored[load], forecast_state.skills[load]
    assert (forecast_state.archive[load].at(T0), forecast_state.own[load].at(T0)) == (5, 6)
    assert (*issued.low, issued.series.at(T0), *issued.high) == (6, 7, 8)
    by_lead = skill.below, skill.above, skill.hours, skill.absolute, skill.covered
    assert [values[3] for values in by_lead] == [1, 2, 4, 5, 3]
    assert (skill.typical, skill.scored_until_s) == (3, T0)


def add_column(db):
    db.execute("ALTER TABLE records ADD COLUMN note TEXT")


def test_a_reader_leaves_an_old_journal_as_it_is_and_a_writer_migrates_it(version_1, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, add_column])
    check_small_history(version_1)
    assert sql(version_1, "PRAGMA user_version") == [(1,)]
    with Journal(version_1) as journal:
        journal.write([])
    assert sql(version_1, "PRAGMA user_version") == [(len(schema.MIGRATIONS),)]
    assert sql(version_1, "SELECT DISTINCT note FROM records") == [(None,)]
    check_small_history(version_1)


def test_a_failed_migration_changes_nothing(version_1, monkeypatch):
    steps = [add_column, lambda db: db.execute("UPDATE state SET memory = NULL"), add_column]
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, *steps])
    before = (version_1 / "journal.sqlite").read_bytes()
    with Journal(version_1) as journal:
        with pytest.raises(UnreadableState, match="duplicate column"):
            journal.load_checkpoint()
        with pytest.raises(sqlite3.Error):
            journal.write([])
    assert (version_1 / "journal.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        b"",
        b"no database" * 500,
        "PRAGMA user_version = 999",
        "DELETE FROM state",
        "UPDATE state SET memory = substr(memory, 1, length(memory) - 2)",
    ],
    ids=["empty", "text", "newer", "no row", "bad row"],
)
def test_damage_is_reported_and_left_untouched(version_1, damage):
    path = version_1 / "journal.sqlite"
    path.write_bytes(damage) if isinstance(damage, bytes) else sql(version_1, damage)
    before = path.read_bytes()
    with Journal(version_1) as journal, pytest.raises(UnreadableState, match="move it away"):
        journal.load_checkpoint()
    assert path.read_bytes() == before


def test_the_hourly_record_is_written_only_when_it_changes(tmp_path):
    def holding(**archive):
        return Checkpoint(forecast_state=ForecastState(archive))

    year, day = (Series.regular(T0, HOUR_S, range(hours)) for hours in (9600, 24))
    with Journal(tmp_path) as journal:
        journal.store_checkpoint(holding(load=year, gone=day, price=year))
        sql(
            tmp_path,
            "CREATE TRIGGER t INSERT ON hourly WHEN NEW.name = 'load' BEGIN SELECT RAISE(FAIL, 'x'); END",
        )
        journal.store_checkpoint(holding(load=year, price=day))
        kept = journal.load_checkpoint().forecast_state.archive
    assert {name: series.values.tolist() for name, series in kept.items()} == {
        "load": list(range(9600)),
        "price": list(range(24)),
    }
    assert sql(tmp_path, "SELECT length(memory) < 1000 FROM state") == [(1,)]


def test_a_reader_explains_a_missing_or_damaged_journal(version_1):
    with pytest.raises(InputError, match="holds no journal"):
        JournalReader(version_1 / "other")
    sql(version_1, "UPDATE records SET data = x'00ff'")
    with JournalReader(version_1) as reader, pytest.raises(InputError, match="cannot be read"):
        reader.cycle_at(T0)


def test_the_folder_has_one_owner_and_the_epoch_rises_though_the_clock_is_set_back(tmp_path):
    with Journal(tmp_path) as journal:
        assert journal.next_epoch(1000) == 1000
        with pytest.raises(InputError, match=f"{tmp_path}: another daemon"):
            Journal(tmp_path)
    with Journal(tmp_path) as journal:
        assert journal.next_epoch(5) == 1001


def test_a_file_that_is_deleted_meanwhile_is_made_anew_with_the_memory(tmp_path):
    with Journal(tmp_path) as journal:
        journal.store_checkpoint(Checkpoint(time_s=7.0))
        journal.path.unlink()
        with pytest.raises(OSError, match="deleted"):
            journal.write([])
        journal.write([])
        assert journal.load_checkpoint().time_s == 7


def test_an_entry_that_cannot_be_encoded_leaves_a_gap(tmp_path):
    with Journal(tmp_path) as journal:
        journal.write([EventEntry(T0, "status", {"bad": object()}), EventEntry(T0, "stop", {})])
    assert [event.kind for event in JournalReader(tmp_path).events(T0, T0)] == ["gap", "stop"]


def days(count):
    rig = RecordingRig(small_site())
    rig.prices([30] * 24 * (count + 1))
    rig.series("heat_load_mw", [25] * 24 * (count + 1))
    for time_s in range(0, count * 86400 + 1, 600):
        rig.tick(T0 + time_s)
    return rig.entries


def prune(journal):
    while deleted := journal.prune():
        assert deleted <= 100
        orphans = "SELECT * FROM records WHERE kind = 'cycle' AND plan NOT IN (SELECT id FROM records)"
        assert sql(journal.path.parent, orphans) == []


def test_old_records_go_but_not_the_plan_of_a_cycle_that_stays(tmp_path):
    with Journal(tmp_path, keep_s=DAY_S - 1800) as journal:
        journal.write(days(2))
        prune(journal)
    reader, oldest_s = JournalReader(tmp_path), T0 + DAY_S + 1800
    assert reader.span() == (oldest_s, T0 + 2 * DAY_S)
    assert reader.plan_record(reader.cycle_at(oldest_s).plan_id).snapshot.time_s == T0 + DAY_S
    assert reader.plan_record_at(T0 + DAY_S - 1) is None


def test_a_clock_that_jumps_years_ahead_wipes_nothing(tmp_path):
    with Journal(tmp_path, keep_s=2 * DAY_S) as journal:
        journal.write(days(1))
        journal.write([EventEntry(T0 + 3650 * DAY_S + n, "stop", {}) for n in range(500)])
        assert journal.prune() == 0


@pytest.mark.slow
def test_the_size_is_bounded_and_ids_keep_rising(tmp_path):
    last = [entry for entry in days(0) if isinstance(entry, CycleEntry)][-1]
    with Journal(tmp_path, max_bytes=150_000) as journal:
        for start in range(0, 4000, 100):
            at = (replace(last.cycle.inputs, now_s=T0 + n) for n in range(start, start + 100))
            journal.write([replace(last, cycle=replace(last.cycle, inputs=s)) for s in at])
            prune(journal)
    first_s, last_s = JournalReader(tmp_path).span()
    assert T0 + 2000 < first_s < last_s == T0 + 3999 and journal.path.stat().st_size < 200_000
    assert sql(tmp_path, "SELECT max(id) FROM records") == [(4001,)]
