"""Finished runs on disk, one JSON file each, named after all that decides the result."""

import json
import os
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from heatpilot.adapters.files.durable import replace_durably
from heatpilot.model.assets.tank_fleet import TankFleet
from heatpilot.studies.workers.build import build
from heatpilot.studies.year_runs import Totals, YearRun
from heatpilot.studies.years import Year

_MOST_BYTES = 100_000


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "heatpilot" / "sweep"


def data_digest(year: Year) -> str:
    """Of the values and not of the files, whose names and formats make no difference."""
    digest = sha256(json.dumps([year.start_s, year.end_s, year.dataset.synthetic]).encode())
    for name, series in sorted(year.dataset.series.items()):
        digest.update(f"{name} {len(series.values)} ".encode())
        digest.update(series.edges_s.tobytes() + series.values.tobytes())
    return digest.hexdigest()


def key_of(run: YearRun, site_text: str, data: str) -> str:
    """`data` is the `data_digest` of its year, which many runs share."""
    rosters = [a.roster.digest for a in run.site.assets.values() if isinstance(a, TankFleet) and a.tanks]
    return _digest([build(), site_text, rosters, data, run.policy, run.perfect_foresight])


class Store:
    """Several sweeps may share a folder, at the same time too."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str) -> Totals | None:
        """None if the file is missing or damaged."""
        try:
            with (self._folder / f"{key}.json").open("rb") as file:
                entry = json.loads(file.read(_MOST_BYTES))
            return dict(entry["totals"]) if entry["check"] == _digest([key, entry["totals"]]) else None
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def put(self, key: str, totals: Totals) -> None:
        draft = self._folder / f".{uuid4().hex}.part"
        try:
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"build": build(), "totals": totals, "check": _digest([key, totals])}, file)
                file.flush()
                os.fsync(file.fileno())
            replace_durably(draft, self._folder / f"{key}.json")
        except OSError as error:
            raise OSError(
                f"cannot keep a finished run in {self._folder} ({error.strerror}); "
                "make room and give the command again, or choose another --store"
            ) from None
        finally:
            draft.unlink(missing_ok=True)


def _digest(parts: object) -> str:
    return sha256(json.dumps(parts).encode()).hexdigest()
