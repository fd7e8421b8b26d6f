"""Secrets and tokens come from the environment or from files, and never from an argument."""

import json
import os
import re
from pathlib import Path

from heatpilot.model.errors import InputError

MAX_SECRET_BYTES = 4096


def read_secret(name: str) -> str | None:
    """The variable `name`, or the text of the file that `name`_FILE names. An empty variable is unset."""
    value, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and path:
        raise InputError(f"{name} and {name}_FILE are both set; unset one")
    if value and not _is_text(value):
        raise InputError(f"{name} is not UTF-8 text of at most {MAX_SECRET_BYTES} bytes; set it again")
    return _from_file(name, path) if path else value or None


def _is_text(value: str) -> bool:
    try:
        return len(value.encode()) <= MAX_SECRET_BYTES
    except UnicodeError:
        return False


def _from_file(name: str, path: str) -> str:
    # The path is not shown either: it may be the secret, set in the wrong variable.
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{name}_FILE: cannot read the file ({error.strerror}); give the path of a readable file"
        ) from None
    try:
        # Unicode alone: a guess at a code page could give another secret in silence.
        secret = content.decode(json.detect_encoding(content)).rstrip("\r\n")
    except UnicodeError:
        secret = ""
    if not secret or len(content) > MAX_SECRET_BYTES:
        raise InputError(
            f"{name}_FILE: the file is empty, not text, or over {MAX_SECRET_BYTES} bytes; "
            "write the secret alone in it, in UTF-8"
        )
    return secret


# The operators' and the viewers' token. The daemon and the commands read them in the same way.

VARIABLE = "HEATPILOT_TOKEN"
SOURCES = f"{VARIABLE} or {VARIABLE}_FILE"
VIEWER_VARIABLE = "HEATPILOT_VIEWER_TOKEN"
MIN_LENGTH = 16
MAX_LENGTH = 256


def read_token(variable: str = VARIABLE) -> str | None:
    token = read_secret(variable)
    if token is None:
        return None
    if not re.fullmatch(f"[!-~]{{{MIN_LENGTH},{MAX_LENGTH}}}", token.strip()):
        raise InputError(
            f"{variable} or {variable}_FILE: a token has {MIN_LENGTH} to {MAX_LENGTH} ASCII characters and "
            "no spaces; give the daemon and its commands the same one, made for example by "
            "`openssl rand -hex 24`"
        )
    return token.strip()
