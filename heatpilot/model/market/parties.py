"""The codes by which the system operator and the exchange know a site."""

import re
from collections.abc import Mapping
from string import ascii_uppercase, digits
from typing import Annotated

from pydantic import AfterValidator, Field

from heatpilot.model.errors import suggest
from heatpilot.model.market.day_ahead import Market
from heatpilot.model.market.reserves import Reserve
from heatpilot.model.site.section import Section

_EIC_CHARACTERS = digits + ascii_uppercase + "-"
_COPY = "copy it again from the operator's register"


def is_eic(code: str) -> bool:
    """Whether it begins as one: its issuing office, and the letter of its kind."""
    return re.match(r"\d\d[A-Za-z]", code) is not None


def _checked_eic(code: str) -> str:
    if not re.fullmatch(r"[0-9A-Z-]{16}", code):
        raise ValueError(f"an EIC has 16 capitals, digits or hyphens; {_COPY}")
    weighted = sum((16 - place) * _EIC_CHARACTERS.index(c) for place, c in enumerate(code[:15]))
    if code[15] != _EIC_CHARACTERS[36 - (weighted - 1) % 37]:
        raise ValueError(f"the check character of {code} does not fit, so a character is wrong; {_COPY}")
    return code


def _checked_party(code: str) -> str:
    if re.fullmatch(r"[0-9]{13}", code):
        if sum(int(digit) * (1 + 2 * (place % 2)) for place, digit in enumerate(code)) % 10:
            raise ValueError(f"the check digit of {code} does not fit, so a digit is wrong; {_COPY}")
        return code
    if not is_eic(code) or code[2] not in "Xx":
        raise ValueError("a party has an EIC with X as its third character, or a GLN of 13 digits")
    return _checked_eic(code)


def _checked_resource(code: str) -> str:
    if not re.fullmatch(r"[0-9A-Za-z_.-]{1,60}", code):
        raise ValueError("a resource's code has 1 to 60 letters, digits, hyphens, dots or underscores")
    return _checked_eic(code) if is_eic(code) else code


def _checked_contract(pattern: str) -> str:
    if not re.fullmatch(r"([\w.-]|\{(auction|day|number)\})*", pattern) or "{number}" not in pattern:
        raise ValueError('write it like "{auction}-{day}-{number}_QH", with no other fields')
    return pattern


class Documents(Section):
    """`[documents]`: the codes for [market documents](../how-to/exchange-market-documents.md).

    XML documents need `party`, and Nord Pool's orders need `portfolio`. Each follows its JSON message, so it
    waits for the same approval. A standby, and a daemon in shadow or off mode, send neither bids nor answers.
    The documents go out on these topics under `document/out/`:

    - `nordpool/curveorders`, `nordpool/blockorders`: the bodies of Nord Pool's `POST` requests, in euros,
      with a curve for each quarter-hour.
    - `capacity/mfrr`, `capacity/afrr`: ReserveBid 7.4 of type B40, to the Nordic MMS.
    - `capacity/fcr_n`, `capacity/fcr_d`: ReserveBid 7.4 of type A24, to Fingrid. FCR-D is bid as dynamic.
    - `energy/mfrr`, `energy/afrr`: ReserveBid 7.4 of type A37. mFRR is open to direct activation.
    - `acknowledgement`: Acknowledgement 8.1, with A02 and ENTSO-E's reason code for a refusal.
    - `response`: Activation 6.2 of type A41. A bid is activated (A07) or unavailable (A11). The reason is
      B59 if the plant cannot deliver, and 999 if the order is out of date or exceeds what was sold.

    Each step of an offer is one divisible bid, up to 40 for a reserve, period and direction. An update keeps
    the bids' ids, and a quantity of 0 withdraws one. A document keeps its id across a restart.

    `document/in` takes up to 1 MB and 200 time series: Activation 6.2 (A39, A40 and heartbeats),
    Acknowledgement 8.1, ReserveAllocationResult 6.4 and BidAvailability 1.1. The last, and results of
    activated energy, are only acknowledged. A result from the Nordic MMS covers all of the product's
    reserves, so what it does not name is not sold. One from Fingrid covers only what it names.

    A refusal's reason code is one of these:

    - A94: the document is malformed or too large, or of another type or version.
    - A69: an element is missing. A49: a position is not 1. A04: a time or a period is wrong.
    - A78, A53, A80, A23, A79: the sender, the receiver, the domain, a bid's area or the process is wrong.
    - A51: the revision is invalid, or this id and revision came before with other contents.
    - A55: the bid is not this site's for that period, or is named twice. A64: its resource is another.
    - A46, A42, A61: a sign, a quantity or its unit, or the currency is wrong.
    - A59: another rule is broken, such as a direction that is not the bid's.
    """

    party: Annotated[str, AfterValidator(_checked_party)] | None = None
    """The EIC or GLN of the party that bids to the system operator."""
    resources: dict[str, Annotated[str, AfterValidator(_checked_resource)]] = Field(default_factory=dict)
    """For a reserve's name, its resource's EIC or national code. All but aFRR need one."""
    portfolio: str | None = Field(None, pattern=r"^\S[^\x00-\x1f]{0,99}$")
    """The portfolio at Nord Pool."""
    auction: str = Field("NOR_QH_DA_1", pattern=r"^[A-Za-z0-9_.-]{1,40}$")
    """What Nord Pool's auction ids begin with."""
    contract: Annotated[str, Field(max_length=100), AfterValidator(_checked_contract)] = (
        "{auction}-{day}-{number}"
    )
    """The pattern of its contract ids. `number` counts the delivery day's periods from 01."""

    def check_against(self, market: Market, reserves: Mapping[str, Reserve]) -> None:
        if (self.party or self.portfolio) and market.operator == "energinet" and market.area is None:
            raise ValueError('market.area: documents name the area; set it to "DK1" or "DK2"')
        for name in self.resources.keys() - reserves.keys():
            remedy = suggest(name, reserves) if reserves else "add its table, or remove it"
            raise ValueError(f"documents.resources.{name}: the site has no such reserve; {remedy}")
        if self.party is None and self.resources:
            raise ValueError("documents.party: resources belong to a party; add its EIC or GLN")
        for name, reserve in reserves.items():
            if self.party is not None and reserve.product != "afrr" and name not in self.resources:
                raise ValueError(f"documents.resources: the bids of {name} name a resource; add its code")
