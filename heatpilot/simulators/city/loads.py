"""Shares a city's load among its nodes: Q[n, t] = Q[t] · Σ_i w[n, i]·h[i, t] / Σ_n Σ_i w[n, i]·h[i, t]."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.city import City
from heatpilot.model.city.tables import Carrier, Consumers
from heatpilot.model.errors import InputError

WEEK_H = 168
_WEEKDAYS_H = 120


def density_mw_km2(consumers: Consumers, distance_km: Floats) -> Floats:
    peak = np.exp(-consumers.width_per_km2 * (distance_km - consumers.ring_km) ** 2)
    return consumers.density_mw_km2 * peak + consumers.floor_mw_km2


def week_profile(consumers: Consumers) -> Floats:
    """With a mean of 1."""
    profile = np.resize(np.array(consumers.profile or [1.0]), WEEK_H)
    profile[_WEEKDAYS_H:] *= consumers.weekend
    scaled: Floats = profile / (profile.mean() or 1.0)
    return scaled


class Loads:
    def __init__(self, city: City) -> None:
        self._city, file, nodes = city, city.file, city.nodes
        classes = file.consumers or {"all": Consumers()}
        middle_km = (nodes.xy_km.min(axis=0) + nodes.xy_km.max(axis=0)) / 2
        distance_km = np.hypot(*(nodes.xy_km - (file.centre_km or middle_km)).T)
        factors = np.random.default_rng([file.seed, 1]).uniform(
            1 - file.scatter, 1 + file.scatter, len(nodes)
        )
        self.weights = {
            name: factors * nodes.weights.get(name, density_mw_km2(table, distance_km) * nodes.area_km2)
            for name, table in classes.items()
        }
        zone = ZoneInfo(file.timezone)
        local = (datetime.fromtimestamp(time_s, zone) for time_s in city.times_s.tolist())
        self.week_hours = np.array([24 * time.weekday() + time.hour for time in local])
        # The trace keeps an hour in which every profile is zero from dividing by it.
        self._profiles = np.array([week_profile(c) for c in classes.values()])[:, self.week_hours] + 1e-12
        self._shared = {carrier: self._share_out(carrier) for carrier in file.carriers}

    def _share_out(self, carrier: Carrier) -> tuple[Floats, Floats]:
        """Two factors of what is not measured: by node and class, and by class and hour."""
        network, measured = self._city.file.carriers[carrier], self._city.measured_mw.get(carrier, {})
        weights = np.column_stack(list(self.weights.values()))
        weights[list(measured)] = 0.0
        if network.load_series is None or len(measured) == len(weights):
            return weights, 0.0 * self._profiles
        if not weights.any():
            raise InputError("consumers: no node has any; check their densities, and centre_km")
        load_mw = self._city.series[network.load_series]
        if network.mean_mw is not None:
            if load_mw.mean() <= 0:
                raise InputError(
                    f"carriers.{carrier}.mean_mw: {network.load_series} is zero; give other data"
                )
            load_mw = load_mw * network.mean_mw / load_mw.mean()
        rest_mw = np.maximum(load_mw - sum(measured.values()), 0.0)
        return weights, self._profiles * rest_mw / (weights.sum(axis=0) @ self._profiles)

    def of(self, carrier: Carrier, hours: slice) -> Floats:
        weights, hourly = self._shared[carrier]
        load_mw = weights @ hourly[:, hours]
        for node, values in self._city.measured_mw.get(carrier, {}).items():
            load_mw[node] = values[hours]
        return load_mw

    def mean_mw(self, carrier: Carrier) -> Floats:
        weights, hourly = self._shared[carrier]
        mean_mw: Floats = weights @ hourly.mean(axis=1)
        for node, values in self._city.measured_mw.get(carrier, {}).items():
            mean_mw[node] = values.mean()
        return mean_mw
