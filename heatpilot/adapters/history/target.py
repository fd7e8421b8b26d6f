"""Where the history goes."""

import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from heatpilot.adapters.secrets import read_secret
from heatpilot.model.errors import InputError

TOKEN, ORG, BUCKET = (f"HEATPILOT_INFLUX_{name}" for name in ("TOKEN", "ORG", "BUCKET"))
DEFAULT_NAME = "heatpilot"


@dataclass(frozen=True)
class Target:
    url: str
    org: str = DEFAULT_NAME
    bucket: str = DEFAULT_NAME
    token: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """The rest comes from the environment. No error repeats the URL, which may hold a secret."""
        url = url.strip().rstrip("/")
        if "@" in url or "?" in url:
            raise InputError(
                f"--influx: the URL takes no login and no query; set {TOKEN}, {ORG} and {BUCKET} instead"
            )
        if not _is_address(url):
            raise InputError("--influx: this is no server's address; write it like http://localhost:8086")
        token = (read_secret(TOKEN) or "").strip()
        if not re.fullmatch("[ -~]*", token):
            raise InputError(f"{TOKEN}: a token is one line of ASCII characters; copy it again")
        org, bucket = (os.environ.get(name, "").strip() or DEFAULT_NAME for name in (ORG, BUCKET))
        return cls(url.removesuffix("/api/v2/write"), org, bucket, token or None)


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        whole = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return whole and "#" not in url and bool(re.fullmatch("[!-~]+", url))
