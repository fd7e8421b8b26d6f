"""Where a series stands in the user's data files, and how to read it there."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from heatpilot.model.errors import InputError, suggest
from heatpilot.model.site.money.currency import rate_problem
from heatpilot.model.site.section import Section


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest(name, available_timezones())
        if not remedy.startswith("did"):
            remedy = "use an IANA name such as Europe/Helsinki"
        raise InputError(f"unknown time zone {name!r}; {remedy}") from None


Zone = Annotated[str, AfterValidator(lambda name: zone_named(name).key)]


class DataColumn(Section):
    """How to read the series NAME from an export; see [data-files.md](data-files.md)."""

    column: str | None = Field(default=None, min_length=1)
    """The column's heading in the file."""
    unit: str | None = Field(default=None, min_length=1)
    """The unit of the file's values, such as `kWh` or `c/kWh`, in place of the heading's."""
    currency: str | None = Field(default=None, pattern=r"^[A-Z]{3}$")
    """The currency of prices whose file names none, or only `kr` or `öre`. By default it is that in NAME."""
    eur_rate: float | None = Field(default=None, ge=0.001, le=1e5)
    """Units of that currency to the euro, if it is not the site's."""
    area: str | None = Field(default=None, min_length=1)
    """The price area, station or meter, in a file that has several."""
    timezone: str | None = None
    """IANA zone of the file's times, in place of the site's."""
    label: Literal["start", "end"] | None = None
    """Which end of its interval a row's time names."""
    dayfirst: bool | None = None
    """Whether 01/02/2024 is in February."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: str | None = Field(default=None, min_length=1)
    """The sheet of a workbook."""
    trusted: bool = False
    """The values are right, however unlikely: they are not [checked against the
    site](data-files.md#checks-against-the-site).
    """
    cumulative: bool | None = None
    """Whether the values are the readings of an energy counter."""
    vat_pct: float | None = Field(default=None, ge=0, le=50)
    """The VAT that the prices include, which is taken off."""
    good: Annotated[tuple[str, ...], Field(strict=False)] | None = None
    """The codes in the column of quality that mark a good row. Any other row is a gap."""
    missing: Annotated[tuple[float, ...], Field(strict=False)] | None = None
    """The numbers that mean no value, in place of the usual ones such as -999. `[]` keeps every number."""

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        return name if name is None else zone_named(name).key

    @model_validator(mode="after")
    def _rate_is_real(self) -> Self:
        if self.eur_rate is not None and self.currency is None:
            raise ValueError('eur_rate needs its currency; add one, as in currency = "SEK"')
        if self.eur_rate and self.currency and (problem := rate_problem(self.currency, self.eur_rate)):
            raise ValueError(f"eur_rate: {problem}")
        return self
