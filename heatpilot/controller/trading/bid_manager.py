"""The controller's offers to the markets: when they are due, their check and their approval."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta

from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.trading.sent_book import SentBook
from heatpilot.markets.bid_job import BidJob
from heatpilot.markets.bidding import covers, make_bid, markets_due, problem_in
from heatpilot.markets.experience import Experience
from heatpilot.model.alarms import Alarm
from heatpilot.model.errors import InputError
from heatpilot.model.market.day_ahead import Bid, Outlook, day_span_s, delivery_day
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.market.reserves import sharing_gate
from heatpilot.model.market.sent import Draft, Submission, difference, submission_id
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import DAY_S


class BidManager:
    """A market is named by its reserve, and the day-ahead auction by None."""

    def __init__(self, checkpoint: Checkpoint, book: SentBook) -> None:
        self.experience = checkpoint.experience  # None on a site that has never had a position
        self.revision = 0
        self.unsent = checkpoint.draft  # the latest bid, unless it was sent or equals what was
        self.replaced: Bid | None = None  # the draft before the latest; a restart forgets it
        self._book = book
        self._last_draft = checkpoint.draft  # whatever became of it
        # A release that kept no sent bids noted only the day of the last approval.
        self._approved_day = checkpoint.deals.approved_day
        self._in_shadow: dict[str, ReserveOffer] = {}  # the offers that would have been sent
        self._outlook: Outlook | None = None
        self._fitted_for: Site | None = None
        self._tendered: dict[str | None, str] = {}  # on what premise
        self._premises: dict[float, str] = {}  # of the last day's jobs, by their snapshot's time
        self._failed: set[str | None] = set()  # to be tried again with the next plan
        self._failures: dict[str, tuple[date, str]] = {}

    @property
    def offers(self) -> dict[str, ReserveOffer]:
        """The latest of capacity, by reserve."""
        sent = sorted(self._book.all_standing("capacity"), key=lambda one: one.day)
        return {one.offer.reserve: one.offer for one in sent if one.offer} | self._in_shadow

    def sent_bid(self, day: date) -> Submission | None:
        return self._book.standing(submission_id("day-ahead", day))

    def draft(self, site: Site, now_s: float) -> Draft | None:
        """The latest bid. Once the gate has closed, that is the one that was sent, if any was."""
        unsent, bids = self.unsent, [one for one in self._book.sent if one.bid is not None]
        last = max(bids, key=lambda one: (one.day, one.revision), default=None)
        if last is None or (unsent is not None and unsent.day > last.day):
            return unsent
        sent, remark = self.sent_bid(last.day), ""
        if unsent is not None and unsent.day == last.day:
            if sent is None or now_s < site.market.gate_closure_s(last.day):
                return unsent
            remark = "a newer draft was not sent"
        bid = (sent or last).bid
        assert bid is not None
        if sent is None:
            return Draft(bid, "refused", f"the exchange rejected it: {last.reason or 'no reason is given'}")
        return Draft(bid, "sent", remark or sent.remark)

    def adopt(self, experience: Experience) -> None:
        self.experience, self._fitted_for = experience, None

    def set_unsent(self, draft: Draft | None) -> None:
        if draft != self.unsent:
            self.unsent = draft
            self.revision += 1

    def begin_again(self) -> None:
        """What it has worked out so far may never have been sent."""
        self._tendered.clear()

    def outlook(self, site: Site, published: Mapping[str, Series], now_s: float) -> Outlook | None:
        if not site.market.has_position:
            return None
        before = self.experience
        self.experience = (before or Experience()).updated(published, now_s)
        if self.experience is not before or site is not self._fitted_for:
            self._outlook, self._fitted_for = self.experience.outlook(site, now_s), site
            self.revision += 1
        return self._outlook

    def next_tender(self, snapshot: Snapshot, plan: Plan, premise: str, *, in_shadow: bool) -> BidJob | None:
        """One for each market whose gate is near, in turn, and another whenever the premise changes."""
        if not snapshot.bidding or plan.status == "previous":
            return None
        if not in_shadow:
            self._in_shadow.clear()
        day = delivery_day(snapshot.time_s) + timedelta(days=1)
        premise = f"{day} {premise}{' by rules' * (plan.status == 'rules')}"
        for name in markets_due(snapshot.site, snapshot.time_s):
            if not covers(plan, day) or self._tendered.get(name) == premise:
                continue
            if name is None or plan.status != "rules":
                self._tendered[name] = premise
                if not self._is_answered(name, day, premise):
                    self._premises = {t: p for t, p in self._premises.items() if t > snapshot.time_s - DAY_S}
                    self._premises[snapshot.time_s] = premise
                    return BidJob(self._with_offers(snapshot, name, day), plan, day, name)
        return None

    def _is_answered(self, name: str | None, day: date, premise: str) -> bool:
        """Whether a bid on this very premise was sent or waits, as after a restart."""
        key = submission_id("day-ahead" if name is None else "capacity", day, name)
        if any(one and one.premise == premise for one in (self._book.latest(key), self._book.standing(key))):
            if name is None:
                self.set_unsent(None)
            else:
                self._failures.pop(name, None)
            return True
        unsent = self.unsent
        return name is None and unsent is not None and (unsent.state, unsent.premise) == ("waiting", premise)

    def retry_failures(self) -> None:
        for name in self._failed:
            self._tendered.pop(name, None)
        self._failed.clear()

    def _with_offers(self, snapshot: Snapshot, name: str | None, day: date) -> Snapshot:
        """What is on offer in another product may be sold, so it is not offered again."""
        published = dict(snapshot.published)
        together = sharing_gate(snapshot.site.reserves, name, day) if name else []
        for other, offer in self.offers.items():
            if (
                other not in together
                and other in snapshot.site.reserves
                and offer.periods[0].start_s == day_span_s(day)[0]
            ):
                published |= offer.as_sold(published)
        return replace(snapshot, published=published)

    def answered(
        self, bid_job: BidJob, result: Bid | ReserveOffer | str, site: Site, *, in_shadow: bool, now_s: float
    ) -> list[Bid | ReserveOffer]:
        """What to send. `result` may be the reason why the worker has none. `site` is the one in force."""
        day, name = bid_job.day, bid_job.reserve
        premise = self._premises.get(bid_job.snapshot.time_s, "")
        if name is None:
            return self._drafted(bid_job, result, site, premise, in_shadow, now_s)
        self._failures.pop(name, None)
        if name not in site.reserves:
            return []
        gate_s = site.reserves[name].gate_closure_s(day)
        if not isinstance(result, ReserveOffer) or now_s >= gate_s:
            self._failures[name] = (day, result if isinstance(result, str) else "it came after the gate")
            self._failed.add(name)
            return []
        if in_shadow:
            self._in_shadow[name] = result
            return []
        return self._book.submit(result, now_s, gate_s, premise)

    def _drafted(
        self, bid_job: BidJob, result: object, site: Site, premise: str, in_shadow: bool, now_s: float
    ) -> list[Bid | ReserveOffer]:
        day, gate_s = bid_job.day, site.market.gate_closure_s(bid_job.day)
        bid = result if isinstance(result, Bid) else make_bid(bid_job.snapshot, [bid_job.plan], day)
        remark = f"fixed volumes, since the curves failed: {result}" if isinstance(result, str) else ""
        problem = problem_in(bid, bid_job.snapshot, bid_job.plan, day)
        if now_s >= gate_s:
            problem = "it came after the gate"
        before = self.draft(site, now_s)
        self.replaced = before.bid if before and before.day == day else None
        if site.market.approval:
            # A draft's id is its second, and an approval names the id. So no two drafts may share a second.
            taken_s = [round(d.bid.time_s) for d in (before, self._last_draft) if d and d.day == day]
            if taken_s and round(bid.time_s) <= max(taken_s):
                bid = replace(bid, time_s=max(taken_s) + 1.0)
            self._last_draft = Draft(bid, "waiting")
        if problem is not None:
            self.set_unsent(Draft(bid, "refused", problem))
            self._failed.add(None)
            return []
        self.revision += 1
        self.unsent = None
        if self._book.confirm(submission_id("day-ahead", day), bid, premise):
            return []
        if in_shadow or site.market.approval:
            self.unsent = Draft(bid, "shadow" if in_shadow else "waiting", remark, premise)
            return []
        return self._book.submit(bid, now_s, gate_s, premise, remark=remark)

    def approve(
        self, draft_id: str, author: str, site: Site, *, in_shadow: bool, now_s: float
    ) -> list[Bid | ReserveOffer]:
        draft = self.unsent
        if draft is None or draft.state != "waiting":
            raise InputError("no bid waits for approval")
        if draft.id != draft_id:
            raise InputError("the bid that waits is a newer one; look at it, and approve that")
        if in_shadow:
            raise InputError("shadow mode sends no bid; set another mode first")
        if now_s >= (gate_s := site.market.gate_closure_s(draft.day)):
            stands = self._was_sent(draft.day)
            remedy = "the bid that was sent earlier stands" if stands else "trade the day's need intraday"
            raise InputError(f"the gate for {draft.day} has closed; {remedy}")
        self.set_unsent(None)
        return self._book.submit(draft.bid, now_s, gate_s, draft.premise, approved_by=author)

    def _was_sent(self, day: date) -> bool:
        if self._book.latest(submission_id("day-ahead", day)) is None:
            return self._approved_day == str(day)
        return self.sent_bid(day) is not None

    def alarms(self, site: Site, now_s: float) -> Iterator[Alarm]:
        """Until the delivery day begins. Beside what was sent, a draft matters only until the gate."""
        if (text := self._bid_trouble(site, now_s)) is not None:
            yield Alarm("bid", "day-ahead", text)
        for name, (day, why) in self._failures.items():
            if (sent := self._book.standing(submission_id("capacity", day, name))) is None:
                if now_s < day_span_s(day)[0]:
                    yield Alarm("bid", name, f"nothing of {name} is offered for {day}: {why}")
            elif now_s < sent.gate_s:
                yield Alarm("bid", name, f"the offer of {name} for {day} stands, and no newer is sent: {why}")

    def _bid_trouble(self, site: Site, now_s: float) -> str | None:
        if (draft := self.unsent) is None:
            fixed = (one for one in self._book.sent if one.remark and now_s < one.gate_s)
            return next(
                (f"the bid for {o.day} is of {o.remark}" for o in fixed if o is self.sent_bid(o.day)), None
            )
        day = draft.day
        if now_s >= day_span_s(day)[0] or draft.state == "shadow":
            return None
        is_open = now_s < site.market.gate_closure_s(day)
        if not self._was_sent(day):
            if draft.state == "refused":
                return f"the bid for {day} is not sent: {draft.remark}"
            text = "waits for approval" if is_open else "was not approved before the gate closed"
            return f"the bid for {day} {text}"
        if not is_open:
            return None
        if draft.state == "refused":
            return f"the bid that was sent for {day} stands, and a newer one is not sent: {draft.remark}"
        sent = self.sent_bid(day)
        differs = f", and differs by {difference(draft.bid, sent.bid)}" if sent and sent.bid else ""
        return f"the bid that was sent for {day} stands; a newer draft waits for approval{differs}"
