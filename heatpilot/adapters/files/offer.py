"""A column that a file offers, whatever its format, and the choice among such columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from heatpilot.adapters.files.areas import likeness
from heatpilot.adapters.files.headings import plain_name, squeezed
from heatpilot.adapters.files.steps import Piece
from heatpilot.adapters.files.text import shown
from heatpilot.adapters.files.units import split_unit
from heatpilot.model.data_column import DataColumn
from heatpilot.model.errors import InputError


@dataclass(frozen=True, slots=True, eq=False)
class Offer:
    """Its cells are read only once it is chosen, so a fault in another column stops nothing."""

    name: str  # as the file spells it
    place: str
    # From the series' name, the user's hints and whether a faulty cell is refused, in the file's unit.
    read: Callable[[str, DataColumn, bool], Piece]
    unit: str | None = None
    area: str | None = None
    standard: str | None = None  # the series that it is, if the file says so
    aliases: tuple[str, ...] = ()
    sheet: str | None = None
    has_values: bool = True


def listed(names: Sequence[str], most: int = 20) -> str:
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(map(shown, distinct[:most])) + rest


def called(offers: Sequence[Offer], name: str, loosely: bool = True) -> list[Offer]:
    """The columns with this heading, in any case. Failing that, the unit may be left out."""
    plain = plain_name(name)
    tests: list[Callable[[Offer], bool]] = [lambda o: plain_name(o.name) == plain]
    if loosely:
        tests += [
            lambda o: squeezed(name) == squeezed(o.name),
            lambda o: plain in map(plain_name, o.aliases),
            lambda o: plain == split_unit(o.name)[0],
            lambda o: plain == o.standard,
        ]
    return next(filter(None, ([offer for offer in offers if test(offer)] for test in tests)), [])


def on_sheet(offers: Sequence[Offer], sheet: str | None) -> list[Offer]:
    return [o for o in offers if sheet is None or o.sheet is None or plain_name(o.sheet) == plain_name(sheet)]


def in_area(offers: Sequence[Offer], area: str | None, insist: bool) -> list[Offer]:
    """Those of one area. Unless `insist`, a file with a single area passes, such as a weather station's."""
    areas = list(dict.fromkeys(offer.area for offer in offers if offer.area))
    if area is None:
        return list(offers)
    scores = [likeness(area, offer.area or split_unit(offer.name)[0]) for offer in offers]
    if best := max(scores, default=0):
        return [offer for offer, score in zip(offers, scores, strict=True) if score == best]
    if len(areas) > 1 or (areas and insist):
        raise InputError(
            f"{offers[0].place}: there is no area {shown(area)}; give --area one of {listed(areas)}"
        )
    return list(offers)


def refuse_several(offers: Sequence[Offer], name: str, remedy: str) -> None:
    """One series has one column, though it may go on in other sheets."""
    areas = list(dict.fromkeys(offer.area for offer in offers if offer.area))
    if len(areas) > 1:
        raise InputError(
            f"{offers[0].place}: {name} is given for several areas; choose with --area one of {listed(areas)}"
        )
    for sheet in dict.fromkeys(offer.sheet for offer in offers):
        same = [offer for offer in offers if offer.sheet == sheet]
        if len({plain_name(offer.name) for offer in same}) > 1:
            raise InputError(f"{same[0].place}: {name} can be {listed([o.name for o in same])}; {remedy}")
        if len(same) > 1:
            raise InputError(f"{same[0].place}: two columns are named {name}; remove or rename one")
