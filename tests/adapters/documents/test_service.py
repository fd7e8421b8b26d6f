"""The system operator's documents through a daemon: what they change, and how they are answered."""

import asyncio
import re
from contextlib import asynccontextmanager

import pytest
from xsdata_pydantic.bindings import XmlSerializer

from heatpilot.adapters.documents.cim import Document
from heatpilot.adapters.documents.reserve_bids import Slot
from heatpilot.adapters.documents.service import DocumentService
from heatpilot.adapters.web.api import reload_site
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch, PlanIfDue, Rejected
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.orders import SetMode, Signed
from heatpilot.model.series import Series
from tests.support.control_room import ControlRoom
from tests.support.daemon import in_loop
from tests.support.documents import (
    FINGRID,
    FINLAND,
    PARTY,
    SITE,
    acknowledgement,
    codes_in,
    judged,
    order,
    result,
    statuses_in,
)
from tests.support.sites import T0

ELEVEN_S = T0 + 11 * 3600


class Room(ControlRoom):
    """The boiler runs at its full 20 MW, and 5 MW up are sold of each of its two reserves."""

    def __init__(self, folder, site_text):
        super().__init__(folder, site_text)
        self.heard = []
        self.service = DocumentService(self.daemon, self.heard.append)
        self.daemon.observers.append(self.service)

    def publish(self, message):
        self.heard.append(message)
        if isinstance(message, Bid | ReserveOffer):
            self.service.send(message)

    async def at(self, time_s, load_mw=25, gas_runs=True):
        self.time_s = time_s
        self.daemon.feed(SeriesIssue("heat_load_mw", time_s, Series.regular(T0, 3600, [load_mw] * 72)))
        self.daemon.feed(Telemetry("eb", time_s, {"heat_mw": 20}))
        self.daemon.feed(Telemetry("gas", time_s, {"heat_mw": 5 * gas_runs}, gas_runs))
        self.daemon.feed(Telemetry("site", time_s, {"heat_load_mw": load_mw}))
        self.daemon.feed(PlanIfDue())
        await self.daemon.solves_done()
        self.daemon.feed(Dispatch())

    async def take(self, document):
        """The answers' texts, and the refusals."""
        self.heard.clear()
        self.service.take(document if isinstance(document, bytes) else document.encode())
        await asyncio.sleep(0)  # without a journal, the answers wait for one turn of the loop
        answers = [m.text for m in self.heard if isinstance(m, Document) and "/" not in m.topic]
        return answers, [message.reason for message in self.heard if isinstance(message, Rejected)]

    def bid(self, reserve="m", flow="up", step=0, of="energy", start_s=ELEVEN_S):
        return Slot(reserve, of, start_s, flow, step).bid_id(self.daemon.controller.site)

    @property
    def activations(self):
        return sorted(
            (a.reserve, a.start_s, a.end_s, a.up_mw) for a in self.daemon.controller.deals.activations
        )


@asynccontextmanager
async def running(folder, site_text=SITE, time_s=ELEVEN_S - 450):
    room = Room(folder, site_text)
    room.time_s = T0
    known = {"price_eur_mwh": 10, "position_mw": 20, "reserve_m_up_mw": 5, "reserve_m2_up_mw": 5}
    for name, value in known.items():
        hours = 72 if name == "price_eur_mwh" else 23
        room.daemon.feed(SeriesIssue(name, T0, Series.regular(T0, 3600, [value] * hours)))
    async with room.service.serving():
        await room.at(time_s)
        yield room


@in_loop
async def test_an_order_of_several_bids_is_applied_acknowledged_and_answered(tmp_path):
    async with running(tmp_path) as room:
        sent = order((room.bid(), 3, "A01", "R1"), (room.bid("m2"), 4, "A01", "R2"))
        judged(sent)
        (received, response), refusals = await room.take(sent)
    assert room.activations == [("m", ELEVEN_S, ELEVEN_S + 900, 3), ("m2", ELEVEN_S, ELEVEN_S + 900, 4)]
    assert (codes_in(received), statuses_in(response), refusals) == (["A01"], ["A07", "A07"], [])
    assert judged(received).received_market_document_m_rid == "d-o1-1"
    answer = judged(response)
    assert (answer.type_value.value, answer.order_market_document_m_rid) == ("A41", "o1")
    assert answer.receiver_market_participant_m_rid.value == FINGRID
    assert [(s.m_rid, s.period[0].point[0].quantity) for s in answer.time_series] == [
        (room.bid(), 3),
        (room.bid("m2"), 4),
    ]
    for text in (sent, received, response):
        with pytest.raises(ValueError):
            judged(re.sub("<createdDateTime>.*?</createdDateTime>", "", text))


@in_loop
async def test_a_direct_order_lasts_through_the_next_quarter_and_a_revision_replaces_it(tmp_path):
    async with running(tmp_path, time_s=ELEVEN_S + 90) as room:
        keys = {"kind": "A40", "start": "11:09", "end": "11:30"}
        first = order((room.bid(), 5, "A01", "R1"), created="11:01:00", **keys)
        (_, response), _ = await room.take(first)
        assert statuses_in(response) == ["A07"] and "PT21M" in response
        await room.take(order((room.bid(), 4, "A01", "R1"), created="11:01:20", revision=2, **keys))
        await room.take(first)
    assert room.activations == [("m", ELEVEN_S + 540, ELEVEN_S + 1800, 4)]


@in_loop
async def test_a_repeat_gets_the_same_answer_however_it_was_saved_and_after_a_restart(tmp_path):
    async with running(tmp_path) as room:
        sent = order((room.bid(), 3, "A01", "R1"))
        first, _ = await room.take(sent)
        deals = room.daemon.controller.deals
        room.time_s += 5
        prefixed = XmlSerializer().render(judged(sent))
        assert "<ns0:TimeSeries>" in prefixed
        for saved in (sent, sent.encode("utf-8-sig"), sent.replace("\n", "\r\n").encode("utf-16"), prefixed):
            assert await room.take(saved) == (first, [])
        (changed,), _ = await room.take(sent.replace("<quantity>3", "<quantity>4"))
        assert codes_in(changed) == ["A02", "A51"] and room.daemon.controller.deals is deals

    again = Room(tmp_path, SITE)
    again.daemon.controller = Controller(again.daemon.controller.site, 2, room.daemon.controller.checkpoint())
    async with again.service.serving():
        await again.at(room.time_s)
        answers, _ = await again.take(sent)
    assert [judged(text).m_rid for text in answers] == [judged(text).m_rid for text in first]
    assert statuses_in(answers[1]) == ["A07"] and again.activations == room.activations


ENTITIES = '<!DOCTYPE a [<!ENTITY e "o1">]>\n<Activation_'
WRONG = [
    ("activationdocument:6:2", "activationdocument:6:3", "A94", "send version"),
    (f"{FINLAND}</domain", "10Y1001A1001A796</domain", "A80", "domain.mRID is 10Y1001A1001A796"),
    (f"{FINLAND}</connecting", "10YDK-1--------W</connecting", "A23", "connecting_Domain.mRID is"),
    (f"{FINGRID}</sender", "10X1001A1001A248</sender", "A78", "sender_MarketParticipant.mRID is"),
    (f"{PARTY}</receiver", "44X-000000000172</receiver", "A53", "receiver_MarketParticipant.mRID is"),
    ("<type>A39", "<type>A41", "A94", "type is A41"),
    ("processType>A47", "processType>A51", "A79", "processType is A51"),
    ("<revisionNumber>1", "<revisionNumber>0", "A51", "from 1 to 999"),
    ("<quantity>4", "<quantity>-4", "A46", "send no sign"),
    ("<quantity>4", "<quantity>NaN", "A42", "no number"),
    ("<quantity>4", "<quantity>4,0", "A42", "no number"),
    ("direction>A01", "direction>A02", "A59", "the bid's is A01"),
    (">MAW<", ">KWT<", "A42", "takes MAW"),
    (">R2<", ">R9<", "A64", "takes R2"),
    ("<TimeSeries><mRID>", "<TimeSeries><mRID>0", "A55", "no such energy bid"),
    ("11:15Z</end></timeInterval>", "11:45Z</end></timeInterval>", "A04", "ends with its quarter-hour"),
    ("10:52:30Z", "25:52:30Z", "A04", "not a time"),
    ("<position>1</position>", "", "A69", "position is missing"),
    ("</Activation_MarketDocument>", "", "A94", "not valid XML"),
    ("<Activation_", ENTITIES, "A94", "entities"),
    ("<type>", " " * 1_000_000 + "<type>", "A94", "send at most 1000000"),
    ("<?xml", "\0\0\0\x01<?xml", "A94", "text"),
]


@in_loop
async def test_a_wrong_document_is_refused_with_its_code_and_changes_nothing(tmp_path):
    async with running(tmp_path) as room:
        good = order((room.bid(), 3, "A01", "R1"), (room.bid("m2"), 4, "A01", "R2"))
        revision = room.daemon.controller.revision
        for old, new, code, words in WRONG:
            # Where it can, it spoils the second time series, so that the first would already be applied.
            (answer,), (refusal,) = await room.take(new.join(good.rsplit(old, 1)))
            assert sorted(codes_in(answer)) == ["A02", code] and words in refusal, (old, refusal)
            assert room.activations == [] and room.daemon.controller.revision == revision
        assert statuses_in((await room.take(good))[0][1]) == ["A07", "A07"]


@pytest.mark.parametrize(
    "second",
    [("m2", "up", 0, 6, "A01", "R2"), ("m", "up", 1, 3, "A01", "R1"), ("m", "down", 0, 1, "A02", "R1")],
)
@in_loop
async def test_an_order_beyond_what_was_sold_is_unavailable_as_a_whole(tmp_path, second):
    async with running(tmp_path) as room:
        revision = room.daemon.controller.revision
        sent = order((room.bid(), 3, "A01", "R1"), (room.bid(*second[:3]), *second[3:]))
        (received, response), (refusal,) = await room.take(sent)
    assert (codes_in(received), statuses_in(response)) == (["A01"], ["A11", "A11"])
    assert codes_in(response) == ["999", "999"] and "sold" in response and "sold" in refusal
    assert room.activations == [] and room.daemon.controller.revision == revision


@pytest.mark.slow
@in_loop
async def test_an_activation_that_is_given_up_for_the_heat_gets_a_second_response(tmp_path):
    async with running(tmp_path) as room:
        sent = order((room.bid(), 5, "A01", "R1"))
        (_, first), _ = await room.take(sent)
        await room.at(ELEVEN_S + 60, gas_runs=False)
        await asyncio.sleep(0)
        second = [m.text for m in room.heard if isinstance(m, Document) and m.topic == "response"][-1]
        assert (statuses_in(first), statuses_in(second), codes_in(second)) == (["A07"], ["A11"], ["B59"])
        assert judged(second).m_rid != judged(first).m_rid
        assert (await room.take(sent))[0][1] == second


@in_loop
async def test_a_heartbeat_is_answered_and_moves_nothing(tmp_path):
    async with running(tmp_path) as room:
        (received, response), refusals = await room.take(order(("ACTIVATION_HEARTBEAT", 0, "A01", "DUMMY")))
    assert (codes_in(received), statuses_in(response), refusals, room.activations) == (
        ["A01"],
        ["A07"],
        [],
        [],
    )


@pytest.mark.slow
@pytest.mark.parametrize("silent", ["shadow", "standby"])
@in_loop
async def test_shadow_mode_and_a_standby_answer_nothing(tmp_path, silent):
    async with running(tmp_path, SITE.replace('"auto"', '"shadow"') if silent == "shadow" else SITE) as room:
        if silent == "shadow":
            assert not any(isinstance(message, Document) for message in room.heard)
        room.daemon.standby = silent == "standby"
        assert await room.take(order((room.bid(), 3, "A01", "R1"))) == ([], [])
        assert (await room.take("<a>"))[0] == []
        room.daemon.standby = False
        await room.daemon.command(SetMode(Signed("shift", "take control"), None, "auto"))
        await room.at(room.time_s + 10)
        assert statuses_in((await room.take(order((room.bid(), 3, "A01", "R1"))))[0][1]) == ["A07"]


@in_loop
async def test_an_acknowledgement_reaches_the_bid_that_it_names_and_gets_no_answer(tmp_path):
    async with running(tmp_path) as room:
        one, other = (m for m in room.heard if isinstance(m, Document) and m.topic == "energy/mfrr")
        for text in (acknowledgement(one.id), acknowledgement(other.id, "A02", "Past the gate.")):
            judged(text)
            assert await room.take(text) == ([], [])
        await room.take(acknowledgement(one.id, "A02", "Message reference must be unique."))
        states = [(s.state, s.reason) for s in room.daemon.controller.sent if s.kind == "energy"]
        assert states == [("accepted", ""), ("rejected", "Past the gate.")]
        for text, words in (
            (acknowledgement("nothing"), "no document was sent as nothing"),
            (acknowledgement(other.id, sender="10X1001A1001A248"), "sender_MarketParticipant.mRID is"),
        ):
            answers, (refusal,) = await room.take(text)
            assert answers == [] and words in refusal


def sold(room, name):
    series = room.daemon.controller.checkpoint().series[name]
    return series.sample([T0 + hour * 3600 for hour in (12, 13, 14)]).tolist()


@in_loop
async def test_a_result_becomes_what_is_sold_and_its_price_or_changes_nothing(tmp_path):
    async with running(tmp_path) as room:

        def bought(reserve, hour, step, mw, price, reason="A73", flow="up"):
            bid = room.bid(reserve, flow, step, "capacity", T0 + hour * 3600)
            return bid, hour, {"up": "A01", "both": "A03"}[flow], mw, price, reason

        good = [bought("m", 12, 0, 2, 10), bought("m", 12, 1, 1, 16, "A72"), bought("m", 13, 0, 4, 0, "B09")]
        revision = room.daemon.controller.revision
        for bad, code in (
            (bought("m2", 14, 0, 6, 10), "A42"),
            (bought("m2", 14, 0, 1, 9e6), "A59"),
            (bought("m2", 14, 0, -1, 10), "A46"),
            (("other", 14, "A01", 1, 10, "A73"), "A55"),
            (good[0], "A55"),
        ):
            (answer,), _ = await room.take(result(*good, bad))
            assert code in codes_in(answer) and room.daemon.controller.revision == revision
        judged(text := result(*good))
        with pytest.raises(ValueError):
            judged(text.replace("quantity>", "amount>"))
        (answer,), refusals = await room.take(text)
        assert (codes_in(answer), refusals) == (["A01"], [])
        assert sold(room, "reserve_m_up_mw") == [3, 0, 0] and sold(room, "reserve_m2_up_mw") == [0, 0, 0]
        assert sold(room, "reserve_m_up_eur_mwh")[0] == (2 * 10 + 16) / 3

        fcr = result(bought("n", 14, 0, 1.4, 21, flow="both"), sender=FINGRID, process="A28", business="C26")
        await room.take(fcr)
        assert sold(room, "reserve_n_up_mw") == sold(room, "reserve_n_down_mw") == [0, 0, 1.4]
        assert sold(room, "reserve_n_up_eur_mwh")[2] == 21 and sold(room, "reserve_m_up_mw") == [3, 0, 0]


@in_loop
async def test_a_refused_order_is_heard_again_once_the_site_file_is_mended(tmp_path):
    async with running(tmp_path, SITE.replace(PARTY, "44X-000000000172")) as room:
        sent = order(("ACTIVATION_HEARTBEAT", 0, "A01", "DUMMY"))
        assert "A53" in codes_in((await room.take(sent))[0][0])
        room.site_file.write_text(SITE)
        await reload_site(room.daemon, room.site_file, Signed("shift", "a wrong code"))
        assert codes_in((await room.take(sent))[0][0]) == ["A01"]
