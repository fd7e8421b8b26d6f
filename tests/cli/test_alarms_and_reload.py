"""What an operator sees and does through the commands, the API, the log and the metrics."""

import json
import logging
from dataclasses import replace

from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.service import JournalService
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.web.bodies.status import AlarmView
from heatpilot.cli.operating import named_alarm
from heatpilot.controller.events import Dispatch, PlanIfDue
from heatpilot.controller.runtime.log import DaemonLog
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.series import Series
from tests.support.control_room import SITE, TANK, control_room
from tests.support.daemon import in_loop
from tests.support.sites import T0


async def metrics(room):
    return set((await room.http.get("/metrics")).text.splitlines())


async def expect_load(room, *load_mw):
    room.time_s += 5
    room.daemon.feed(SeriesIssue("heat_load_mw", room.time_s, Series.regular(T0, 3600, load_mw)))
    room.daemon.feed(PlanIfDue())
    await room.daemon.solves_done()


@in_loop
async def test_an_alarm_is_explained_acknowledged_shelved_and_unshelved(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with control_room(tmp_path) as room:
        room.daemon.observers.append(DaemonLog(room.daemon))
        await room.cycle()
        room.daemon.report("pump", "down")
        room.daemon.feed(Telemetry("hp", T0, {"heat_mw": 0}, available=False))
        room.daemon.feed(Dispatch())
        trip, _ = (await room.status())["alarms"]
        shown = (await room.command("status")).stdout
        assert (
            shown.index("! hp: tripped")
            < shown.index(f"high priority, id {trip['id']}")
            < shown.index("! down")
        )
        for key in ("cause", "consequence", "action"):
            assert trip[key] in shown and f"{key}: {trip[key]}" in caplog.text
        assert caplog.text.count("alarm, high: hp: tripped") == 1

        assert (await room.command(f"acknowledge {trip['id']}")).stdout == "acknowledged: hp: tripped\n"
        assert (await room.command("shelve pump --for 2h")).exit_code == 2
        assert "there is no alarm 'gas'" in (await room.command("acknowledge gas")).stderr
        assert "04:00" in (await room.command("shelve pump --for 2h --reason repair")).stdout
        assert (await room.status())["reasons"] == ["hp: tripped"]
        assert 'by shift: "repair": down' in (await room.command("status")).stdout
        assert {
            'heatpilot_alarms{kind="part"} 0.0',
            'heatpilot_alarms_by_priority{priority="high",state="acknowledged"} 1.0',
            'heatpilot_alarms_by_priority{priority="medium",state="shelved"} 1.0',
        } <= await metrics(room)

        room.daemon.report("pump", None)
        assert (await room.command("shelve --cancel pump")).stdout == "unshelved: down\n"
        assert (await room.status())["shelved"] == [] and "alarm ended: down" in caplog.text


@in_loop
async def test_a_shortfall_that_has_grown_since_it_was_read_is_not_acknowledged(tmp_path):
    async with control_room(tmp_path) as room:
        await room.cycle()
        await expect_load(room, 25, 115, 25, 120)
        first, second = (await room.status())["alarms"]
        assert "fits 2 alarms" in (await room.command("acknowledge shortfall")).stderr
        await expect_load(room, 25, 200, 25, 120)
        for seen, status in ((first, 422), (second, 200)):
            named = {key: seen[key] for key in ("kind", "subject", "text")}
            assert (await room.post("acknowledge", **named)).status_code == status
        assert [bool(alarm["acknowledged"]) for alarm in (await room.status())["alarms"]] == [False, True]


@in_loop
async def test_a_reload_lists_its_changes_and_a_preview_makes_none(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    listed = [
        '  assets.tank: dropped (was {"kind": "heat_store", "capacity_mwh": 100, "power_mw": 10})',
        '  control.horizon: "4h" -> "6h"',
        "  assets.hp.cop: 2 -> 2.5",
    ]
    async with control_room(tmp_path, SITE + TANK) as room:
        daemon = room.daemon
        daemon.state_dir = tmp_path / "state"
        daemon.journal = JournalService(Journal(daemon.state_dir), daemon)
        daemon.observers += [daemon.journal, DaemonLog(daemon)]
        async with daemon.journal.serving():
            await room.cycle()
            await room.post("outage", asset="tank", for_s=60)
            await daemon.solves_done()
            before = await room.status()
            room.site_file.write_text(SITE.replace("cop = 2", "cop = -2"))
            broken = await room.command("reload --preview")
            assert (broken.exit_code, broken.stdout) == (2, "") and "assets.hp.cop" in broken.stderr
            room.site_file.write_text(SITE.replace("cop = 2", "cop = 2.5").replace('"4h"', '"6h"'))
            refused = await room.command("reload --preview")
            assert refused.stdout.splitlines()[1:] == listed and "cancel its outage 1" in refused.stderr
            assert await room.status() == before

            await room.post("cancel", id=1)
            previewed = json.loads((await room.command("reload --preview --json")).stdout)
            assert previewed["refusal"] is None and "tank" in daemon.controller.site.assets
            assert (await room.command("reload")).stdout.splitlines() == [
                "the site file is reloaded",
                *listed,
            ]
            assert all(f"reloaded {line.strip()}" in caplog.messages for line in listed)
            with JournalReader(daemon.state_dir) as journal:
                assert journal.events(T0, T0 + 1, ("accepted",))[-1].data["changes"] == previewed["changes"]
            assert "assets.tank: dropped" in (await room.http.get("/api/page/audit")).text
            assert (await room.post("reload")).json()["changes"] == []


@in_loop
async def test_estimates_are_shown_only_where_there_are_some(tmp_path):
    async with control_room(tmp_path) as room:
        await room.cycle()
        states = room.daemon.controller.last_cycle.inputs.states
        states["gas"] = replace(states["gas"], capacity_mw=80, lag_s=45, start_delay_s=600)
        assets = (await room.status())["assets"]
        assert assets["gas"]["estimates"] == {"capacity_mw": 80, "lag_s": 45, "start_delay_s": 600}
        assert set(assets["hp"]["estimates"].values()) == {None}
        shown = (await room.command("status")).stdout
        assert "gas gives at most 80.0 MW, lags by 45 s, takes 10 min to start (estimated)" in shown
        assert {line for line in await metrics(room) if line.startswith("heatpilot_estimated")} == {
            'heatpilot_estimated_capacity_watts{asset="gas"} 8e+07',
            'heatpilot_estimated_lag_seconds{asset="gas"} 45.0',
            'heatpilot_estimated_start_delay_seconds{asset="gas"} 600.0',
        }


@in_loop
async def test_the_status_says_how_long_heat_is_safe(tmp_path):
    async with control_room(tmp_path, SITE + TANK.replace("power_mw = 10", "power_mw = 20")) as room:
        room.daemon.feed(Telemetry("tank", T0, {"level_mwh": 22.5}))
        await room.cycle()
        # Without gas, the pump leaves 15 of the 25 MW to the tank.
        loss = {"unit": "gas", "lost_mw": 25, "safe_h": 1.5, "throughout": False}
        assert (await room.status())["security"] == {"main": loss}
        assert "safe for 90 min if gas (25.0 MW) is lost" in (await room.command("status")).stdout
        assert 'heatpilot_heat_safe_seconds{network="main"} 5400.0' in await metrics(room)
        room.time_s += 3600
        assert (await room.status())["security"] == {}


def test_an_assets_name_means_its_devices_fault_and_not_what_follows_from_it():
    device = AlarmView.model_construct(id="a", kind="part", subject="device hp", text="mute", caused_by=None)
    stale = AlarmView.model_construct(id="b", kind="stale", subject="hp", text="stale", caused_by="a")
    assert [named_alarm(name, [device, stale])["text"] for name in ("hp", "b")] == ["mute", "stale"]
