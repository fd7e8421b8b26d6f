"""Logs of a made-up town from the twin's physics, and what the twin makes of an advised curve."""

import tomllib
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from heatpilot.model.series import Dataset, Series
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.site.site import Site
from heatpilot.simulators.network.replay import Demand, Flows, demand_of, replay
from tests.support.sites import T0

STEP_S = 900
GAS_EUR_MWH, POWER_EUR_MWH = 40, 100
TOWN = """
name = "town"
control = { step = "1h", horizon = "6h" }
networks.main.supply_curve = [[-15, 92], [12, 76]]
assets.gas = { kind = "fuel_boiler", heat_mw = 40, efficiency = 1.0, fuel_eur_mwh = 40 }

[assets.pipes]
kind = "pipe_network"
ramp_k_per_h = 8
max_supply_c = 105
max_flow_m3_h = 600
peak_mw = 20
critical_points = { north = 60, west = [[-15, 68], [10, 60]] }
pipes = [
  { from = "plant", to = "centre", length_m = 1500, diameter_mm = 300, load_share = 0.1 },
  { from = "centre", to = "market", length_m = 900, diameter_mm = 65, count = 14, load_share = 0.3 },
  { from = "centre", to = "school", length_m = 2500, diameter_mm = 200, load_share = 0.1 },
  { from = "school", to = "north", length_m = 1000, diameter_mm = 60, count = 14, load_share = 0.25 },
  { from = "centre", to = "west", length_m = 1400, diameter_mm = 80, count = 8, load_share = 0.25 },
]
"""


def town(curve=None, **pipes):
    keys = tomllib.loads(TOWN)
    keys["assets"]["pipes"] |= pipes
    keys["networks"]["main"]["supply_curve"] = curve or keys["networks"]["main"]["supply_curve"]
    return Site.model_validate(keys)


def weather(days, seed, mean_c=3.0):
    """Synthetic outdoor temperature and load, each quarter of an hour."""
    random, hour = np.random.default_rng(seed), np.arange(days * 96) / 4
    fronts, habits = (
        lfilter([np.sqrt(1 - k * k)], [1, -k], random.normal(size=len(hour))) for k in (0.996, 0.9)
    )
    outdoor_c = mean_c + 4 * fronts + 2.5 * np.sin((hour - 9) / 24 * 2 * np.pi)
    daily = 1 + 0.12 * np.exp(-(((hour % 24 - 7) / 2) ** 2)) - 0.08 * np.exp(-(((hour % 24 - 2) / 3) ** 2))
    return outdoor_c, (2.8 + 0.5 * np.maximum(16 - outdoor_c, 0)) * daily * (1 + 0.02 * habits)


class Run(NamedTuple):
    site: Site
    demand: Demand
    flows: Flows  # of one course

    @classmethod
    def of(cls, site, outdoor_c, load_mw, volume=1.0, loss=1.0, offset_k=0.0, start_s=T0):
        """`volume` and `loss` are the twin's over the site file's."""
        starts_s, flaws = (
            start_s + STEP_S * np.arange(len(load_mw)),
            Flaws(volume_factor=volume, loss_factor=loss),
        )
        demand = demand_of(site, "pipes", starts_s, STEP_S / 3600, load_mw, outdoor_c, flaws)
        return cls(site, demand, _one(demand, demand.steps.curve_c + offset_k))

    def on(self, curve):
        return _one(self.demand, np.interp(self.demand.steps.outdoor_c, *np.array(curve).T))

    def columns(self):
        flows, points = self.flows, self.site.assets["pipes"].critical_points
        means_c = (flows.point_c + np.vstack([flows.point_c[:1], flows.point_c[:-1]])) / 2
        return {
            **{key: getattr(flows, key) for key in ("supply_c", "return_c", "flow_m3_h", "pump_mw")},
            **{f"{point}_supply_c": means_c[:, place] for place, point in enumerate(points)},
            "produced_mw": flows.sent_mw,
            "outdoor_c": self.demand.steps.outdoor_c,
            "price_eur_mwh": np.full(len(means_c), float(POWER_EUR_MWH)),
        }

    def log(self, rough_seed=None, without=()):
        """A rough log has noise, offsets, wild readings and gaps, and its points hourly in whole degrees."""
        random, series = np.random.default_rng(rough_seed), {}
        for name, values in self.columns().items():
            rows = 4 if rough_seed is not None and name.endswith("_supply_c") else 1
            if rough_seed is not None and name != "price_eur_mwh":
                values = values.reshape(-1, rows).mean(axis=1)
                # The plant's own control goes by these two sensors, so their offsets do not show.
                error = random.uniform(-1, 1) * (name not in ("supply_c", "outdoor_c")) + random.normal(
                    0, 0.5, len(values)
                )
                values = values + 0.5 * error if name.endswith("_c") else values * (1 + 0.02 * error)
                values = np.where(random.random(len(values)) < 0.003, 0.0, values.round(0 if rows > 1 else 3))
                values[random.random(len(values)) < 0.02] = np.nan
                values[random.integers(len(values)) :][: 24 // rows] = np.nan
            if name not in without:
                series[name] = Series.regular(self.demand.steps.starts_s[0], STEP_S * rows, values)
        return Dataset(series, "log.csv")

    def saved(self, flows):
        """The MWh of losses and of pumping, and the EUR, that `flows` spare."""
        loss, pump = (
            (getattr(self.flows, key) - getattr(flows, key)).sum() / 4 for key in ("loss_mw", "pump_mw")
        )
        return loss, pump, GAS_EUR_MWH * loss + POWER_EUR_MWH * pump


def truth(run, volume, loss):
    """From the table of pipes, and from the twin's answer to a supply that is 1 K hotter."""
    pipes, flows = run.site.assets["pipes"], run.flows
    true = {
        "supply_volume_m3": pipes.total_volume_m3 * volume,
        "supply_loss_mw_per_k": pipes.total_loss_mw_per_k * loss,
    }
    for place, point in enumerate(pipes.critical_points):
        true[f"{point}.delay_h"] = pipes.ways[point].volume_m3 * volume / np.median(flows.flow_m3_h)
        true[f"{point}.cooling_k"] = np.median(flows.supply_c - flows.point_c[:, place])
    hotter = _one(run.demand, flows.supply_c + 1)
    return true | {"return_k_per_supply_k": np.median(hotter.return_c - flows.return_c)}


def cold_h(flows):
    """In which any critical point is below its least."""
    return (flows.point_margin_k.min(axis=1) < 0).sum() / 4


def _one(demand, course_c):
    return Flows._make(array[:, 0] for array in replay(demand, course_c[:, None]))
