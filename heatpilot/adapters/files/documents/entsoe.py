"""ENTSO-E's market documents: prices, load, generation and imbalance prices."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

from heatpilot.adapters.files.column import Column, Document, NoData
from heatpilot.adapters.files.documents.areas import AREA_OF_EIC
from heatpilot.adapters.files.documents.entsoe_curves import Curve, combine, read_curves
from heatpilot.adapters.files.documents.fields import quoted, text_of
from heatpilot.adapters.files.documents.prices import currency_notes
from heatpilot.model.series_names import ELECTRIC_LOAD, PRICE, PRICE_DOWN, PRICE_UP

_AREA_TAGS = (
    "in_Domain.mRID",
    "inBiddingZone_Domain.mRID",
    "outBiddingZone_Domain.mRID",
    "area_Domain.mRID",
    "controlArea_Domain.mRID",
)
_UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh"}
_CONTRACTS = {"A07": "intraday"}
# A party that is short pays the price of insufficient balance.
_IMBALANCES = {"A04": ("excess", PRICE_DOWN), "A05": ("insufficient", PRICE_UP)}
_DIRECTIONS = {"A01": "up", "A02": "down"}
_SOURCES = {"B16": "solar", "B18": "wind offshore", "B19": "wind onshore"}
_GENERATION = {
    ("A75", "B16"): "pv_mw",
    ("A74", "B16"): "pv_mw",
    ("A69", "B16"): "pv_forecast_mw",
    ("A75", "B19"): "wind_mw",
    ("A74", "B19"): "wind_mw",
    ("A69", "B19"): "wind_forecast_mw",
}


@dataclass(frozen=True, slots=True)
class _Meaning:
    """Curves with the same meaning make one column."""

    tag: str
    qualifiers: tuple[str, ...]
    area: str
    unit: str
    standard: str | None

    @property
    def name(self) -> str:
        return f"{self.tag} ({', '.join(self.qualifiers)})" if self.qualifiers else self.tag


def matches(root: Element) -> bool:
    return root.tag.endswith("_MarketDocument")


def read(root: Element) -> Document:
    if root.tag.startswith("Acknowledgement"):
        reasons = [
            f"reason {quoted(text_of(reason, 'code'))[1:-1]}: {quoted(text_of(reason, 'text'), 400)}"
            for reason in root.findall("Reason")[:3]
        ]
        raise NoData(
            f"ENTSO-E sent an acknowledgement and no data ({', '.join(reasons) or 'no reason given'}); "
            "check the area and the period, or ask again later"
        )
    # Looked up once, because the root has a child for every day.
    kind, area = text_of(root, "type"), text_of(root, *_AREA_TAGS)
    groups: dict[_Meaning, list[Curve]] = {}
    notes: list[str] = []
    for element, curve in read_curves(root):
        groups.setdefault(_meaning(element, curve, kind, area), []).append(curve)
    columns = []
    for meaning, curves in sorted(groups.items(), key=lambda group: (group[0].area, group[0].name)):
        series = combine(meaning.name, curves, meaning.standard == PRICE, notes)
        aliases: tuple[str, ...] = (", ".join(meaning.qualifiers), meaning.tag) if meaning.qualifiers else ()
        if meaning.tag == "price.amount" and any(other.standard == PRICE for other in groups):
            aliases = aliases[:1] or ("price",)
        if "/" in meaning.unit:
            notes += currency_notes(meaning.unit.partition("/")[0].replace("currency", ""))
        columns.append(
            Column(
                meaning.name, series, meaning.unit or None, meaning.area or None, meaning.standard, aliases
            )
        )
    return Document(tuple(columns), tuple(notes))


def _meaning(element: Element, curve: Curve, kind: str, document_area: str) -> _Meaning:
    code = text_of(element, *_AREA_TAGS) or document_area
    qualifiers, standard = [], None
    if curve.tag == "quantity":
        unit = text_of(element, "quantity_Measure_Unit.name", "quantity_Measurement_Unit.name")
        unit = _UNITS.get(unit, unit)
        if source := text_of(element, "MktPSRType/psrType"):
            qualifiers.append(_SOURCES.get(source, source))
        if plant := text_of(element, "MktPSRType/PowerSystemResources/name", "registeredResource.name"):
            qualifiers.append(plant)
        if kind != "A65" and text_of(element, "outBiddingZone_Domain.mRID"):
            qualifiers.append("consumption")
        if (origin := text_of(element, "out_Domain.mRID")) not in ("", code):
            qualifiers.append(f"from {AREA_OF_EIC.get(origin, origin)}")
        if kind == "A65" and (
            bound := {"A60": "minimum", "A61": "maximum"}.get(text_of(element, "businessType"))
        ):
            qualifiers.append(bound)
        if kind == "A65" and not qualifiers:
            standard = ELECTRIC_LOAD
        elif len(qualifiers) == 1:
            standard = _GENERATION.get((kind, source))
    else:
        per = text_of(element, "price_Measure_Unit.name", "price_Measurement_Unit.name") or "MWH"
        currency = text_of(element, "currency_Unit.name")
        unit = f"{currency or 'currency'}/{_UNITS.get(per, per)}"
        if (contract := text_of(element, "contract_MarketAgreement.type")) not in ("", "A01"):
            qualifiers.append(_CONTRACTS.get(contract, f"contract {contract}"))
        sequence = text_of(element, "classificationSequence_AttributeInstanceComponent.position")
        if sequence not in ("", "1"):
            qualifiers.append(f"sequence {sequence}")
        if curve.tag == "price.amount" and kind in ("A44", "") and not qualifiers:
            standard = PRICE
        if curve.category:
            category, standard = _IMBALANCES.get(curve.category, (curve.category, None))
            qualifiers.append(category)
        if currency != "EUR":
            standard = None
    if direction := text_of(element, "flowDirection.direction"):
        qualifiers.append(_DIRECTIONS.get(direction, direction))
    return _Meaning(curve.tag, tuple(qualifiers), AREA_OF_EIC.get(code, code), unit, standard)
