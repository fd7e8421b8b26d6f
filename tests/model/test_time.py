from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from heatpilot.model.errors import InputError
from heatpilot.model.series import TimeGrid
from heatpilot.model.time import HOUR_S, format_duration, format_time, parse_duration, parse_time


@pytest.mark.parametrize(
    ("text", "duration_s"), [("10s", 10), ("90min", 5400), ("48h", 172800), ("0.5s", 0.5)]
)
def test_durations_are_read_and_written(text, duration_s):
    assert (parse_duration(text), format_duration(duration_s)) == (duration_s, text)


@pytest.mark.parametrize("text", ["15", "-1h", "1 fortnight", ""])
def test_a_bad_duration_gets_an_example(text):
    with pytest.raises(InputError, match="15min"):
        parse_duration(text)


def test_a_bare_date_is_midnight_utc():
    assert parse_time("1971-01-01") == 365 * 86400


def test_the_repeated_autumn_hour_is_two_hours():
    times = [format_time(parse_time(f"2025-10-26T03:30+0{offset}:00")) for offset in (3, 2)]
    assert times == ["2025-10-26T00:30:00Z", "2025-10-26T01:30:00Z"]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("2025-10-26T03:30", "add Z"), ("26.10.2025", "write it like"), ("0001-01-01", "year")],
)
def test_a_bad_time_gets_a_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        parse_time(text)


def test_the_first_step_is_what_remains_of_the_running_one():
    now_s = parse_time("2026-01-05T12:08Z")
    grid = TimeGrid.ahead(now_s, 900, HOUR_S)
    assert (grid.hours * 60).tolist() == pytest.approx([7, 15, 15, 15])
    assert [grid.index_at(now_s + 60 * minutes) for minutes in (-1, 0, 7, 51, 52)] == [None, 0, 1, 3, None]


@pytest.mark.parametrize(
    ("day", "quarters"), [((2026, 3, 29), 92), ((2026, 6, 1), 96), ((2025, 10, 26), 100)]
)
def test_a_local_day_has_92_96_or_100_equal_quarters(day, quarters):
    midnight = datetime(*day, tzinfo=ZoneInfo("Europe/Helsinki"))
    grid = TimeGrid.ahead(midnight.timestamp(), 900, 48 * HOUR_S)
    assert grid.index_at((midnight + timedelta(days=1)).timestamp()) == quarters
    assert grid.hours.tolist() == [0.25] * 192


def test_a_time_without_an_offset_needs_a_zone_and_one_meaning_in_it():
    oslo = ZoneInfo("Europe/Oslo")
    assert format_time(parse_time("2027-01-01T00:00", oslo)) == "2026-12-31T23:00:00Z"
    assert format_time(parse_time("2027-01-01", oslo)) == "2027-01-01T00:00:00Z"
    for text, zone in (("2027-01-01T00:00", None), ("2026-10-25T02:30", oslo), ("2026-03-29T02:30", oslo)):
        with pytest.raises(InputError, match="offset"):
            parse_time(text, zone)
