"""Recorded or synthetic series for a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass

from heatpilot.model.series import Series


@dataclass(frozen=True, slots=True)
class Dataset:
    """What really happened, series by series."""

    series: Mapping[str, Series]
    source: str  # file names or the generator, for messages and reports
    synthetic: bool = False
    notes: tuple[str, ...] = ()  # what was filled or assumed, for the user to see
