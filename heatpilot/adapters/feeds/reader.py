"""Asks one feed's source, and turns its replies into series."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from heatpilot.adapters.feeds.sources import SOURCES, Paging, Query, Request, problem_with
from heatpilot.adapters.feeds.transport import MAX_REPLY_BYTES, FeedError, Reply, Transport, read_key
from heatpilot.adapters.files.column import Column, NoData
from heatpilot.adapters.files.documents.areas import AREA_OF_EIC
from heatpilot.adapters.files.documents.read import is_document, read_document
from heatpilot.model.errors import InputError
from heatpilot.model.feed import Feed
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE, plausible_range

MAX_PAGES = 50
_SUFFIX_OF_UNIT = {
    "EUR/MWh": "_eur_mwh",
    "MW": "_mw",
    "degC": "_c",
    "°C": "_c",
    "m/s": "_m_s",
    "W/m2": "_w_m2",
    "W/m²": "_w_m2",
}


@dataclass(frozen=True, slots=True)
class Reading:
    series: dict[str, Series] = field(default_factory=dict)
    remark: str = ""  # why there are none, or what was left out


class Reader:
    """Making one checks the settings and reads the key, so that a mistake shows at the start."""

    def __init__(self, name: str, feed: Feed, transport: Transport, *, history: bool) -> None:
        self.feed, self.source = feed, SOURCES[feed.source]
        self._transport, self._history = transport, history
        if problem := problem_with(feed, history):
            raise InputError(f"feeds.{name}: {problem}")
        self._key = read_key(self.source, feed.url)
        self.url = self.source.base_url(feed, history=history, keyed=self._key is not None)

    def requests(self, start_s: float, end_s: float) -> Iterator[Request]:
        return self.source.requests(self.feed, start_s, end_s, self._history)

    async def read(self, request: Request) -> Reading:
        """Raises `FeedError`. A proper answer that there are no values is no error."""
        title = self.source.title
        try:
            paging = self.source.paging
            text = await self._get(request, {}) if paging is None else await self._all_pages(request, paging)
            if _is_page_for_people(text):
                raise FeedError(f"{title} sent a web page or plain text, and no data")
            return self._reading(read_document(text, title).columns)
        except NoData as answer:
            return Reading(remark=self._said(answer))
        except InputError as error:
            raise FeedError(self._said(error)) from None

    def _said(self, error: InputError) -> str:
        title = self.source.title
        return str(error).replace(f"{title}: {title}", title, 1)

    async def _get(self, request: Request, more: Query) -> str:
        query = {**request.query, **more}
        reply = await self._transport.get(self.source, self.url + request.path, query, self._key)
        if reply.status == 204 or (reply.status == 200 and not reply.text.strip()):
            raise NoData(f"{self.source.title} has nothing for this period: HTTP {reply.status}")
        if reply.status != 200:
            raise self._refusal(reply)
        return reply.text

    def _refusal(self, reply: Reply) -> Exception:
        title, status = self.source.title, reply.status
        passing, unauthorised = status in (408, 429) or status >= 500, status in (401, 403)
        reason = f"{title} answers HTTP {status}"
        if unauthorised and self.source.key_variable:
            reason += f"; check {self.source.key_variable}"
        elif 300 <= status < 400:
            reason += ", a redirect, which is not followed; correct the url"
        try:
            if not _is_page_for_people(reply.text):
                read_document(reply.text, title)
        except InputError as error:
            if isinstance(error, NoData) and not (passing or unauthorised):
                return error
            reason += f" ({str(error).removeprefix(f'{title}: ')})"
        return FeedError(reason, lasting=not passing, wait_s=reply.wait_s)

    async def _all_pages(self, request: Request, paging: Paging) -> str:
        """As one JSON list of pages, which is how `read_document` takes them."""
        title = self.source.title
        texts: list[str] = []
        asked: list[Query] = [{}]
        rows = 0
        while len(texts) < MAX_PAGES and sum(map(len, texts)) <= MAX_REPLY_BYTES:
            try:
                text = await self._get(request, asked[-1])
            except NoData:
                if texts:
                    raise FeedError(f"{title} left page {len(asked)} empty") from None
                raise
            try:
                page = json.loads(text)
                rows += len(page[paging.rows])
                following = paging.following(page, rows)
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
                if not texts and not _is_page_for_people(text):
                    read_document(text, title)  # it may say why
                raise FeedError(f"page {len(asked)} from {title} is not a page of its data") from None
            texts.append(text)
            if following is None:
                return f"[{','.join(texts)}]"
            if following in asked:
                raise FeedError(f"the pages from {title} do not advance")
            asked.append(following)
        raise FeedError(f"{title} sent over {MAX_PAGES} pages or {MAX_REPLY_BYTES >> 20} MiB", lasting=True)

    def _reading(self, columns: Sequence[Column]) -> Reading:
        found, remarks = {}, []
        for name in self.feed.names:
            matching = [column for column in columns if self._supplies(column, name)]
            if len(matching) > 1:
                raise FeedError(f"{self.source.title} sent {len(matching)} series for {name}", lasting=True)
            if matching:
                self._check_unit(name, matching[0])
                series = matching[0].series
                low, high = plausible_range(name)
                if (outside := (series.values < low) | (series.values > high)).any():
                    remarks.append(f"values of {name} outside {low:g} to {high:g} count as gaps")
                found[name] = Series(series.edges_s, np.where(outside, np.nan, series.values))
        if not found:
            held = ", ".join(f"{c.name} {c.area or ''} {c.unit or ''}".strip() for c in columns[:3])
            wanted = self.feed.area or ", ".join(self.feed.names)
            raise FeedError(
                f"{self.source.title} sent nothing for {wanted}, but: {held or 'unknown records'}"
            )
        return Reading(found, "; ".join(remarks))

    def _check_unit(self, name: str, column: Column) -> None:
        """Each request names its units, so any other is a mistake and not for converting."""
        if column.unit is not None and not name.endswith(_SUFFIX_OF_UNIT.get(column.unit, "?")):
            reason = f"{self.source.title} sent {column.unit[:20]}, which is not the unit of {name}"
            raise FeedError(f"{reason}; check the feed's series and dataset", lasting=True)

    def _supplies(self, column: Column, name: str) -> bool:
        if (area := self.feed.area) is not None:
            return (
                column.standard == PRICE
                and (column.area or "").upper() == AREA_OF_EIC.get(area, area).upper()
            )
        if self.feed.dataset is not None:
            return not column.aliases or str(self.feed.dataset) in column.aliases
        return column.standard == name


def _is_page_for_people(text: str) -> bool:
    return not is_document(text) or "<html" in text[:1000].lower()
