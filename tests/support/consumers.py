"""Sites with a shiftable load or storage heating."""

from tests.support.sites import make_site


def shiftable(max_shift="1h", **keys):
    return {"kind": "shiftable_load", "series": "electric_load_mw", "max_shift": max_shift, **keys}


def heater(capacity_mwh=10, power_mw=5, **keys):
    sizes = {"capacity_mwh": capacity_mwh, "power_mw": power_mw}
    return {"kind": "storage_heating", "series": "heat_load_mw", **sizes, **keys}


def alone(asset, control=None, electricity=None, **tables):
    """A site whose only asset is named `it`."""
    return make_site(control, electricity, tables, it=asset)
