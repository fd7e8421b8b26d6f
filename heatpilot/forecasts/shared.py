"""Lets simulated runs on the same data share each fit of the forecasts. A plant never repeats one."""

from hashlib import sha256

from heatpilot.forecasts.bands import sort_of
from heatpilot.forecasts.learning import TrainingJob, forecasts_of
from heatpilot.model.series import Series

_MOST_BYTES = 100_000_000


class SharedFits:
    """`forecasts_of`, remembered by the content of the job. It forgets all when it is full."""

    def __init__(self) -> None:
        self._known: dict[bytes, dict[str, Series]] = {}
        self._bytes = 0

    def __call__(self, job: TrainingJob) -> dict[str, Series]:
        if (known := self._known.get(key := _digest(job))) is None:
            if self._bytes > _MOST_BYTES:
                self.clear()
            known = self._known[key] = forecasts_of(job)
            self._bytes += sum(one.edges_s.nbytes + one.values.nbytes for one in known.values())
        return known

    def clear(self) -> None:
        self._known, self._bytes = {}, 0


def _digest(job: TrainingJob) -> bytes:
    """Of all that a fit reads. Of the site that is little, so variants of its plant share their fits."""
    site, archive = job.site, job.forecast_state.archive
    sorts = [sort_of(site, name) for name in archive]
    told = job.time_s, job.names, sorts, site.timezone, site.forecast, site.control.horizon_s
    digest = sha256(repr(told).encode())
    for part in (archive, job.weather):
        digest.update(repr([(name, one.start_s, len(one.values)) for name, one in part.items()]).encode())
        for one in part.values():
            digest.update(one.values.tobytes())
    for one in job.weather.values():  # the archive's steps are all hours
        digest.update(one.edges_s.tobytes())
    return digest.digest()


# Of this process: a backtest's baseline, a study's cases and later calls from Python all draw on it.
FITS = SharedFits()
