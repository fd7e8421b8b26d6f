"""Places whose prices and weather can be had without a key."""

from heatpilot.model.feed import Feed


def _danish(area: str, latitude: float, longitude: float) -> dict[str, Feed]:
    return {
        "prices": Feed(source="energinet", area=area),
        "weather": Feed(source="open_meteo", latitude=latitude, longitude=longitude),
    }


PRESETS = {"copenhagen": _danish("DK2", 55.68, 12.57), "aarhus": _danish("DK1", 56.16, 10.2)}
PRESET_NOTE = (
    "Prices: Energinet, Energi Data Service. Weather: Open-Meteo.com, a reanalysis and not a station's "
    "readings; without a key it is for non-commercial use. There is no heat load in this file: "
    "give your own meter readings as a second --data."
)
