"""`heatpilot trade`."""

from typing import Annotated

import typer

from heatpilot.cli.dealing import BrokerOption, TimeOption, agreed_s, publish
from heatpilot.cli.options import SiteArgument, duration_option, note, time_option
from heatpilot.model.errors import InputError


def command(
    site_file: SiteArgument,
    broker_url: BrokerOption,
    deal_id: Annotated[
        str, typer.Option("--id", metavar="ID", help="The deal's name. A known one is replaced.")
    ],
    start: Annotated[str, typer.Option("--start", metavar="TIME", help="Such as 2026-01-05T14:00+02:00.")],
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="Such as 15min or 2h.")],
    price: Annotated[float, typer.Option("--price", metavar="EUR/MWH", help="The price agreed.")],
    buy: Annotated[float | None, typer.Option("--buy", metavar="MW", help="The power bought.")] = None,
    sell: Annotated[float | None, typer.Option("--sell", metavar="MW", help="The power sold.")] = None,
    time: TimeOption = None,
) -> None:
    """Tell the daemon of one intraday deal."""
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.codec import Codec, DecodeError
    from heatpilot.controller.dealer import Dealer
    from heatpilot.model.dealings import Dealings, Trade
    from heatpilot.model.time import format_time

    sizes_mw = [mw for mw in (buy, sell) if mw is not None]
    if len(sizes_mw) != 1 or not 0 <= sizes_mw[0] <= 1e6:
        raise InputError("give either --buy MW or --sell MW, as a number that is not negative")
    if not abs(price) <= 20_000:
        raise InputError(f"--price: {price:g} is not within ±20000; give it in EUR/MWh")
    site, start_s = load_site(site_file), time_option(start, "--start") or 0.0
    end_s = start_s + (duration_option(duration, "--for") or 0.0)
    trade = Trade(deal_id, agreed_s(time), start_s, end_s, (buy or 0.0) - (sell or 0.0), price)
    for refusal in Dealer(Dealings()).take_trade(trade, site, trade.time_s):
        raise InputError(f"the deal is not sent: {refusal.reason}")
    try:
        Codec(site.name).decode(Codec(site.name).encode(trade))
    except DecodeError as error:
        raise InputError(f"the deal is not sent: {error}") from None
    if not publish(site.name, broker_url, [trade]):
        note("error: no daemon of this site was heard, so the deal may be lost; send it again once one runs")
        raise typer.Exit(1)
    print(
        f"Published {deal_id}: {'sold' if buy is None else 'bought'} {sizes_mw[0]:g} MW "
        f"from {format_time(start_s)} to {format_time(end_s)} at {price:g} EUR/MWh"
    )
