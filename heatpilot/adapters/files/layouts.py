"""Recognises a publisher's table by its headings, for what the table leaves unsaid, and names its series."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from heatpilot.adapters.files import headings
from heatpilot.adapters.files.table import Table
from heatpilot.model import series_names as names

# What a heading may say before its unit. A bare "load" or "temperature" could be anything, and is not here.
_STEMS = {
    names.PRICE: r"(day_?ahead|spot|elspot|electricity)?_?prices?|(spot_?|sähkön_|pörssi)?hinta"
    r"|(spot|el)?pris|(spot|strom|börsen)?preis",
    names.PRICE_UP: r"price_up|up_regulati(on|ng)_price",
    names.PRICE_DOWN: r"price_down|down_regulati(on|ng)_price",
    names.HEAT_LOAD: r"(district_)?heat(ing)?(_?(load|demand|consumption))?|dh|kaukolämpö(teho)?"
    r"|lämpö(teho|kuorma)|lämmön_?(tarve|kulutus)|(fjärr)?värme(last|behov)?|(fjern)?varme(last|behov)?"
    r"|(fern)?wärme(last|bedarf)?",
    names.OUTDOOR: r"(outdoor|outside|ambient|air)(_temp(erature)?)?|temperature_2m|(ulko|ilman_)lämpötila"
    r"|(ute|utomhus|ude|luft|aussen)temperatur",
    names.WIND_SPEED: r"(average_)?wind_?speed(_10m)?|(keski)?tuulen_nopeus|(medel)?vindhastighet"
    r"|medelvind(ens_hastighet)?|windgeschwindigkeit",
    names.IRRADIANCE: r"irradiance|ghi|(global|shortwave)_radiation|kokonaissäteily(n_keskiarvo)?"
    r"|global_?strålning|globalstrahlung",
    names.ELECTRIC_LOAD: r"electric(ity)?_(load|consumption)|actual_total_load|sähkönkulutus",
    **{
        name: name.removesuffix("_mw")
        for name in names.STANDARD
        if name.startswith(("wind_", "pv_")) and name.endswith("_mw")
    },
}
_FMI_HEADINGS = {"havaintoasema", "observation_station", "observationsstation", "aika_paikallinen_aika"}
_FMI_STEMS = {
    names.OUTDOOR: r"lämpötilan_keskiarvo|(average|mean)_temperature|(air_)?temperature_mean|medeltemperatur"
}


@dataclass(frozen=True, slots=True)
class Layout:
    """What a publisher's tables have in common."""

    publisher: str = ""
    zone: tzinfo | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    unit: str | None = None  # of every column
    area_prices: bool = False  # a heading is an area, and a column in money holds its price
    per_mwh: bool = False  # a price's heading gives only the currency
    stems: Mapping[str, str] = field(default_factory=dict)
    means_end_at_label: bool = False

    def standard(self, stem: str) -> str | None:
        patterns = (*self.stems.items(), *_STEMS.items())
        return next((name for name, pattern in patterns if re.fullmatch(pattern, stem)), None)


def recognise(table: Table) -> Layout:
    found, header = set(table.names), " ".join(table.names)
    central = ZoneInfo("Europe/Berlin")
    if "hours" in found and (match := re.search(r"(?i)elspot prices in (\w+/MWh)", table.title)):
        return Layout("Nord Pool", central, True, ",", match[1], area_prices=True)
    if found >= {"", "hours"}:
        return Layout("Nord Pool", central, True)
    if "delivery_start" in header:
        return Layout("Nord Pool", dayfirst=True, per_mwh=True)
    if re.search(
        r"auflösung|(calculated|original)_resolution|deutschland_luxemburg|germany_luxembourg", header
    ):
        is_german = "datum" in header
        return Layout("SMARD", central, is_german or None, "," if is_german else ".", area_prices=True)
    if re.search(r"\bmtu(_|\b)", header):
        return Layout("ENTSO-E", dayfirst=True, decimal=".")
    if set(map(headings.squeezed, found)) & {"hourutc", "hourdk", "timeutc", "timedk", "pricearea"}:
        return Layout("Energinet", per_mwh=True)
    if found & _FMI_HEADINGS and found & headings.YEAR:
        return Layout("FMI", ZoneInfo("Europe/Helsinki"), stems=_FMI_STEMS, means_end_at_label=True)
    if match := re.search(r"elevation,utc_offset_seconds,.*\n(?:[^,\n]*,){3}(-?[0-4]?\d{1,4}),", table.title):
        return Layout("Open-Meteo", timezone(timedelta(seconds=int(match[1]))))
    if match := re.search(
        r"(?i)(?:time ?zone|times (?:are )?in|aikavyöhyke|tidszon|zeitzone)(.{1,60})", table.title
    ):
        return Layout("the title", headings.zone_in(match[1]))
    return Layout()
