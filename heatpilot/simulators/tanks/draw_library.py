"""Years of hot-water draws from outside: OpenDHW's, and the standard tapping cycles."""

import io
import os
import random
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats

DAYS, DAY_MIN, SLOT_MIN = 365, 1440, 15


class Library:
    """Members' years, end to end. Each year begins on 1 January, a Monday, and has no holidays."""

    def __init__(self, minute: NDArray[np.int64], kwh: Floats, members: int) -> None:
        order = np.argsort(minute, kind="stable")
        self.minute, self.kwh, self.members = minute[order], kwh[order], members
        self.kwh_per_day = float(kwh.sum()) / members / DAYS  # of one member
        # The first draw of each quarter-hour, and the end of the last.
        self.first = self.minute.searchsorted(np.arange(0, members * DAYS * DAY_MIN + 1, SLOT_MIN))


# Load profiles of Regulation (EU) 814/2013, Annex III: the clock times of the draws of each size in kWh.
# They were checked against the CARNOT Blockset of Solar-Institut Jülich. Their flow rates are not used.
_CYCLES = {
    "S": {0.105: "700 730 830 930 1130 1145 1800 1815", 0.315: "1245", 0.42: "2030", 0.525: "2130"},
    "M": {
        0.105: "700 730 801 815 830 845 900 930 1030 1130 1145 1430 1530 1630 1800 1815 1830 1900 2115",
        0.315: "1245",
        0.735: "2030",
        1.4: "705 2130",
    },
    "L": {
        0.105: "700 730 745 825 830 845 900 930 1030 1130 1145 1430 1530 1630 1800 1815 1830 1900 2130",
        0.315: "1245",
        0.735: "2030",
        1.4: "705",
        3.605: "805 2100",
    },
    "XL": {
        0.105: "700 726 801 815 830 845 900 930 1000 1030 1100 1130 1145 1430 1500 1530 1600 1630 1700 "
        "1800 1815 1830 1900 2115",
        0.735: "1245 2030",
        1.82: "715",
        4.42: "745 2046 2130",
    },
}


@cache
def tapping_cycle(name: str) -> Library:
    """One member, whose days are all alike."""
    clocks, kwh = zip(
        *((int(at), kwh) for kwh, ats in _CYCLES[name].items() for at in ats.split()), strict=True
    )
    minute = [clock // 100 * 60 + clock % 100 for clock in clocks]
    return Library(np.add.outer(np.arange(DAYS) * DAY_MIN, minute).ravel(), np.tile(kwh, DAYS), 1)


# Each household's draws are dealt among its members, so that they can be put together in many ways.
_HOUSEHOLDS, _MEMBERS, _MEMBER_L_PER_DAY = 5, 8, 50
_WEEKEND_FACTOR = 1.2  # the usual one for homes


@cache
def opendhw_library() -> Library:
    """Made once, in under ten seconds, and then read from the cache folder if that can be written."""
    recipe = f"{version('OpenDHW')}-{_HOUSEHOLDS}x{_MEMBERS}x{_MEMBER_L_PER_DAY}-{_WEEKEND_FACTOR}"
    # Unlike `Path.home`, this does not fail for a user who has no home.
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    path = Path(folder, "heatpilot", f"opendhw-{recipe}.npz")
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
        return _unpacked(path.read_bytes())
    # OpenDHW loads matplotlib and uses the global random generator, so it gets a process of its own.
    env = {**os.environ, "MPLBACKEND": "Agg", "PYTHONPATH": os.pathsep.join(sys.path)}
    made = subprocess.run([sys.executable, "-P", "-m", __name__], env=env, capture_output=True, check=False)
    if made.returncode:
        reason = made.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f'draws: OpenDHW failed ({reason}); install it again, or set draws = "L"')
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(made.stdout)
        draft.replace(path)
    return _unpacked(made.stdout)


def _unpacked(packed: bytes) -> Library:
    with np.load(io.BytesIO(packed)) as arrays:
        return Library(arrays["minute"], arrays["kwh"], _HOUSEHOLDS * _MEMBERS)


def draws_in(litres: Floats, duration_min: int) -> tuple[NDArray[np.intp], Floats]:
    """The first minute and the litres of each draw, in a series of like draws that may overlap."""
    begun = np.diff(litres, prepend=0.0)
    for offset in range(duration_min):
        begun[offset::duration_min] = begun[offset::duration_min].cumsum()
    minute = np.flatnonzero(begun > 1e-6)
    return minute, begun[minute] * duration_min


def _generate() -> bytes:
    import OpenDHW

    random.seed(0)
    deal, minutes, heats = np.random.default_rng(0), [], []
    categories = OpenDHW.get_data_drawoff_categories(60, 4, _MEMBER_L_PER_DAY, "SFH")
    for household in range(_HOUSEHOLDS):
        year = OpenDHW.generate_dhw_profile(60, 4, _MEMBER_L_PER_DAY, _MEMBERS, [], "SFH", _WEEKEND_FACTOR)
        kwh_per_l = OpenDHW.compute_heat(year)["Heat_kWh"].sum() / year["Water_L"].sum()
        for category in categories.itertuples():
            column = year[f"Water_L_cat{category.mean_flow_rate_per_drawoff_LperH}"]
            minute, litres = draws_in(column.to_numpy(), category.drawoff_duration_min)
            member = household * _MEMBERS + deal.integers(_MEMBERS, size=len(minute))
            minutes.append(member * DAYS * DAY_MIN + minute)
            heats.append(litres * kwh_per_l)
    packed = io.BytesIO()
    np.savez_compressed(packed, minute=np.concatenate(minutes), kwh=np.concatenate(heats))
    return packed.getvalue()


if __name__ == "__main__":
    sys.stdout.buffer.write(_generate())
