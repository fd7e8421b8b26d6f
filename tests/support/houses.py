"""Sites with houses, and logs from their twin."""

import numpy as np

from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.series import Dataset, Series
from heatpilot.model.time import DAY_S
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.twins.base import Tick
from tests.support.sites import T0, electric, make_site


def houses(count=1000, **keys):
    """Without gains, a house takes 2,627 W at 0 °C and 3,707 W at -10 °C."""
    return {"kind": "buildings", "count": count, "gains_w_m2": 0, **keys}


def village(boiler_mw=10, load_share=0, control=None, electricity=None, **keys):
    """Houses on an electric boiler, or with `supply` on electricity alone."""
    if keys.get("supply") == "electricity":
        return make_site(control, electricity, houses=houses(**keys))
    tables = {"networks": {"main": {"load_share": load_share}}}
    return make_site(control, electricity, tables, houses=houses(**keys), boiler=electric(boiler_mw))


def drive(site, offsets_k, weather, tick_s=3600):
    """Yields the twin and the outcome after each tick. `weather` is a function of the time since T0."""
    plant = Plant(site)
    for index, offset_k in enumerate(offsets_k):
        now_s = T0 + index * tick_s
        plant.receive(Setpoint("houses", now_s, now_s + tick_s, "", 1, {"offset_k": offset_k}), now_s)
        conditions = {"price_eur_mwh": 10.0, **weather(index * tick_s)}
        yield plant.twins["houses"], plant.advance(Tick(now_s, tick_s, conditions))


def house_log(site, seed=0, days=9, step_s=300, swing_k=0.5):
    """Offsets that step every 2 to 12 h, read with 0.02 K and 1 % of noise, and 1 % of empty cells."""
    chance, rows = np.random.default_rng(seed), round(days * DAY_S / step_s)
    lengths = (chance.uniform(2, 12, 12 * days) * 3600 / step_s).astype(int)
    offsets_k = np.repeat(swing_k * (-1.0) ** np.arange(len(lengths)), lengths)[:rows]
    day = np.arange(rows) * step_s / DAY_S
    outdoor_c = np.interp(day, np.arange(days + 1), chance.uniform(-15, 3, days + 1)) - 2 * np.cos(
        2 * np.pi * day
    )
    sun_w_m2 = np.maximum(-np.cos(2 * np.pi * day), 0) * chance.uniform(30, 300, days)[day.astype(int)]
    columns = {"outdoor_c": outdoor_c, "irradiance_w_m2": sun_w_m2}

    def weather(time_s):
        return {name: values[round(time_s / step_s)] for name, values in columns.items()}

    read = [twin.telemetry(0, {}) for twin, _ in drive(site, offsets_k, weather, step_s)]
    columns["indoor_c"] = [r["indoor_c"] for r in read] + chance.normal(0, 0.02, rows)
    columns["heating_mw"] = [r["heating_mw"] for r in read] * chance.normal(1, 0.01, rows)
    series = {
        name: Series.regular(T0, step_s, np.where(chance.random(rows) < 0.01, np.nan, values))
        for name, values in columns.items()
    }
    return Dataset(series, source="twin", synthetic=True)
