"""The daemon's exchange of documents: its bids go out, and what comes in is applied whole and answered."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from heatpilot.adapters.documents import answers, cim, incoming
from heatpilot.adapters.documents.cim import Codes, Document
from heatpilot.adapters.documents.incoming import Fault, Node, Order
from heatpilot.adapters.documents.outgoing import SentDocuments
from heatpilot.adapters.system.tasks import running
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Acknowledged, Effect, Event, Rejected, Unreadable
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.market.activations import ActivationVerdict
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.site.site import Site

log = logging.getLogger(__name__)

MAX_REMEMBERED = 1000  # documents each way


@dataclass(slots=True)
class _Received:
    digest: str
    site: Site
    name: tuple[str | None, str | None] | None = None  # its id and revision, if it was accepted
    refusal: str | None = None
    answers: list[Document] = field(default_factory=list)
    order: Order | None = None
    unavailable: dict[str, tuple[str, str]] = field(default_factory=dict)


class DocumentService:
    def __init__(self, daemon: Daemon, publish: Callable[[Document], None]) -> None:
        self._daemon, self._publish = daemon, publish
        self._received: OrderedDict[str, _Received] = OrderedDict()
        self._published: OrderedDict[str, str] = OrderedDict()  # by id, what it was sent for
        self._answers: asyncio.Queue[Sequence[Document]] = asyncio.Queue()

    def send(self, message: Bid | ReserveOffer) -> None:
        """Offers that share a document are sent one by one, and the document with the first of them."""
        controller = self._daemon.controller
        for document in SentDocuments(controller.site, controller.sent).of(message.id, message.revision):
            if self._published.get(document.id, message.id) == message.id:
                self._send(document, message.id)

    def take(self, payload: bytes) -> None:
        daemon = self._daemon
        if daemon.clock.now_s() is None:
            daemon.announce(Rejected(cim.TOPIC_IN, "unreadable", "the daemon has no time yet; send it again"))
        elif daemon.controller.site.documents.party is None:
            self._refuse("this site takes no documents; set party in [documents]")
        else:
            received = self._handled(payload)
            if received.refusal is not None:
                self._refuse(received.refusal)
            if received.answers and self._may_send():
                self._answers.put_nowait(tuple(received.answers))

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        """An activation that the controller gives up later gets a second response."""
        for verdict in (e for e in effects if isinstance(e, ActivationVerdict) and not e.accepted):
            for received in self._received.values():
                for ordered in received.order.series if received.order and not received.refusal else ():
                    if ordered.is_for(verdict.order) and ordered.bid_id not in received.unavailable:
                        received.unavailable[ordered.bid_id] = answers.UNAVAILABLE_UNIT, verdict.reason
                        received.answers[1:] = [self._response(received, len(received.unavailable))]
                        if self._may_send():
                            self._answers.put_nowait(received.answers[1:])

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with running(self._keep_answering()):
            yield

    async def _keep_answering(self) -> None:
        """Only once it is stored, so that no restart forgets what the operator was promised."""
        daemon = self._daemon
        while True:
            documents = [*await self._answers.get()]
            while not self._answers.empty():
                documents += self._answers.get_nowait()
            await asyncio.gather(*(s.stored() for s in (daemon.journal, daemon.lead) if s is not None))
            for document in documents if self._may_send() else ():
                self._send(document, f"the {document.topic}")

    def _may_send(self) -> bool:
        daemon = self._daemon
        daemon.check_turn()
        return not (self._is_silent() or daemon.standby or daemon.silenced)

    def _is_silent(self) -> bool:
        return self._daemon.controller.operators.site_mode in ("shadow", "off")

    def _send(self, document: Document, sent_for: str) -> None:
        self._published[document.id] = sent_for
        if len(self._published) > MAX_REMEMBERED:
            self._published.popitem(last=False)
        self._publish(document)

    def _refuse(self, reason: str) -> None:
        self._daemon.feed(Unreadable(cim.TOPIC_IN, reason))

    def _handled(self, payload: bytes) -> _Received:
        codes = Codes.of(site := self._daemon.controller.site)
        root, fault, digest = incoming.opened(payload)
        # A mended site file gives a refused document another hearing.
        if (known := self._received.get(digest)) and (known.name is not None or known.site is site):
            return known
        received = _Received(digest, site)
        try:
            if root is not None:
                incoming.check_heading(root, codes)
                self._apply(root, received)
        except Fault as found:
            fault = found
        if fault is not None:
            received.refusal = str(fault)
        if answers.is_answered(root) and not self._is_silent():
            received.answers = [answers.acknowledgement(codes, root, digest, fault, self._now_s())]
            received.answers += [self._response(received)] if received.order else []
            self._received[digest] = received
            if len(self._received) > MAX_REMEMBERED:
                self._received.popitem(last=False)
        return received

    def _apply(self, root: Node, received: _Received) -> None:
        site, name = self._daemon.controller.site, (root.get("mRID"), root.get("revisionNumber"))
        if root.kind == cim.ACKNOWLEDGEMENT:
            self._acknowledged(incoming.acknowledgement_in(root))
            return
        if any(other.name == name for other in self._received.values()):
            text = f"{name[0]} came before with other contents; give it a new mRID or revisionNumber"
            raise Fault(incoming.VERSION_CONFLICT, text)
        if root.kind == cim.ACTIVATION:
            self._activate(incoming.order_in(root, site), received)
        elif root.kind == cim.RESULT:
            results = incoming.results_in(root, site)
            if (refusal := self._refusal_of(results)) is not None:
                raise Fault(incoming.AGAINST_RULES, f"{refusal.topic}: {refusal.reason}")
            for issue in results:
                self._daemon.feed(issue)
            if results:
                self._daemon.clock.orders_changed()
        received.name = name

    def _activate(self, order: Order, received: _Received) -> None:
        daemon, received.order = self._daemon, order
        activations = {s.bid_id: s.activation for s in order.series if s.activation is not None}
        if (refusal := self._refusal_of([*activations.values()])) is not None:
            received.refusal = f"order {order.id}: {refusal.reason}"
            received.unavailable = dict.fromkeys(activations, (answers.UNSPECIFIED, refusal.reason))
            return
        effects = [effect for activation in activations.values() for effect in daemon.feed(activation)]
        verdicts = {e.order.id: e for e in effects if isinstance(e, ActivationVerdict)}
        for bid_id, activation in activations.items():
            if (verdict := verdicts.get(activation.id)) is None:
                received.unavailable[bid_id] = answers.UNSPECIFIED, "the controller failed to handle it"
            elif not verdict.accepted:
                received.unavailable[bid_id] = answers.UNAVAILABLE_UNIT, verdict.reason
        if activations:
            daemon.clock.orders_changed()

    def _refusal_of(self, events: Sequence[Event]) -> Rejected | None:
        """They are tried on a copy of the controller, so that it takes all of them or none."""
        if not events:
            return None
        controller = self._daemon.controller
        copy = Controller(controller.site, checkpoint=controller.checkpoint(), runs_fleets=False)
        effects = (effect for event in events for effect in copy.handle(event, self._now_s()))
        return next((effect for effect in effects if isinstance(effect, Rejected)), None)

    def _acknowledged(self, answer: incoming.Acknowledgement) -> None:
        controller, document_id = self._daemon.controller, answer.document_id
        if sent := SentDocuments(controller.site, controller.sent).first_sent_in(document_id):
            for one in sent:
                # The operator takes a document once, and rejects a repeat of it for its id alone.
                if one.state != "accepted":
                    self._daemon.feed(Acknowledged(one.id, answer.accepted, answer.reason, one.revision))
        elif document_id not in self._published:
            text = f"no document was sent as {document_id} lately; check received_MarketDocument.mRID"
            raise Fault(incoming.VERSION_CONFLICT, text)
        elif not answer.accepted:
            what = f"{document_id} ({self._published[document_id]})"
            log.warning("the system operator has rejected %s: %s", what, answer.reason)

    def _response(self, received: _Received, update: int = 0) -> Document:
        assert received.order is not None
        codes, digest = Codes.of(self._daemon.controller.site), received.digest + "+" * update
        return answers.response(codes, received.order, digest, received.unavailable, self._now_s())

    def _now_s(self) -> float:
        return self._daemon.clock.now_s() or 0.0
