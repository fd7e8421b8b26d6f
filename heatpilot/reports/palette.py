"""The colours of all reports."""

from collections.abc import Iterable
from typing import NamedTuple

INK = "#1f2933"
MUTED = "#66727f"
RULE = "#e6e9ed"

# Okabe and Ito's colours for colour-blind readers, with a darker yellow, then three of Paul Tol's.
_COLOURS = (
    *("#0072b2", "#56b4e9", "#e08a4c", "#009e73", "#ecc92e", "#cc79a7"),
    *("#332288", "#999933", "#882255"),
)
# More hues than these could not be told apart, so further rounds are hatched.
_HATCHES = ("", "/", "\\", "-")


class Paint(NamedTuple):
    """A fill. `hatch` is one of Plotly's pattern shapes."""

    colour: str
    hatch: str = ""


OTHERS = Paint("#b8c0c8")
UNMET = Paint("#b3261e", "x")
DUMPED = Paint(MUTED, "x")


def paints(names: Iterable[str]) -> dict[str, Paint]:
    """A paint for each name by its place, so that an asset looks the same in every report of a site."""
    return {
        name: Paint(_COLOURS[index % len(_COLOURS)], _HATCHES[index // len(_COLOURS) % len(_HATCHES)])
        for index, name in enumerate(names)
    }
