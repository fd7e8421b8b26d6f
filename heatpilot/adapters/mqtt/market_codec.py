"""The payloads of bids, offers, trades and activations."""

import math
from typing import Any

from heatpilot.model import wire
from heatpilot.model.dealings import Trade
from heatpilot.model.market import Bid, BidPeriod
from heatpilot.model.reserves import Activation, OfferPeriod, ReserveOffer
from heatpilot.model.time import format_time


def deal_body(deal: Trade | Activation) -> tuple[str, dict[str, Any]]:
    times = {"time": deal.time_s, "start": deal.start_s, "end": deal.end_s}
    body: dict[str, Any] = {"id": deal.id, **{key: format_time(time_s) for key, time_s in times.items()}}
    if not math.isnan(deal.price_eur_mwh):
        body["price_eur_mwh"] = deal.price_eur_mwh
    if isinstance(deal, Trade):
        return "trade", body | {"buy_mw": deal.buy_mw}
    return "activation", body | {"reserve": deal.reserve, "up_mw": deal.up_mw}


def trade_of(sent: wire.TradePayload) -> Trade:
    return Trade(sent.id, sent.time, sent.start, sent.end, sent.buy_mw, sent.price_eur_mwh)


def activation_of(sent: wire.ActivationPayload) -> Activation:
    price = math.nan if sent.price_eur_mwh is None else sent.price_eur_mwh
    return Activation(sent.id, sent.reserve, sent.time, sent.start, sent.end, sent.up_mw, price)


def bid_of(sent: wire.BidPayload) -> Bid:
    return Bid(sent.time, tuple(BidPeriod(p.start, tuple((x, y) for x, y in p.points)) for p in sent.periods))


def offer_of(reserve: str, of: str, sent: wire.OfferPayload) -> ReserveOffer:
    periods = (
        OfferPeriod(p.start, p.end, p.up_mw, p.down_mw, p.up_price, p.down_price) for p in sent.periods
    )
    return ReserveOffer(reserve, "energy" if of == "energy" else "capacity", sent.time, tuple(periods))
