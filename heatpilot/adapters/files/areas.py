"""Price areas as publishers spell them."""

import re

from heatpilot.adapters.files.headings import plain_name

_CODE = re.compile(r"(?:^|_)(sys|fi|se[1-4]|no[1-5]|dk[12]|ee|lv|lt|de_lu|ger|nl|fr|pl)(?:_|$)")
_NAMES = {
    "DE-LU": "deutschland_luxemburg germany_luxembourg ger",
    "DK1": "dänemark_1 denmark_1",
    "DK2": "dänemark_2 denmark_2",
    "NO1": "oslo",
    "NO2": "norwegen_2 norway_2 kr_sand",
    "NO3": "tr_heim",
    "NO4": "tromsø",
    "NO5": "bergen",
    "SE4": "schweden_4 sweden_4",
    "FI": "finland suomi",
    "AT": "österreich austria",
    "BE": "belgien belgium",
    "CH": "schweiz switzerland",
    "CZ": "tschechien czech_republic",
    "FR": "frankreich france",
    "HU": "ungarn hungary",
    "NL": "niederlande netherlands",
    "PL": "polen poland",
    "SI": "slowenien slovenia",
}
_CODES = {name: code for code, names in _NAMES.items() for name in names.split()}


def split_area(stem: str) -> tuple[str, str | None]:
    """`se3_price` is the `price` of SE3."""
    if stem in _CODES:
        return "", _CODES[stem]
    if match := _CODE.search(stem):
        rest = f"{stem[: match.start()]}_{stem[match.end() :]}".strip("_")
        return rest, _CODES.get(match[1], match[1].upper().replace("_", "-"))
    return stem, None


def likeness(wanted: str, area: str) -> int:
    """2 for the same area, 1 if `wanted` is some of its words, as FI is of `BZN|FI`, and otherwise 0."""
    first, second = (_same(text) for text in (wanted, area))
    return 2 if first == second else int(f"_{first}_" in f"_{second}_")


def _same(text: str) -> str:
    plain = plain_name(text).removeprefix("bzn_")
    return plain_name(_CODES.get(plain, plain))
