"""The controller's dealings with the market: it bids before the gate closes, and learns from each day."""

from collections.abc import Mapping

from heatpilot.markets.bidding import day_to_bid, fixed_volumes, planned_for
from heatpilot.markets.experience import Experience
from heatpilot.model.market import Bid, Outlook
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.site import Site


class Trader:
    def __init__(self, experience: Experience | None) -> None:
        self.experience = experience  # None on a site that has never had a position
        self.revision = 0
        self._outlook: Outlook | None = None
        self._fitted_for: Site | None = None

    def outlook(
        self, site: Site, published: Mapping[str, Series], measured: Mapping[str, Series], now_s: float
    ) -> Outlook | None:
        if not site.market.has_position:
            return None
        before = self.experience
        self.experience = (before or Experience()).updated(site, published, measured, now_s)
        if self.experience is not before or site is not self._fitted_for:
            self._outlook, self._fitted_for = self.experience.outlook(site, now_s), site
            self.revision += 1
        return self._outlook

    def bid(self, site: Site, plan: Plan, now_s: float) -> Bid | None:
        """Each plan of the last hour gives one, so that the latest stands and a lost one does no harm."""
        if not site.market.has_position or (day := day_to_bid(now_s)) is None:
            return None
        if (bid := fixed_volumes(plan, day, now_s)) is not None:
            expected = planned_for(plan, day, "potential_mw")
            self.experience = (self.experience or Experience()).expecting(expected)
            self.revision += 1
        return bid
