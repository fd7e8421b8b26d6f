"""`heatpilot account`: who may sign in, and as what. A running daemon follows the file."""

import secrets
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatpilot.cli.options import JsonOption, note, print_json
from heatpilot.model.errors import InputError, suggest

if TYPE_CHECKING:
    from heatpilot.adapters.web.access.accounts import Account, Accounts, Password


class RoleChoice(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    TRADER = "trader"


NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="As the audit trail shall give it.")]
FileOption = Annotated[
    Path, typer.Option("--accounts", metavar="FILE", envvar="HEATPILOT_ACCOUNTS", help="The accounts' file.")
]
_ROLE = typer.Option("--role", help="Repeat it for several.")
_PASSWORD = "Ask for a password, or read it from a pipe."
_TOKEN = "Print a new personal token, for commands and scripts."

account_command = typer.Typer(
    name="account",
    help="Add, list, change and remove people's accounts. A running daemon follows at once.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
)


@account_command.command()
def add(
    name: NameArgument,
    roles: Annotated[list[RoleChoice], _ROLE],
    file: FileOption,
    password: Annotated[bool, typer.Option("--password/--no-password", help=_PASSWORD)] = True,
    token: Annotated[bool, typer.Option("--token", help=_TOKEN)] = False,
) -> None:
    """Add an account, and make the file if there is none.

    A name has up to 100 characters, and a password 12 to 256. The file holds up to 1,000 accounts, with
    hashes only, and must belong to the daemon's user. A bad file stops the daemon from starting; a running
    daemon keeps the earlier accounts.
    """
    from heatpilot.adapters.web.access.accounts import Account, checked_name, digest, editing, folded

    try:
        checked_name(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    hashed, secret = _new_password() if password else None, secrets.token_hex(24) if token else None
    account = Account(name=name, roles=_roles(roles), password=hashed, token_sha256=secret and digest(secret))
    with editing(file, create=True) as accounts:
        if folded(name) in accounts:
            raise InputError(f"{name} has an account already; use `heatpilot account change`")
        accounts[folded(name)] = account
    _tell("Added", account, secret)


@account_command.command("list")
def list_accounts(file: FileOption, json: JsonOption = False) -> None:
    """List the accounts, their roles and how each signs in."""
    from heatpilot.adapters.web.access.accounts import read_accounts

    accounts = [account for _, account in sorted(read_accounts(file).items())]
    if json:
        print_json({"accounts": [{"name": a.name, "roles": a.roles, "has": _secrets(a)} for a in accounts]})
    else:
        print("\n".join(map(_line, accounts)) or "There are no accounts.")


@account_command.command()
def change(
    name: NameArgument,
    file: FileOption,
    roles: Annotated[list[RoleChoice] | None, _ROLE] = None,
    password: Annotated[bool | None, typer.Option("--password/--no-password", help=_PASSWORD)] = None,
    token: Annotated[bool | None, typer.Option("--token/--no-token", help=_TOKEN)] = None,
    sign_out: Annotated[bool, typer.Option("--sign-out", help="End its sessions on every screen.")] = False,
) -> None:
    """Replace an account's roles, password or token. A new password ends its sessions."""
    from heatpilot.adapters.web.access.accounts import digest, editing, read_accounts

    if not roles and password is None and token is None and not sign_out:
        raise InputError("nothing to change; give --role, --password, --token or --sign-out")
    _key(name, read_accounts(file))  # before anyone types a password in vain
    changes: dict[str, Any] = {"roles": _roles(roles)} if roles else {}
    secret = secrets.token_hex(24) if token else None
    if password is not None:
        changes["password"] = _new_password() if password else None
    if token is not None:
        changes["token_sha256"] = secret and digest(secret)
    with editing(file) as accounts:
        key = _key(name, accounts)
        if sign_out and (old := accounts[key].password) is not None:
            changes.setdefault("password", old.model_copy(update={"session_key": secrets.token_hex(32)}))
        accounts[key] = accounts[key].model_copy(update=changes)
    _tell("Changed", accounts[key], secret)


@account_command.command()
def remove(name: NameArgument, file: FileOption) -> None:
    """Remove an account. Its sessions and its token end, and the audit trail keeps its name."""
    from heatpilot.adapters.web.access.accounts import editing

    with editing(file) as accounts:
        removed = accounts.pop(_key(name, accounts))
    note(f"Removed {removed.name}")


def _key(name: str, accounts: "Accounts") -> str:
    from heatpilot.adapters.web.access.accounts import folded

    if folded(name) not in accounts:
        names = [account.name for account in accounts.values()]
        remedy = suggest(name, names) if names else "add it with `heatpilot account add`"
        raise InputError(f"there is no account {name[:100]!r}; {remedy}")
    return folded(name)


def _roles(given: list[RoleChoice]) -> tuple[Any, ...]:
    return tuple(role.value for role in RoleChoice if role in given)


def _new_password() -> "Password":
    """Never from an argument, which other users of the machine can see."""
    from heatpilot.adapters.web.access.accounts import MAX_PASSWORD_LENGTH, Password

    if sys.stdin.isatty():
        return Password.of(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    try:
        line = sys.stdin.buffer.readline(4 * MAX_PASSWORD_LENGTH + 8).decode("utf-8-sig")
    except UnicodeError:
        raise InputError("the password is not UTF-8 text; type it, or pipe it in UTF-8") from None
    if not line:
        raise InputError("no password came; pipe one in, or give --no-password")
    return Password.of(line.rstrip("\r\n"))


def _secrets(account: "Account") -> list[str]:
    return [name for name, has in (("password", account.password), ("token", account.token_sha256)) if has]


def _line(account: "Account") -> str:
    return (
        f"{account.name}: {', '.join(account.roles)}; by {' or '.join(_secrets(account)) or 'a proxy only'}"
    )


def _tell(done: str, account: "Account", token: str | None) -> None:
    note(f"{done} {_line(account)}")
    if token is not None:
        note("The token is shown only this once. Commands take it from HEATPILOT_TOKEN or its _FILE.")
        print(token)
