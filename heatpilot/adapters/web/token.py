"""The operators' and the viewers' token. The daemon and the commands read them in the same way."""

import re

from heatpilot.adapters.secrets import read_secret
from heatpilot.model.errors import InputError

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
