import random
import sys
from datetime import date, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from heatpilot.model.errors import InputError
from heatpilot.model.time import parse_time
from heatpilot.reports.findings import caveats
from heatpilot.simulators.driver import ClosedLoop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.tanks import draw_library
from heatpilot.simulators.tanks.draw_library import DAY_MIN, DAYS, draws_in, opendhw_library
from heatpilot.simulators.tanks.draws import Draws
from tests.support.sites import T0, make_data
from tests.support.tank_fleets import fleet_site

# OpenDHW's litre: 0.98 kg of 4,180 J/kg/K, heated by 35 K.
KWH_PER_L = 0.98 * 4180 * 35 / 3.6e6


def make_draws(count, **keys):
    site = fleet_site(count, **keys)
    return Draws(site.assets["homes"], site, 1)


def drawn(draws, start, hours=24):
    """The hour from the start, the tank and the heat of each draw."""
    each = [draws.between(at_s, at_s + 3600) for at_s in parse_time(start) + 3600 * np.arange(hours)]
    return np.repeat(np.arange(hours), [len(kwh) for _, kwh in each]), *map(
        np.concatenate, zip(*each, strict=True)
    )


def test_draws_that_overlap_are_told_apart():
    minute, litres = draws_in(np.array([0, 8, 8, 15, 7, 7, 7, 7, 7, 0.0]), 3)
    assert (minute.tolist(), litres.tolist()) == ([1, 3, 6], [24, 21, 21])


def test_the_library_has_the_baths_and_showers_of_dhwcalc():
    litres = opendhw_library().kwh / KWH_PER_L
    assert litres.sum() / opendhw_library().members / DAYS == pytest.approx(50, rel=0.005)
    for size_l, share in ((140, 0.1), (40, 0.4)):
        assert litres[abs(litres / size_l - 1) < 0.12].sum() / litres.sum() == pytest.approx(share, abs=0.005)


@pytest.mark.slow
def test_a_year_gives_the_rosters_heat_with_more_in_winter_and_less_in_the_holidays():
    hour, _, kwh = drawn(make_draws(150), "2023-01-02", 364 * 24)
    assert kwh.sum() / 150 / 364 == pytest.approx(200 * 50 * 4.186 / 3600, rel=0.02)
    weeks = np.bincount(hour // 168, kwh)
    assert weeks[3:10].mean() > 1.12 * weeks[31:38].mean() > 1.25 * weeks[26:30].mean()


def test_a_larger_household_has_more_draws_of_the_same_sizes():
    small, large = (drawn(make_draws(2000, draw_l_per_day=use), "2023-02-01")[2] for use in (30, 300))
    assert len(large) / len(small) == pytest.approx(10, rel=0.05)
    assert large.max() == pytest.approx(small.max(), rel=0.03)
    assert not len(drawn(make_draws(5, draw_l_per_day=0), "2023-02-01")[2])


def test_households_are_not_in_step_and_their_days_vary_as_the_generators_do():
    draws, days = make_draws(3000), []
    for day in (date(2023, 2, 1), date(2023, 2, 2)):
        _, tank, kwh = drawn(draws, f"{day}T00:00+02:00")
        days.append(np.bincount(tank, kwh, 3000)[~draws.away(day)] / draws.kwh_per_day[~draws.away(day)])
    assert abs(np.corrcoef(*days)[0, 1]) < 0.06
    # Independent draws: the variance over the mean is the size of the draw that a random litre is in.
    size_kwh = (0.1 * 140 + 0.4 * 40 + 0.36 * 6.6 + 0.14 * 2.8) * KWH_PER_L
    scale = (1 / draws.kwh_per_day).mean()
    assert np.var(days) / np.mean(days) / scale == pytest.approx(size_kwh, rel=0.12)


def test_a_holiday_is_drawn_like_a_sunday_and_those_who_are_away_draw_nothing():
    draws = make_draws(2000)
    at_home_kwh = []
    for day in (date(2023, 12, 5), date(2023, 12, 6), date(2023, 12, 10)):  # Finland's Independence Day
        _, tank, kwh = drawn(draws, f"{day}T00:00+02:00")
        at_home_kwh.append(kwh.sum() / (~draws.away(day)).sum())
        assert not draws.away(day)[tank].any()
    # OpenDHW's day off sums to 2.545 and its workday to 2.115, before the weekend's factor.
    assert np.divide(at_home_kwh[1:], at_home_kwh[0]) == pytest.approx(1.2 * 2.545 / 2.115, rel=0.08)
    assert draws.away(date(2023, 12, 10)).mean() == pytest.approx(1 - 0.98 * 0.9, abs=0.02)


def test_the_seed_alone_decides_the_draws():
    used = make_draws(20)
    drawn(used, "2023-05-05")
    first, again, other = (drawn(d, "2023-02-01")[2] for d in (make_draws(20), used, make_draws(20, draws=1)))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    "day", ["2023-03-26T00:00+02:00", "2023-10-29T00:00+03:00", "2024-12-31T00:00+02:00"]
)
@pytest.mark.parametrize(
    ("cycle", "count", "total_kwh"), [("S", 11, 2.1), ("M", 23, 5.845), ("L", 24, 11.655), ("XL", 30, 19.07)]
)
def test_a_tapping_cycle_has_its_stated_total_and_follows_the_local_clock(day, cycle, count, total_kwh):
    hour, tank, kwh = drawn(make_draws(3, draws=cycle), day)
    assert np.bincount(tank).tolist() == [count] * 3
    assert np.bincount(tank, kwh) == pytest.approx(total_kwh)
    first, last = (
        datetime.fromtimestamp(parse_time(day) + 3600 * at, fleet_site(1).zone) for at in hour[[0, -1]]
    )
    assert (first.hour, last.hour) == (7, 21)


@pytest.mark.parametrize("draws", ["XXL", "m", -1, 1.5, True, 2**32, [1]])
def test_other_draws_are_refused(draws):
    with pytest.raises(ValidationError, match="use a seed from 0"):
        fleet_site(1, draws=draws)


def test_a_run_names_its_draws():
    simulation = Simulation(fleet_site(2, draws="L"), make_data([50.0], [0.0]), T0, T0 + 3600)
    ClosedLoop(simulation, None).run()
    assert "tapping cycle L" in dict(c[:2] for c in caveats(simulation.record().summary()))["Synthetic draws"]


def test_a_failing_generator_is_named(tmp_path, monkeypatch):
    (tmp_path / "OpenDHW.py").write_text("raise ImportError('no seaborn')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(InputError, match=r"OpenDHW failed .*no seaborn"):
        opendhw_library.__wrapped__()


@pytest.mark.slow
def test_the_library_is_the_same_whatever_the_state_of_the_cache(tmp_path, monkeypatch):
    usual, state = opendhw_library(), random.getstate()
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))  # no folder can be made in it
    made = opendhw_library.__wrapped__()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    opendhw_library.__wrapped__()
    (path,) = (tmp_path / "heatpilot").iterdir()
    path.write_bytes(path.read_bytes()[:1000])
    mended = opendhw_library.__wrapped__()
    monkeypatch.setattr(draw_library, "subprocess", None)
    for library in (made, mended, opendhw_library.__wrapped__()):
        assert np.array_equal(library.minute, usual.minute) and np.array_equal(library.kwh, usual.kwh)
    assert usual.minute[-1] < usual.members * DAYS * DAY_MIN
    assert random.getstate() == state and "OpenDHW" not in sys.modules
