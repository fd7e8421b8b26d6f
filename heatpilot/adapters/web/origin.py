"""Tells the requests that another site's page could make a browser send."""

import ipaddress
import os
import re
import socket
from collections.abc import Collection

from starlette.requests import Request

HOSTS_VARIABLE = "HEATPILOT_HOSTS"


def own_names() -> set[str]:
    listed = os.environ.get(HOSTS_VARIABLE, "").replace(",", " ").split()
    return {_name(host) for host in ("localhost", socket.gethostname(), *listed)}


def is_rebound(request: Request, names: Collection[str]) -> bool:
    """Whether it reached loopback under a foreign name, which that name's owner can point there."""
    local = _address((request.scope.get("server") or ("",))[0])
    name = _name(request.headers.get("host", "localhost"))
    return local is not None and local.is_loopback and name not in names and _address(name) is None


def is_cross_site(request: Request) -> bool:
    """A browser sets these headers, and a page cannot. A script sends neither."""
    if (site := request.headers.get("sec-fetch-site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _name(host: str) -> str:
    return re.sub(r":\d+$", "", host).strip("[]").lower()


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
