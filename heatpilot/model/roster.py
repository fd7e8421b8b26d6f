"""The tanks that a fleet starts with, as arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from heatpilot.model.arrays import Floats

TANKS_PER_GATEWAY = 1000
COLUMNS = ("volume_l", "power_kw", "draw_l_per_day", "loss_w_per_k")


@dataclass(frozen=True, eq=False, repr=False)
class Roster:
    """Every field has one entry for each tank. Never changed in place."""

    ids: tuple[str, ...]
    gateways: tuple[str, ...]
    volume_l: Floats
    power_kw: Floats
    draw_l_per_day: Floats
    loss_w_per_k: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Roster) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Roster({len(self)} tanks, {self.digest[:12]})"

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256("\0".join((*self.ids, *self.gateways)).encode(errors="surrogatepass"))
        for column in COLUMNS:
            digest.update(np.asarray(getattr(self, column), dtype="<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def totals(self) -> dict[str, float]:
        """The sum of each column."""
        return {column: float(getattr(self, column).sum()) for column in COLUMNS}

    @cached_property
    def known(self) -> frozenset[str]:
        return frozenset(self.ids)

    def behind(self, gateways: Collection[str]) -> Roster:
        rows = [row for row, gateway in enumerate(self.gateways) if gateway in gateways]
        ids, names = (tuple(column[row] for row in rows) for column in (self.ids, self.gateways))
        return Roster(ids, names, *(getattr(self, column)[rows] for column in COLUMNS))

    def rows_by_gateway(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, gateway in enumerate(self.gateways):
            rows.setdefault(gateway, []).append(row)
        return rows


@lru_cache(maxsize=2)
def uniform_roster(
    count: int, volume_l: float, power_kw: float, draw_l_per_day: float, loss_w_per_k: float
) -> Roster:
    """Tanks `t0`, `t1` and so on, behind gateways `g0`, `g1` and so on."""
    return like_tanks(uniform_gateways(count), volume_l, power_kw, draw_l_per_day, loss_w_per_k)


def uniform_gateways(count: int) -> dict[str, range]:
    """The numbers of the tanks behind each."""
    firsts = range(0, count, TANKS_PER_GATEWAY)
    return {f"g{at}": range(first, min(first + TANKS_PER_GATEWAY, count)) for at, first in enumerate(firsts)}


def like_tanks(gateways: Mapping[str, range], *ratings: float) -> Roster:
    ids = tuple(f"t{number}" for numbers in gateways.values() for number in numbers)
    names = tuple(name for name, numbers in gateways.items() for _ in numbers)
    return Roster(ids, names, *(np.full(len(ids), float(value)) for value in ratings))
