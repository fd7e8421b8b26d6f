"""The commands that tell the daemon of a position or a trade, and that carry market documents."""

import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.operating import DEFAULT_ADDRESS, HttpOption, printable
from heatpilot.cli.options import (
    DayfirstOption,
    DecimalOption,
    FileArgument,
    LabelOption,
    SeriesOption,
    SheetOption,
    SiteArgument,
    UnitOption,
    ZoneOption,
    duration_option,
    note,
    prepare_out,
    time_option,
    zone_option,
)
from heatpilot.model.errors import InputError
from heatpilot.model.site.money.currency import EURO, Currency

if TYPE_CHECKING:
    from heatpilot.adapters.documents.cim import Document
    from heatpilot.model.market.trades import Trade
    from heatpilot.model.messages.decoded import SeriesIssue

BrokerOption = Annotated[
    str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
]
AuctionOption = Annotated[
    Path | None,
    typer.Option(
        "--auction", metavar="FILE", help="Nord Pool's JSON of the auction, for its own contract ids."
    ),
]
TimeOption = Annotated[
    str | None,
    typer.Option("--time", metavar="TIME", help="When it was agreed. By default now; a later one wins."),
]


def agreed_s(text: str | None) -> float:
    time_s = time_option(text, "--time")
    return round(time.time(), 3) if time_s is None else time_s


def publish(site_name: str, broker_url: str, messages: Sequence["SeriesIssue | Trade"]) -> bool:
    """Returns whether a daemon is listening."""
    import asyncio

    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.mqtt.courier import deliver

    delivery = asyncio.run(deliver(site_name, Broker.parse(broker_url), messages))
    if delivery.refusals:
        raise InputError(f"the daemon refused {'; '.join(delivery.refusals)}")
    return delivery.daemon_online


def position_command(
    site_file: SiteArgument,
    file: FileArgument,
    broker_url: BrokerOption,
    series: SeriesOption = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--as", metavar="NAME", help="What it is, such as reserve_mfrr_up_mw, if not the position."
        ),
    ] = None,
    unit: UnitOption = None,
    timezone: ZoneOption = None,
    label: LabelOption = None,
    dayfirst: DayfirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    time: TimeOption = None,
    force: Annotated[bool, typer.Option("--force", help="Send it though it is beyond the plant.")] = False,
) -> None:
    """Publish an auction's result from a file: the position, or the reserves sold.

    Columns that are named as the site's results are all sent. Otherwise the only column, or that of
    `--series`, is the position. Without `--force`, a position must be within 1.25 times the assets' ratings,
    and a reserve within what the site offers. The broker retains the latest file's series.
    """
    import numpy as np

    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.importing import problem_in, read_results
    from heatpilot.model.messages.decoded import SeriesIssue
    from heatpilot.model.site.data_column import DataColumn
    from heatpilot.model.time import format_time

    site, issued_s = load_site(site_file), agreed_s(time)
    hints = DataColumn(
        column=series or None,
        unit=unit or None,
        timezone=zone_option(timezone),
        label=label,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet or None,
    )
    results = read_results(file, site, hints, name)
    for text in results.notes:
        note(f"Note: {text}")
    for own, values in results.series.items():
        if not force and (problem := problem_in(own, values, site)) is not None:
            raise InputError(f"{file}: {problem}. Nothing was sent; if it is right, add --force")
    issues = [SeriesIssue(own, issued_s, values) for own, values in results.series.items()]
    online = publish(site.name, broker_url, issues)
    for own, values in results.series.items():
        print(
            f"Published {own} from {format_time(values.start_s)} to {format_time(values.end_s)}: "
            f"{np.nanmin(values.values):g} to {np.nanmax(values.values):g}"
        )
    if not online:
        note("warning: no daemon of this site was heard. The broker keeps the latest result for it.")


def _price(text: str, money: Currency) -> tuple[float, Currency]:
    """Exchanges trade in euros, so on a site with other money a bare number could mean either."""
    match = re.fullmatch(r"\s*([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)\s*(?:([A-Za-z]{3})(?:/MWh)?)?\s*", text)
    try:
        price = float(match[1] if match else "")
    except ValueError:
        raise InputError(f"--price: {text[:40]!r} is no price; write it like 85.5 or 85.5EUR") from None
    code = (match and match[2] and match[2].upper()) or (None if money.rates else "EUR")
    if code is None:
        raise InputError(f"--price: name its currency; write {price:g}{money.code} or {price:g}EUR")
    if code not in ("EUR", money.code):
        raise InputError(f"--price: the site has no rate for {code}; convert the price to {money.code}")
    paid_in = EURO if code == "EUR" else money
    if not abs(price) <= (most := paid_in.of(20_000.0)):
        raise InputError(f"--price: {price:g} is not within ±{most:g}; give it in {code}/MWh")
    return price, paid_in


def trade_command(
    site_file: SiteArgument,
    broker_url: BrokerOption,
    deal_id: Annotated[
        str, typer.Option("--id", metavar="ID", help="The deal's name. A known one is replaced.")
    ],
    start: Annotated[str, typer.Option("--start", metavar="TIME", help="Such as 2026-01-05T14:00+02:00.")],
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="Such as 15min or 2h.")],
    price_text: Annotated[
        str,
        typer.Option(
            "--price",
            metavar="PRICE",
            help="For each MWh. A site with its own currency writes 640DKK or 86EUR.",
        ),
    ],
    buy: Annotated[float | None, typer.Option("--buy", metavar="MW", help="The power bought.")] = None,
    sell: Annotated[float | None, typer.Option("--sell", metavar="MW", help="The power sold.")] = None,
    time: TimeOption = None,
) -> None:
    """Tell the daemon of one intraday deal.

    A deal lasts at most 48 hours and ends within three days, and 2,000 may stand. It is not retained, so the
    command fails if no daemon is online. Against a simulated clock, give `--time`.
    """
    from heatpilot.adapters.mqtt.codec import Codec, DecodeError
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.controller.trading.trade_book import TradeBook
    from heatpilot.model.market.trades import Trade, TradesAndActivations
    from heatpilot.model.time import format_time

    sizes_mw = [mw for mw in (buy, sell) if mw is not None]
    if len(sizes_mw) != 1 or not 0 <= sizes_mw[0] <= 1e6:
        raise InputError("give either --buy MW or --sell MW, as a number that is not negative")
    site, start_s = load_site(site_file), time_option(start, "--start") or 0.0
    price, paid_in = _price(price_text, site.money)
    end_s = start_s + (duration_option(duration, "--for") or 0.0)
    trade = Trade(
        deal_id, agreed_s(time), start_s, end_s, (buy or 0.0) - (sell or 0.0), price / paid_in.eur_rate
    )
    for refusal in TradeBook(TradesAndActivations()).take_trade(trade, site, trade.time_s):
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
        f"from {format_time(start_s)} to {format_time(end_s)} at {price:g} {paid_in.code}/MWh"
    )


def save_documents(documents: Sequence["Document"], out: Path, auction: Path | None = None) -> list[Path]:
    from heatpilot.adapters.documents.nordpool import with_contracts
    from heatpilot.adapters.publishers.documents import parse_json
    from heatpilot.adapters.tabular.text import MEGABYTE, read_text
    from heatpilot.reports.formats import write_text

    if auction is not None:
        text = read_text(auction, "JSON", 4 * MEGABYTE)
        try:
            documents = with_contracts(documents, parse_json(text))
        except InputError as error:
            raise InputError(f"{auction}: {error}") from None
    paths = [out / Path(document.name).name for document in documents]
    for path, document in zip(paths, documents, strict=True):
        write_text(path, document.text)
    return paths


def documents_command(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write them into.")],
    http: HttpOption = DEFAULT_ADDRESS,
    auction: AuctionOption = None,
) -> None:
    """Write the bids and offers that the running daemon has sent, as the markets' own documents.

    The files are nordpool-curves-DAY.json, nordpool-blocks-DAY.json, NAME-capacity-DAY.xml and
    NAME-energy-DAY.xml. NAME is the reserve's, or for aFRR and mFRR capacity the product's.
    """
    from heatpilot.adapters.documents.outgoing import DocumentsView
    from heatpilot.adapters.web.client import Client

    documents = Client(http).get("documents", DocumentsView).as_documents()
    prepare_out(out)
    for path in save_documents(documents, out, auction):
        print(path)
    if not documents:
        note("The daemon has sent nothing lately.")


def receive_command(
    site_file: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An order, acknowledgement or result in XML.")],
    broker_url: BrokerOption,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Write the answers here. Otherwise they print."),
    ] = None,
) -> None:
    """Hand the daemon a document from the system operator, and give its answers.

    Exits 2 if the document is refused, and 1 if a bid is unavailable or no answer comes.
    """
    import asyncio

    from heatpilot.adapters.documents.answers import is_answered, is_negative
    from heatpilot.adapters.documents.incoming import MAX_BYTES, opened
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.mqtt.courier import hand_over
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.text import read_bytes

    site = load_site(site_file)
    if site.documents.party is None:
        raise InputError(f"{site_file}: this site takes no documents; set party in [documents]")
    if not (payload := read_bytes(file, "XML", MAX_BYTES)):
        raise InputError(f"{file} is empty; give the document as it was issued")
    broker = Broker.parse(broker_url)
    prepare_out(out)
    documents, refusals, status = asyncio.run(hand_over(site.name, broker, payload))
    if out is None:
        print(*(document.text for document in documents), sep="", end="")
    else:
        print(*(f"{path}\n" for path in save_documents(documents, out)), sep="", end="")
    # Another sender's refusal may have come meanwhile, so an answer counts before it.
    if refusals and (not documents or any(map(is_negative, documents))):
        raise InputError(f"the daemon refused {file}: {printable(refusals[0])}")
    if any(map(is_negative, documents)):
        note("error: the daemon cannot carry it out; its answer says why")
    elif documents:
        return
    elif status is None:
        note("error: no daemon of this site was heard; send it again once one runs")
    elif not is_answered(opened(payload)[0]):
        note("The daemon has taken it. An acknowledgement gets no answer.")
        return
    elif status.mode in ("shadow", "off"):
        note(f"error: the daemon is in {status.mode} mode, in which it answers nothing")
    else:
        note("error: the daemon did not answer; send it again, which changes nothing twice")
    raise typer.Exit(1)
