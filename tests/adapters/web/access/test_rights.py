"""Who may do what, on every route that the app has."""

import re

import pytest
from fastapi.routing import iter_route_contexts

from heatpilot.adapters.web.access import gate
from heatpilot.adapters.web.access.rights import NEEDS
from heatpilot.controller.runtime.rate_limit import MessageRate
from heatpilot.model.orders import Orders, Signed
from tests.support.control_room import TOKEN, control_room
from tests.support.daemon import in_loop
from tests.support.people import People, account, bearer
from tests.support.trading_room import TRADING_SITE, trade

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
OPEN = {"/", "/healthz", "/readyz", "/metrics", "/api/session"}
ORDERS = ("mode", "override", "outage", "cancel", "preview", "reload", "reload/preview")
OPERATING = {f"/api/{route}" for route in (*ORDERS, "acknowledge", "shelve", "unshelve")}
APPROVING = {"/api/approve"}


@pytest.fixture
def people(tmp_path):
    return People(tmp_path)


def routes(app):
    found = iter_route_contexts(app.routes)
    return {(method, re.sub(r"\{.*\}", "main.js", route.path)) for route in found for method in route.methods}


@pytest.mark.slow
@in_loop
async def test_every_route_with_every_method_and_role(tmp_path, people, monkeypatch):
    monkeypatch.setattr(gate, "RATES", dict.fromkeys(gate.RATES, MessageRate(1000, 1)))
    monkeypatch.setenv("HEATPILOT_VIEWER_TOKEN", shared_viewer := "a-viewers-token-0123")
    changes_of = {
        "nobody's-token-0123": set(),
        shared_viewer: set(),
        people.tokens["vera"]: set(),
        people.tokens["olav"]: OPERATING,
        people.tokens["tina"]: APPROVING,
        people.tokens["Bo Ærø"]: OPERATING | APPROVING,
    }
    async with control_room(tmp_path, access=people.access()) as room:
        await room.cycle()
        served = routes(room.app)
        assert {r for r in served if r[0] not in ("GET", "HEAD")} == {r for r in NEEDS if r[0] != "GET"}
        for token, changes in changes_of.items():
            known = not token.startswith("nobody")
            for path in {path for _, path in served}:
                for method in METHODS:
                    if method in ("GET", "HEAD"):
                        allowed = known or path in OPEN or path.startswith("/static/")
                    elif path == "/api/session":
                        allowed = method in ("POST", "DELETE")
                    else:
                        allowed = method == "POST" and path in changes
                    status = (await room.http.request(method, path, headers=bearer(token))).status_code
                    expected = (200, 404, 405, 422, 503) if allowed else (403 if known else 401,)
                    assert status in expected, (method, path, changes)
        assert room.daemon.controller.operators.orders == Orders()


@pytest.mark.slow
@in_loop
async def test_only_a_trader_gets_a_bid_sent(tmp_path, people):
    olav, tina = people.tokens["olav"], people.tokens["tina"]
    async with control_room(tmp_path, TRADING_SITE, access=people.access()) as room:
        room.http.headers.update(bearer(olav))
        await trade(room)
        draft = (await room.status())["market"]["bid"]["id"]
        refusal = await room.post("approve", token=olav, id=draft)
        assert "needs the role trader, and olav is signed in as operator" in refusal.text
        for spelling in ("approve/", "approve%0A", "%61pprove", "mode/%2e%2e/approve"):
            assert (await room.post(spelling, token=olav, id=draft)).status_code == 403
        room.site_file.write_text(TRADING_SITE.replace("approval = true", "approval = false"))
        assert "role trader" in (await room.post("reload/preview", token=olav)).json()["refusal"]
        assert "role trader" in (await room.post("reload", token=olav)).json()["error"]
        assert (await room.status())["market"]["bid"]["state"] == "waiting"

        assert (await room.post("approve", token=tina, id=draft)).status_code == 200
        assert (await room.status())["market"]["bid"]["state"] == "sent"
        assert (await room.post("reload", token=people.tokens["Bo Ærø"])).status_code == 200


@in_loop
async def test_the_author_is_the_account_whatever_the_body_says(tmp_path, people):
    async with control_room(tmp_path, access=people.access()) as room:
        for token, author in (
            (people.tokens["olav"], "tina"),
            (people.tokens["Bo Ærø"], None),
            (TOKEN, "olav"),
        ):
            await room.post("outage", token=token, asset="hp", for_s=60, author=author, start=None)
            room.time_s += 1
            latest = room.daemon.controller.operators.orders.directives[-1]
            assert (
                latest.signed
                == {
                    "tina": Signed("olav", "test", by_account=True),
                    None: Signed("Bo Ærø", "test", by_account=True),
                    "olav": Signed("olav", "test", by_account=False),
                }[author]
            )
            await room.post("cancel", id=latest.id)
        assert "author" in (await room.post("mode", mode="off", author=None)).json()["error"]
        own = {"HEATPILOT_TOKEN": people.tokens["olav"]}
        assert (await room.command("mode manual --reason r --author boss", **own)).exit_code == 0
        assert "olav" in (await room.command("status", **own)).stdout


@in_loop
async def test_the_daemon_follows_the_file_and_outlasts_a_broken_one(tmp_path, people):
    async def status_of_a_change():
        return (await room.post("mode", token=people.tokens["vera"], mode="off")).status_code

    async with control_room(tmp_path, token=None, access=people.access()) as room:
        await room.cycle()
        assert await status_of_a_change() == 403
        account(people.file, "change", "VERA", "--role", "operator")
        assert await status_of_a_change() == 200
        good = people.file.read_bytes()
        people.file.write_bytes(good[:100])
        assert await status_of_a_change() == 200
        assert "accounts_file" in [alarm.subject for alarm in room.daemon.controller.alarms]
        people.file.write_bytes(good)
        account(people.file, "remove", "vera")
        assert await status_of_a_change() == 401
        assert "accounts_file" not in [alarm.subject for alarm in room.daemon.controller.alarms]


@in_loop
async def test_nobody_uses_up_anothers_allowance(tmp_path, people, monkeypatch):
    monkeypatch.setattr(gate, "RATES", dict.fromkeys(gate.RATES, MessageRate(2, 1e-9)))
    monkeypatch.setenv("HEATPILOT_VIEWER_TOKEN", shared_viewer := "a-viewers-token-0123")
    async with control_room(tmp_path, access=people.access()) as room:
        viewers = ((shared_viewer, 403), (people.tokens["vera"], 403))
        for token, change in (*viewers, (people.tokens["olav"], 200), (TOKEN, 200)):
            reads = [await room.http.get("/api/status", headers=bearer(token)) for _ in range(3)]
            changes = [await room.post("mode", token=token, mode="off") for _ in range(3)]
            assert [answer.status_code for answer in reads + changes] == [200, 200, 429, change, change, 429]
