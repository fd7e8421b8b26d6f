"""What a group of houses is doing, and how comfortable it is."""

from collections.abc import Iterator

from heatpilot.model.arrays import Values
from heatpilot.model.assets.buildings import COLD_HOUSES, INDOOR, MASS, OFFSET, Buildings
from heatpilot.reports.explain.moment import Moment, quantity

_NOTABLE_K = 0.02


def house_reasons(moment: Moment, name: str, asset: Buildings, values: Values) -> Iterator[str]:
    offset_k = moment.cycle.guarded.get(name, {}).get(OFFSET)
    if offset_k is not None and name not in moment.cycle.directives:
        if abs(offset_k) < _NOTABLE_K:
            yield "The thermostats keep their own settings."
        else:
            verb, way = ("pre-heat", "above") if offset_k > 0 else ("coast", "below")
            yield f"The houses {verb}, {abs(offset_k):.2f} K {way} their own settings."
    if INDOOR in values:
        band = f"{asset.setpoint_c - asset.band_k:g} to {asset.setpoint_c + asset.band_k:g} °C"
        mass = f", and the mass is estimated at {quantity(values[MASS], MASS)}" if MASS in values else ""
        yield f"It is {quantity(values[INDOOR], INDOOR)} indoors, for a band of {band}{mass}."
    if cold := values.get(COLD_HOUSES):
        yield f"Below their band: {cold:,.0f} of {asset.count:,} houses."
