"""What a heading says about its column, in the languages of the Nordic and German markets."""

import re
import unicodedata
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

YEAR = {"year", "yyyy", "vuosi", "år", "jahr", "aasta"}
MONTH = {"month", "m", "mm", "kuukausi", "kk", "månad", "måned", "monat", "kuu"}
DAY = {"day", "d", "dd", "päivä", "pv", "dag", "tag", "päev"}
MINUTE = {"minute", "min", "minuutti", "minut"}
ZONE = {"time_zone", "timezone", "tz", "aikavyöhyke", "tidszon", "tidszone", "tidssone", "zeitzone"}
UNIT = {"unit", "units", "yksikkö", "yksikkötyyppi", "enhet", "enhed", "einheit"}

_END = re.compile(
    r"end(ing|time|e|zeit)?|to|until|bis|till?|slut+(tid\w*)?|loppu(aika)?|lopetusaika|päättymisaika|päättyy"
)
_TIME = re.compile(
    r"(date|start)?time(stamp)?|date|hours?|hr|he|mtu|period|interval|start|begin|from"
    r"|(alku|aloitus|kellon)?aika(leima)?|alku|alkaa|ajankohta|päivämäärä|pvm|klo?|kello|tunti"
    r"|(start)?tid(s?punkt)?|datum|dato|timme|klockslag|klokkeslett|från|fra"
    r"|(uhr|start)?zeit(punkt|stempel)?|stunde|anfang|beginn|von|kuupäev|aeg|heure|fecha|hora"
)
_GROUP = re.compile(
    r"((price|bidding|delivery|market)_?)?(area|zone)(_?(name|code))?|map_?code|region|country|sequence"
    r"|(hinta|tarjous)?_?alue|(el|pris)?område|(markt)?gebiet|(observations?_?)?station|havaintoasema"
    r"|dataset_?id|meter(ing_point)?(_id)?|käyttöpaikka|mittauspisteen_tunnus|series|variable|parameter|tag_?name"
)
_ZONES = {
    "Europe/Berlin": {"cet", "cest", "mez", "mesz"},
    "Europe/Helsinki": {"eet", "eest"},
    "Europe/Lisbon": {"wet", "west"},
    "Europe/Copenhagen": {"dk"},
}


def plain_name(heading: str) -> str:
    """`Price (EUR/MWh)` becomes `price_eur_mwh`."""
    text = unicodedata.normalize("NFKC", heading).casefold().replace("€", " eur ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def squeezed(heading: str) -> str:
    """The same for `SpotPriceEUR` and `Spot price EUR`."""
    return plain_name(heading).replace("_", "")


def words(heading: str) -> list[str]:
    """`HourUTC` is two words, however it is capitalised."""
    plain = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    return re.sub(r"(?<=[a-z])(utc|dk)$", r"_\1", plain).split("_")


def names_time(heading: str) -> bool:
    return any(_TIME.fullmatch(word) or _END.fullmatch(word) or word in YEAR for word in words(heading))


def names_end(heading: str) -> bool:
    """`From - to` names both ends, and so begins with the start."""
    parts = set(words(heading))
    return any(map(_END.fullmatch, parts)) and not parts & {"from", "start", "von", "från", "fra", "alku"}


def names_group(heading: str) -> bool:
    """Whether its cells say which area, station or meter a row is about."""
    return bool(_GROUP.fullmatch(plain_name(heading)))


def zone_in(text: str) -> tzinfo | None:
    """The zone that a heading or a cell names. `CET` keeps summer time, as it does in market files."""
    if match := re.search(r"(?:utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?(?!\d)", text, re.IGNORECASE):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    if match := re.search(r"\b(?:Europe|America|Asia|Atlantic|Africa|Australia)/[A-Za-z_]{3,30}", text):
        try:
            return ZoneInfo(match[0])
        except KeyError:
            return None
    parts = set(words(text))
    if parts & {"utc", "gmt"}:
        return UTC
    return next((ZoneInfo(key) for key, names in _ZONES.items() if parts & names), None)
