"""Collects a past period from feeds."""

from collections.abc import Callable, Mapping

from heatpilot.adapters.feeds.pieces import known_s, overlay
from heatpilot.adapters.feeds.reader import Reader, Reading
from heatpilot.adapters.feeds.sources import Request
from heatpilot.adapters.feeds.transport import FeedError, Timer
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import HOUR_S, MINUTE_S, floor_time, format_duration

ATTEMPTS = 5
LONGEST_WAIT_S = 15 * MINUTE_S


async def fetch_history(
    readers: Mapping[str, Reader], start_s: float, end_s: float, timer: Timer, tell: Callable[[str], None]
) -> tuple[dict[str, Series], list[str]]:
    """The series that have values, and the feeds that failed. What came before a failure is kept."""
    # The services take whole hours.
    asked_s = floor_time(start_s, HOUR_S), -floor_time(-end_s, HOUR_S)
    found: dict[str, Series] = {}
    failed = []
    for feed, reader in readers.items():
        requests = list(reader.requests(*asked_s))
        tell(f"{feed}: asking {reader.source.title}, requests: {len(requests)}")
        readings = []
        try:
            for request in requests:
                readings.append(await _insist(feed, reader, request, timer, tell))
        except FeedError as error:
            tell(f"{feed}: failed: {error}")
            failed.append(feed)
        else:
            if not any(reading.series for reading in readings):
                failed.append(feed)
        if remarks := [reading.remark for reading in readings if reading.remark]:
            tell(f"{feed}: {remarks[0]}" + (f" (and {len(remarks) - 1} more)" if remarks[1:] else ""))
        for name in reader.feed.names:
            own = overlay(reading.series.get(name, EMPTY) for reading in readings).between(start_s, end_s)
            found[name] = overlay([own, found.get(name, EMPTY)])
    for name, series in found.items():
        hours = known_s(series, start_s, end_s) / HOUR_S
        tell(f"{name}: {hours:g} of {(end_s - start_s) / HOUR_S:g} hours")
    return {name: series for name, series in found.items() if known_s(series, start_s, end_s)}, failed


async def _insist(
    feed: str, reader: Reader, request: Request, timer: Timer, tell: Callable[[str], None]
) -> Reading:
    for attempt in range(ATTEMPTS - 1):
        try:
            return await reader.read(request)
        except FeedError as error:
            if error.lasting or error.wait_s > LONGEST_WAIT_S:
                raise
            wait_s = max(reader.feed.retry_s * 2**attempt, error.wait_s)
            tell(f"{feed}: {error}; trying again in {format_duration(wait_s)}")
            await timer.sleep(wait_s)
    return await reader.read(request)
