"""Signing in with a password, and how a session ends."""

import asyncio
import threading
import time

import pytest

from heatpilot.adapters.web.access import accounts, sessions
from heatpilot.adapters.web.access.sessions import Sessions
from heatpilot.controller.runtime.rate_limit import MessageRate
from tests.support.control_room import control_room
from tests.support.daemon import in_loop
from tests.support.people import PASSWORD, People, account, bearer


@pytest.fixture
def people(tmp_path, monkeypatch):
    monkeypatch.setattr(accounts, "SCRYPT_PASSES", 1)
    return People(tmp_path)


async def sign_in(room, name="olav", password=PASSWORD, **more):
    return await room.http.post("/api/session", json={"name": name, "password": password, **more})


async def session(room, **more):
    return (await sign_in(room, **more)).json()["session"]


async def roles(room, token):
    user = (await room.http.get("/api/session", headers=bearer(token))).json()["user"]
    return user and user["roles"]


@pytest.mark.slow
@in_loop
async def test_a_session_outlasts_a_restart_but_not_a_sign_out(tmp_path, people, caplog):
    async with control_room(tmp_path, access=people.access()) as room:
        refusals = [await sign_in(room, password="not the password"), await sign_in(room, name=PASSWORD)]
        assert {(r.status_code, r.json()["error"]) for r in refusals} == {
            (401, "the name or the password is wrong")
        }
        assert "refused a sign-in as 'olav'" in caplog.text and "password" not in caplog.text
        desk, wall = await session(room, name=" Olav"), await session(room, wall=True)
    async with control_room(tmp_path, access=people.access()) as room:
        assert (await room.post("mode", token=desk, mode="off")).status_code == 200
        assert (await room.post("mode", token=wall, mode="off")).status_code == 403
        await room.http.delete("/api/session", headers=bearer(desk))
        assert (await roles(room, desk), await roles(room, wall)) == (None, ["viewer"])


@pytest.mark.parametrize("words", ["remove olav", "change olav --password", "change olav --sign-out"])
@in_loop
async def test_the_administrator_ends_a_session(tmp_path, people, words):
    async with control_room(tmp_path, access=people.access()) as room:
        token = await session(room)
        account(people.file, "change", "olav", "--role", "trader")
        assert await roles(room, token) == ["trader"]
        account(people.file, *words.split())
        assert await roles(room, token) is None


def test_a_session_expires_and_cannot_be_altered_or_made_from_the_file(people):
    known, book, time_s = accounts.read_accounts(people.file), Sessions(), time.time()
    password = known["olav"].password
    proof = accounts.stretched(PASSWORD, password.salt, password.passes)
    book.clock = lambda: time_s
    desk, wall = (book.begin("olav", password, proof, wall=wall) for wall in (False, True))
    altered = wall.replace(":wall:", ":99999999999:")
    for bad in (altered, book.begin("olav", password, password.sha256, wall=False), "::::", "olav:é:::é"):
        assert book.user(bad, known) is None
    time_s += 16 * 3600 - 2
    assert book.user(desk, known).roles == ("operator",)
    time_s += 2
    assert book.user(desk, known) is None and book.user(wall, known).roles == ("viewer",)


@in_loop
async def test_wrong_passwords_are_slowed_and_lock_nobody_out(tmp_path, people, monkeypatch):
    monkeypatch.setattr(sessions, "ATTEMPTS", MessageRate(2, 4))
    monkeypatch.setattr(sessions, "stretched", lambda text, *more: right if text == PASSWORD else "0")
    password = accounts.read_accounts(people.file)["olav"].password
    right = accounts.stretched(PASSWORD, password.salt, password.passes)
    async with control_room(tmp_path, access=people.access()) as room:
        began_s = time.monotonic()
        assert [(await sign_in(room, password="wrong")).status_code for _ in range(6)] == [401] * 6
        assert time.monotonic() - began_s >= (6 - 2) / 4 - 0.01
        assert (await sign_in(room)).status_code == 200


@in_loop
async def test_strangers_hold_up_neither_the_loop_nor_a_known_browser(tmp_path, people, monkeypatch):
    def stuck_if_wrong(text, *more):
        return accounts.stretched(text, *more) if text == PASSWORD else str(released.wait(60))

    released = threading.Event()
    monkeypatch.setattr(sessions, "stretched", stuck_if_wrong)
    async with control_room(tmp_path, access=people.access()) as room:
        mark = (await sign_in(room)).json()["browser"]
        wrong = [asyncio.create_task(sign_in(room, password="wrong")) for _ in range(5)]
        assert (await next(asyncio.as_completed(wrong))).status_code == 429
        assert (await sign_in(room, browser=mark)).status_code == 200
        released.set()
        assert sorted(answer.status_code for answer in await asyncio.gather(*wrong)) == [401] * 4 + [429]
