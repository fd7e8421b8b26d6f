"""A self-contained HTML page, put together from blocks. All text is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import ClassVar, NamedTuple

from heatpilot.reports.charts import Figure, Paint
from heatpilot.reports.findings import Caveat, Finding
from heatpilot.reports.saving import Line, Shown


@dataclass(frozen=True, slots=True)
class Cards:
    """A row of figures, left out if it is empty. With `signs` between them, it reads as a sum."""

    macro: ClassVar[str] = "cards"
    findings: Sequence[Finding]
    signs: Sequence[str] = ()
    title: str = ""


@dataclass(frozen=True, slots=True)
class Chart:
    macro: ClassVar[str] = "chart"
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True, slots=True)
class ExplainedChart:
    """A chart with sentences beside it."""

    macro: ClassVar[str] = "explained_chart"
    chart: Chart
    paragraphs: Mapping[str, str]  # by topic


class Row(NamedTuple):
    label: str
    cells: Sequence[str]
    paint: Paint | None = None


@dataclass(frozen=True, slots=True)
class Table:
    macro: ClassVar[str] = "table"
    title: str
    caption: str
    columns: Sequence[tuple[str, str]]  # heading and unit; the first is that of the rows' labels
    rows: Sequence[Row]
    total: Row | None = None
    is_prose: bool = False  # its cells are words, and stand flush left


@dataclass(frozen=True, slots=True)
class Notes:
    """A list, left out if it is empty."""

    macro: ClassVar[str] = "notes"
    title: str
    lines: Sequence[str]


@dataclass(frozen=True, slots=True)
class Code:
    """Text to copy."""

    macro: ClassVar[str] = "code"
    title: str
    caption: str
    text: str


@dataclass(frozen=True, slots=True)
class Waterfall:
    """A table of a saving's parts, each with a bar that begins where the one before it ends."""

    macro: ClassVar[str] = "waterfall"
    title: str
    caption: str
    heading: str
    lines: Sequence[Line]
    saving: Shown

    def bars(self) -> list[tuple[float, float]]:
        """Left edge and width in % of the axis: of each line, money paid, stored energy and the total."""
        ends = [0.0, *accumulate(line.saving for line in self.lines)]
        paid, total = self.saving.paid.saving, self.saving.total.saving
        low = min(*ends, paid, total)
        span = (max(*ends, paid, total) - low) or 1.0
        return [
            (round(100 * (min(pair) - low) / span, 2), round(100 * abs(pair[1] - pair[0]) / span, 2))
            for pair in (*pairwise(ends), (0.0, paid), (paid, total), (0.0, total))
        ]

    def zero(self) -> float:
        """Where on the axis it lies."""
        left, width = self.bars()[-1]
        return left + width * (self.saving.total.saving < 0)


@dataclass(frozen=True, slots=True)
class Bars:
    """A small table with a bar for each row."""

    macro: ClassVar[str] = "bars"
    title: str
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    values: Sequence[float]

    def place(self, value: float) -> float:
        """In % of the axis."""
        low, high = min(0.0, *self.values), max(0.0, *self.values)
        return round(100 * (value - low) / ((high - low) or 1.0), 2)


def waterfalls(saving: Shown) -> list[Waterfall]:
    """By item and by asset; none if nothing cost anything."""
    by_item = (
        "Each bar begins where the one above it ends. Income is a negative cost. Energy left in store is "
        "what heatpilot left, less what the baseline left, at its worth. Figures are rounded one by one, "
        "so a sum can differ in its last digit."
    )
    by_asset = (
        "An asset's cost is its fuel, electricity, taxes, upkeep and starts. A unit that takes over "
        "another's work costs more, and the other less. What the site pays as a whole has its own lines."
    )
    return [
        Waterfall("Where the saving came from, by item", by_item, "Item", saving.by_item, saving),
        Waterfall("The same saving, by asset", by_asset, "Asset", saving.by_asset, saving),
    ] * bool(saving.by_item)


Block = Waterfall | Bars | Cards | Chart | ExplainedChart | Table | Notes | Code


def render_page(
    title: str,
    facts: Sequence[str],
    caveats: Sequence[Caveat],
    blocks: Sequence[Block],
    opening: Sequence[str] = (),
) -> str:
    """The page, with `facts` under its title, then its `opening`, and `caveats` before any block."""
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from plotly.offline import get_plotlyjs

    templates = Environment(
        loader=PackageLoader("heatpilot.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        title=title, facts=facts, opening=opening, caveats=caveats, blocks=blocks, plotly_js=get_plotlyjs()
    )
