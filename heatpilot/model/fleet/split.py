"""Which worker of a split fleet has which gateways."""

import re
from collections.abc import Iterable, Mapping, Sequence

from heatpilot.model.messages.fleet_payloads import NAME_RULE, is_name

MAX_WORKERS = 200
MAX_GATEWAYS = 10_000  # of one worker, which subscribes to each
MAX_ALL_GATEWAYS = 200_000
_RANGE = re.compile(r"(.*?)([0-9]{1,9})\.\.\1([0-9]{1,9})")

Split = Mapping[str, Sequence[str]]


def gateways_in(entries: Iterable[str]) -> list[str]:
    """`g8..g10` is g8, g9 and g10, and `g08..g10` keeps the zero. Raises `ValueError`."""
    names: list[str] = []
    for entry in entries:
        if ".." not in entry:
            names.append(entry)
        elif len(entry) > 200 or not (match := _RANGE.fullmatch(entry)) or int(match[2]) > int(match[3]):
            raise ValueError(f'{entry[:70]!r} is no range; write one such as "g0..g49"')
        else:
            numbers = range(int(match[2]), int(match[3]) + 1)[: MAX_GATEWAYS + 1]
            names += [f"{match[1]}{number:0{len(match[2])}}" for number in numbers]
        if len(names) > MAX_GATEWAYS:
            raise ValueError(f"it has over {MAX_GATEWAYS} gateways; add a worker")
    if bad := [name for name in names if not is_name(name)]:
        raise ValueError(f"a gateway is named {bad[0][:70]!a}; use {NAME_RULE}")
    return names


def owners(split: Split) -> dict[str, str]:
    """The worker of each gateway. Raises `ValueError`."""
    if len(split) > MAX_WORKERS:
        raise ValueError(f"workers: there are {len(split)}; use at most {MAX_WORKERS}")
    owner: dict[str, str] = {}
    for worker, entries in split.items():
        try:
            if not entries:
                raise ValueError('it has no gateway; list some, such as ["g0..g49"]')
            for gateway in gateways_in(entries):
                if owner.setdefault(gateway, worker) != worker:
                    raise ValueError(
                        f"the gateway {gateway} is also {owner[gateway]}'s; give it to one worker"
                    )
            if len(owner) > MAX_ALL_GATEWAYS:
                raise ValueError(f"that makes over {MAX_ALL_GATEWAYS} gateways; start another fleet")
        except ValueError as error:
            raise ValueError(f"workers.{worker}: {error}") from None
    return owner


def tanks_by_worker(split: Split, tanks_by_gateway: Mapping[str, int]) -> dict[str, int]:
    """Raises `ValueError` if a gateway with tanks has no worker."""
    owner, tanks = owners(split), dict.fromkeys(split, 0)
    if left := [gateway for gateway in tanks_by_gateway if gateway not in owner]:
        others = f" and {len(left) - 1} more, up to {left[-1]}" if len(left) > 1 else ""
        raise ValueError(f"workers: none has the gateway {left[0]}{others}; give each gateway to a worker")
    for gateway, count in tanks_by_gateway.items():
        tanks[owner[gateway]] += count
    return tanks
