"""`heatpilot account`, and the file that it keeps."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from heatpilot.adapters.web.access.accounts import Account, editing, read_accounts
from tests.support.people import PASSWORD, account


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "accounts.json"
    account(path, "add", "olav", "--role", "operator", "--no-password")
    return path


@pytest.mark.slow
def test_only_hashes_are_stored_and_only_the_owner_reads_them(file):
    words = ("add", "Åse", "--role", "trader", "--role", "viewer", "--token")
    token = account(file, *words, password=f"\ufeff{PASSWORD}\r\n").stdout.strip()
    text = file.read_text()
    assert len(token) == 48 and token not in text and PASSWORD not in text
    assert file.stat().st_mode & 0o777 == 0o600 and list(file.parent.iterdir()) == [file]
    stored = json.loads(text)["accounts"][1]["password"]
    salt = bytes.fromhex(stored["salt"])
    key = hashlib.scrypt(PASSWORD.encode(), salt=salt, n=32768, r=8, p=3, maxmem=1 << 26, dklen=32)
    assert stored["sha256"] == hashlib.sha256(key.hex().encode()).hexdigest()
    assert account(file, "list").stdout == (
        "olav: operator; by a proxy only\nÅse: viewer, trader; by password or token\n"
    )
    account(file, "change", "åse", "--no-token", "--role", "operator")
    account(file, "remove", "olav")
    listed = json.loads(account(file, "list", "--json").stdout)
    assert listed == {"accounts": [{"name": "Åse", "roles": ["operator"], "has": ["password"]}]}


@pytest.mark.parametrize(
    ("words", "password", "problem"),
    [
        (["add", "OLAV", "--role=viewer", "--no-password"], "", "has an account already"),
        (["add", "a\nb", "--role=viewer"], PASSWORD, "a name is one line"),
        (["add", "nina", "--role=viewer"], "short", "12 to 256"),
        (["add", "nina", "--role=viewer"], "x" * 5000, "12 to 256"),
        (["add", "nina", "--role=viewer"], "", "no password came"),
        (["add", "nina", "--role=admin"], PASSWORD, "operator"),
        (["change", "olav"], "", "nothing to change"),
        (["remove", "olaf"], "", "did you mean 'olav'"),
    ],
)
def test_a_refusal_changes_nothing(file, words, password, problem):
    before, refusal = file.read_bytes(), account(file, *words, password=password)
    assert refusal.exit_code == 2 and problem in refusal.stderr and file.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "not a file of accounts"),
        ("[" * 9000, "not a file of accounts"),
        (" " * (2 << 20), "over 1 MiB"),
        ('{"accounts": [{"name": "a", "roles": ["boss"]}]}', "accounts.0.roles.0"),
        (json.dumps({"accounts": [{"name": name, "roles": ["viewer"]} for name in "aA"]}), "same name"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_not_overwritten(file, content, problem):
    file.write_text(content)
    assert problem in account(file, "add", "nina", "--role=viewer", "--no-password").stderr
    assert file.read_text() == content


def test_editors_at_the_same_time_lose_nothing(file):
    def add(name):
        with editing(file) as accounts:
            accounts[name] = Account(name=name, roles=("viewer",))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, "abcdefgh"))
    assert set(read_accounts(file)) == {"olav", *"abcdefgh"}
