"""What a reader finds in a file or a reply, still under the publisher's names and units."""

from dataclasses import dataclass

from heatpilot.model.errors import InputError
from heatpilot.model.series import Series


class NoData(InputError):
    """A well-formed answer without values, such as an acknowledgement. Asking later may help."""


@dataclass(frozen=True, slots=True)
class Column:
    """One series of one area, in the file's unit. Each value is labelled by its interval's start."""

    name: str
    series: Series
    unit: str | None = None
    area: str | None = None
    standard: str | None = None  # heatpilot's name for it, if the format says what it is
    aliases: tuple[str, ...] = ()  # other names that `--series` accepts


@dataclass(frozen=True, slots=True)
class Document:
    """A known format gives `columns`. Any other list of records gives `table`, header first."""

    columns: tuple[Column, ...] = ()
    notes: tuple[str, ...] = ()
    table: list[list[str]] | None = None
