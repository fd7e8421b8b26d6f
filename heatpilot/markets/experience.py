"""What a site has seen of regulation prices, and what it expects."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from heatpilot.model.market.day_ahead import Outlook
from heatpilot.model.market.imbalance import fit_regulation, imbalance_spread_eur_mwh
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import PRICE, PRICE_DOWN, PRICE_UP
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

KEPT_S = 366 * DAY_S
# A day is learnt from once its regulation prices have had this long to arrive.
_SETTLES_S = 12 * HOUR_S
# As far back as the controller keeps its series.
_AT_HAND_S = 7 * DAY_S


@dataclass(frozen=True, slots=True, eq=False)
class Experience:
    """Hourly samples. Never changed in place."""

    times_s: Floats = field(default_factory=lambda: np.zeros(0))
    samples: Mapping[str, Floats] = field(default_factory=dict)
    expected: Series = EMPTY  # unread, but a journal never loses a key

    @classmethod
    def of_record(cls, recorded: Mapping[str, Series], now_s: float) -> "Experience":
        """What a controller that had run through the past year would have gathered by now."""
        experience = cls()
        for back_s in np.arange(0.0, KEPT_S, _AT_HAND_S)[::-1]:
            experience = experience.updated(recorded, now_s - back_s)
        return experience

    def updated(self, published: Mapping[str, Series], now_s: float) -> "Experience":
        """With the whole days that have passed. It is the same object if there is none."""
        end_s = floor_time(now_s - _SETTLES_S, DAY_S)
        start_s = max(self.times_s[-1] + HOUR_S if len(self.times_s) else 0.0, end_s - _AT_HAND_S)
        if start_s >= end_s:
            return self
        edges_s = np.arange(start_s, end_s + 1, HOUR_S)
        new = _hourly_prices(published, edges_s)
        kept = self.times_s >= end_s - KEPT_S
        samples = {n: np.append(self.samples.get(n, self.times_s)[kept], v.round(6)) for n, v in new.items()}
        return replace(self, times_s=np.append(self.times_s[kept], edges_s[:-1]), samples=samples)

    def outlook(self, site: Site, now_s: float) -> Outlook | None:
        """For the present month."""
        if site.market.imbalance == "none" or not len(self.times_s):
            return None
        prices = (self.samples[name] for name in (PRICE, PRICE_UP, PRICE_DOWN))
        regulation = fit_regulation(self.times_s, next(prices), next(prices), next(prices), site.zone)
        day = datetime.fromtimestamp(now_s, site.zone).replace(day=15, minute=30)
        hours_s = np.array([day.replace(hour=hour).timestamp() for hour in range(24)])
        deficit, surplus = regulation.expected_prices(hours_s, np.zeros(24), site.market.imbalance)
        return Outlook(deficit, surplus)


def _hourly_prices(published: Mapping[str, Series], edges_s: Floats) -> dict[str, Floats]:
    """An hour's imbalance price is the mean of its quarters'. It is kept as an up or a down price."""
    quarters_s = np.arange(edges_s[0], edges_s[-1] + 1, HOUR_S / 4)
    spreads = imbalance_spread_eur_mwh(lambda name: published.get(name, EMPTY).means(quarters_s))
    spread, price = Series(quarters_s, spreads).means(edges_s), published.get(PRICE, EMPTY).means(edges_s)
    return {PRICE: price, PRICE_UP: price + np.maximum(spread, 0), PRICE_DOWN: price + np.minimum(spread, 0)}
