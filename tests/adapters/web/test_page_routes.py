"""What the page rests on, over real HTTP: roles, origins, acknowledgement, the preview and the lanes."""

import asyncio
import os

import psutil
import pytest

from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.service import JournalService
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.web.views import overview
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch
from heatpilot.model.errors import InputError
from heatpilot.model.orders import Acknowledge, Orders, Signed, alarm_key
from tests.support.control_room import SIGNED, TOKEN, control_room
from tests.support.daemon import in_loop, until

VIEWER = "a-viewers-token-0123"
PUMP_DOWN = {"kind": "part", "subject": "pump", "text": "down for 5 s"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def page(room, route):
    return (await room.http.get(f"/api/page/{route}")).json()


@in_loop
async def test_a_viewer_reads_and_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("HEATPILOT_VIEWER_TOKEN", VIEWER)
    async with control_room(tmp_path) as room:
        await room.cycle()
        for route in ("status", "plan", "page/now", "page/timeline", "page/audit"):
            answers = [await room.http.get(f"/api/{route}", headers=bearer(t)) for t in ("x", VIEWER, TOKEN)]
            assert [answer.status_code for answer in answers] == [401, 200, 200]
        for route in ("mode", "override", "outage", "cancel", "reload", "acknowledge", "preview"):
            assert (await room.post(route, token=VIEWER, mode="off")).status_code == 403
        assert room.daemon.controller.operators.orders == Orders()
        assert (await room.command("status", HEATPILOT_TOKEN=None)).exit_code == 0
        assert "script-src 'self';" in (await room.http.get("/")).headers["content-security-policy"]
    with pytest.raises(InputError, match="use two tokens"):
        async with control_room(tmp_path, token=VIEWER):
            pass


@in_loop
async def test_another_sites_page_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("HEATPILOT_HOSTS", "Proxy.test, other.test")
    async with control_room(tmp_path) as room:
        for headers, status in (
            ({"Origin": "http://elsewhere.test"}, 403),
            ({"Origin": "null"}, 403),
            ({"Sec-Fetch-Site": "same-site"}, 403),
            ({"Origin": f"http://{room.address}"}, 200),
        ):
            body = SIGNED | {"mode": "off"}
            answer = await room.http.post("/api/mode", json=body, headers=bearer(TOKEN) | headers)
            assert answer.status_code == status
            assert (room.daemon.controller.operators.site_mode == "off") == (status == 200)
        hosts = {"elsewhere.test:80": 421, "localhost:9": 200, "[::1]:9": 200, "proxy.test": 200}
        for path in ("/", "/api/status", "/metrics"):
            assert {h: (await room.http.get(path, headers={"Host": h})).status_code for h in hosts} == hosts
        assert (await room.http.get("/static/..%2Fpage.py")).status_code == 404


@in_loop
async def test_an_acknowledgement_is_stored_audited_and_ends_with_its_alarm(tmp_path):
    async def seen_by():
        return [alarm["acknowledged"] for alarm in (await room.status())["alarms"]]

    async with control_room(tmp_path) as room:
        daemon = room.daemon
        daemon.state_dir = tmp_path / "state"
        daemon.journal = JournalService(Journal(daemon.state_dir), daemon)
        daemon.observers.append(daemon.journal)
        async with daemon.journal.serving():
            await room.cycle()
            assert (await room.post("acknowledge", **PUMP_DOWN)).status_code == 422
            daemon.report("pump", "down for 5 s")
            assert (await room.post("acknowledge", **PUMP_DOWN)).json()["stored"]
            stored = codec.decode(Orders, codec.encode(daemon.controller.operators.orders))
            assert stored.acknowledged == (Acknowledge(Signed(**SIGNED), **PUMP_DOWN),)

            daemon.report("pump", "down for 65.5 s")
            await room.cycle()
            assert await seen_by() == [SIGNED]
            daemon.report("pump", None)
            await room.cycle()
            daemon.report("pump", "down for 5 s")
            assert await seen_by() == [None]

            await daemon.journal.stored()
            trail = [(e["what"], e["author"]) for e in (await page(room, "audit"))["entries"]]
            assert ("acknowledged: down for 5 s", "shift") in trail
            assert [what for what, _ in trail if what.startswith(("Alarm", "Ended"))] == [
                "Alarm: down for 5 s",
                "Ended: down for 65.5 s",
                "Alarm: down for 5 s",
            ]


@in_loop
async def test_an_acknowledgement_outlasts_the_start_of_a_daemon(tmp_path):
    async with control_room(tmp_path) as room:
        room.daemon.report("pump", "down for 5 s")
        await room.post("acknowledge", **PUMP_DOWN)
        old = room.daemon.controller
        room.daemon.controller = Controller(old.site, 2, old.checkpoint())
        room.daemon.feed(Dispatch())
        room.daemon.report("pump", "down for 5 s")
        await room.cycle()
        assert [alarm["acknowledged"] for alarm in (await room.status())["alarms"]] == [SIGNED]


def test_other_words_make_another_alarm():
    def key(text):
        return alarm_key("kind", "subject", text)

    assert key("short of 1.5 MWh from 2026-01-05T00:00:00Z") == key(
        "short of 2e+05 MWh from 2026-01-06T01:00:00Z"
    )
    assert key("fallback to rules") != key("fallback to local control")
    assert key("hp1: tripped") != key("hp2: tripped")


@pytest.mark.slow
@in_loop
async def test_a_preview_is_solved_aside_and_changes_nothing(tmp_path):
    async def preview(**proposal):
        body = {route: SIGNED | keys for route, keys in proposal.items()}
        return await room.http.post("/api/preview", json=body, headers=bearer(TOKEN), timeout=90)

    others = set(psutil.Process().children())
    async with control_room(tmp_path) as room:
        await room.cycle()
        asked = asyncio.create_task(preview(override={"asset": "hp", "value": 4, "for_s": 7200}))
        await until(lambda: set(psutil.Process().children()) - others)
        (worker,) = set(psutil.Process().children()) - others
        worker.suspend()
        try:  # a preview that hangs holds up neither a plan nor a dispatch
            await room.post("mode", mode="auto")
            await room.cycle()
            assert room.daemon.controller.last_cycle.plan_id == "1-2"
            assert (await preview(outage={"asset": "hp", "for_s": 60})).status_code == 429
        finally:
            worker.resume()
        answer = (await asked).json()
        assert worker.nice() > os.nice(0) or os.nice(0) == 19
        # For two hours, 6 MW cost 50 EUR/MWh in place of 15.
        assert [answer[key]["cost_eur"] for key in ("before", "after")] == pytest.approx([3600, 3600 + 420])
        answer = (await preview(outage={"asset": "gas", "for_s": 3600})).json()
        assert [answer[key]["unmet_mwh"] for key in ("before", "after")] == pytest.approx([0, 15], abs=1e-6)
        assert (answer["extra_cost_eur"], answer["short_from"]) == (None, "2026-01-05T00:00:00Z")
        assert (await preview(mode={"mode": "shadow"})).json()["after"] is None
        assert "cannot be 11" in (await preview(override={"asset": "hp", "value": 11, "for_s": 60})).text
        assert (await preview()).status_code == 422
        assert room.daemon.controller.operators.orders.directives == ()
        assert room.daemon.controller.operators.site_mode == "auto"

        await room.post("override", asset="hp", value=4, for_s=7200)
        await room.cycle()
        assert room.daemon.controller.plan.cost_eur == pytest.approx(3600 + 420)
    assert not worker.is_running()


@in_loop
async def test_plan_against_actual_and_a_silent_controller(tmp_path, monkeypatch):
    async with control_room(tmp_path) as room:
        assert (await page(room, "timeline"))["past"] == []
        for _ in range(31):
            await room.cycle()
            room.time_s += 120
        lanes = {(lane["subject"], lane["column"]): lane for lane in (await page(room, "timeline"))["lanes"]}
        gas = lanes["gas", "heat_mw"]
        assert (gas["actual"], gas["planned"], gas["ahead"]) == ([25], [15], [15] * 4)
        assert lanes["Electricity", "price_eur_mwh"]["actual"] == [30]
        now = await page(room, "now")
        assert "costs 15.0 EUR/MWh" in str(now["assets"]["hp"])
        assert (now["silent"], now["load_mw"], now["saving"]) == (False, 25, None)
        monkeypatch.setattr(overview, "LEAST_SILENCE_S", 0)
        monkeypatch.setattr(overview.time, "monotonic", lambda real=overview.time.monotonic: real() + 1)
        assert (await page(room, "now"))["silent"]


@in_loop
async def test_in_shadow_mode_a_unit_says_what_heatpilot_would_do_with_it(tmp_path):
    async with control_room(tmp_path) as room:
        await room.post("mode", mode="shadow")
        await room.cycle()
        assert "local control: the site is in shadow mode. Would run" in str(await page(room, "now"))
